"""What the three parts of a sweep ask of each other. None of them knows another's kind.

A part is either a struct (`numerics.structs.State`), whose methods are compiled into the sweep, or
any Python object, which makes that sweep run as plain Python. Everything is on the standardised
scale of `Standardised.table`. A member that a sweep never reaches may be left out: a response that
only serves complete tables needs nothing about gaps.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.structs import Constants, State, zeros
from missbma.inference.rows_prior import RowsPrior


class CompletedTable(State):
    """What the covariates tell the response, about the rows whose response is observed or drawn.

    Attributes
    ----------
    rows, places
        Row i is the row `places[i]` of the table, with its gaps filled: a 1, the columns, and y.
        Only rows with gaps are listed. `rows` may go on, with rows whose response is missing.
    cross_products
        Of the same columns, over every row whose response is observed or drawn.
    covariance
        Of the covariates. If it is empty, the slopes' prior takes V = C/n from `cross_products`.
    """

    rows: Floats
    places: Ints
    cross_products: Floats
    covariance: Floats


class LinearPredictor(State):
    """By row of `places`: the predictor's `value`, its normal law if y is ignored, and a draw."""

    places: Ints
    value: Floats
    mean: Floats
    variance: Floats
    drawn: Floats


class SlopePrior(State):
    """The slopes' prior as a function of the covariates' covariance: |V|^(1/2) exp(-w'Vw/2).

    `columns` lists the `forced` covariates and then the `included` ones. V is the covariance of
    the latter given the former, and w is the leading `weights`.
    """

    columns: Ints
    weights: Floats
    forced: int = 0
    included: int = 0


MOSTLY_MISSING = 0.5
"""The share of gaps beyond which a variable counts as mostly missing."""


class MostlyMissing(NamedTuple):
    """A `variable` as its covariate model numbers it, and the table's `columns` made from it.

    It has `gaps` in that many of the rows that are fitted, each with that many `options`. The
    `plain` columns follow from the option alone, as a factor's dummies do.
    """

    variable: int
    columns: Ints
    gaps: int
    options: int
    plain: Ints = np.zeros(0, np.int64)


class CellOptions(State):
    """For each of a variable's `gaps`, `each` things that it might hold, given its row but not y.

    The options must be the same whichever of them it holds. A factor's are its levels. A number's
    are its value and that value's mirror image about its conditional mean.

    Attributes
    ----------
    row
        The gap's row in the `CompletedTable`.
    held, chosen
        The option that the gap holds, and the one that it is to take.
    cells, weights
        By option and gap: a number's value, and the option's probability.
    columns, plain
        By option, column of one term, and gap. If they are `plain`, the first gap stands for all.
    """

    row: Ints
    held: Floats
    chosen: Floats
    cells: Floats
    weights: Floats
    columns: Floats
    gaps: int = 0
    each: int = 0
    plain: int = 0

    @classmethod
    def of(cls, gaps: int, each: int, columns: tuple[int, ...]) -> "CellOptions":
        """Make room."""
        room = zeros(held=gaps, chosen=gaps, cells=(2, gaps), weights=(each, gaps), columns=columns)
        return cls(np.zeros(gaps, np.int64), **room)


class NoDraws(Constants):
    """The trace of a part that records nothing."""


class Part(Protocol):
    """What any part keeps of its draws."""

    def empty_trace(self, draws: int) -> Any:
        """Return a struct of arrays, by draw. Its fields name the draws."""
        return NoDraws()

    def record(self, trace: Any, draw: int, share: float) -> None:
        """Keep the present state as a draw. An expectation is added, times this sweep's share."""
        return


class Scores(Protocol):
    """The marginal likelihood of a subset of the terms, which changes a term at a time."""

    def clear(self) -> None:
        """Start again from the model with no free term."""
        return

    def add(self, term: int) -> bool:
        """Add a term, unless the model would be singular. Tell whether it was added."""
        return True

    def remove(self, term: int) -> None:
        """Take a term out."""
        return

    def log_score(self) -> float:
        """Return the subset's log marginal likelihood, up to a constant. It must be finite."""
        return 0.0

    def nested(self) -> "Scores":
        """Return scores that may count on terms being added in order, and removed last first."""
        return self


class RowLikelihood(Protocol):
    """The response's likelihood as a function of the predictor, in rows of the `CompletedTable`.

    Attributes
    ----------
    prior
        How the prior of the present coefficients depends on the rows.
    independent
        0 if a row's likelihood depends on the others, so that they must change one at a time.
    """

    prior: RowsPrior
    independent: int

    def write_logs(self, first: int, eta: Floats, y: Floats, logs: Floats) -> None:
        """Write it, up to constants, for as many rows from `first` on as there are predictors."""
        return

    def settle(self, row: int, eta: float, y: float) -> None:
        """Note what a row that is not independent now holds."""
        return

    def simulate(self, row: int, eta: float, responses: Floats, rng: np.random.Generator) -> float:
        """Propose a missing y from its law, and write its `Standardised.responses`.

        A Gaussian y is not proposed: it moves with the row's numbers.
        """
        return 0.0

    def respond(self, row: int, y: float) -> None:
        """Make a proposal the row's response."""
        return


class Response(Part, Scores, Protocol):
    """What is this subset's score, given the completed table? What does y say about the gaps?

    Normal covariates reach y through one number a row, and ask for `draw_predictor`. Levels and
    products do not, and ask for `row_likelihood`.
    """

    def condition(self, table: CompletedTable) -> None:
        """Prepare to score subsets of a newly completed table."""
        return

    def draw_parameters(self, rng: np.random.Generator) -> None:
        """Draw the coefficients and any other parameters, for the subset that the search left."""
        return

    def write_coefficients(self, coefficients: Floats) -> None:
        """Write the predictor's coefficients, by column of the table. The others stay 0."""
        return

    def error_precision(self) -> float:
        """Return 1/sigma^2, if y is normal about the predictor. Normal covariates need it."""
        return 0.0

    def draw_predictor(self, predictor: LinearPredictor, rng: np.random.Generator) -> None:
        """Update the predictor's values, under their normal law times the likelihood of y."""
        return

    def row_likelihood(self, table: CompletedTable, rng: np.random.Generator) -> RowLikelihood:
        """Prepare to weigh changes to the rows of the table, at the present coefficients."""
        raise TypeError("this response serves complete tables only.")

    def slope_prior(self) -> SlopePrior:
        """Say how the prior of the present coefficients depends on the covariance."""
        raise TypeError("this response serves complete tables only.")


class Covariates(Part, Protocol):
    """What goes in the gaps, given the rest and the response's message? What is V?"""

    table: CompletedTable

    def impute(self, response: Response, rng: np.random.Generator) -> None:
        """Draw the gaps, and bring `table` up to date."""
        return

    def draw_parameters(self, response: Response, rng: np.random.Generator) -> None:
        """Draw the covariate model's own parameters, given the completed table."""
        return

    def list_options(self, variable: int, columns: Ints, options: CellOptions) -> None:
        """Describe the gaps of a `MostlyMissing` variable, with these of the table's columns."""
        return

    def take_options(self, variable: int, options: CellOptions) -> None:
        """Fill those gaps as chosen, and bring `table` up to date."""
        return


class Proposer(Covariates, Protocol):
    """Covariates whose moves another density accepts or rejects, as a PyMC graph's does.

    Its `cells` are listed as `x_missing` and then `y_missing` are, but on the standardised scale.
    """

    def cells(self) -> Floats:
        """Return what the gaps hold."""
        raise NotImplementedError

    def cell_places(self) -> tuple[Ints, Ints]:
        """Return each cell's row and column, as the part numbers them."""
        raise NotImplementedError

    def set_cells(self, cells: Floats) -> None:
        """Fill the gaps."""

    def parameters(self) -> list[Floats]:
        """Copy the slopes and covariance before y, those after it, and then any logits."""
        raise NotImplementedError

    def set_parameters(self, parameters: list[Floats], rng: np.random.Generator) -> None:
        """Take those, and draw any scales that their prior has."""

    def propose(self, numbers: bool, rng: np.random.Generator) -> None:
        """Move each row's levels, and perhaps its `numbers`, reversibly and ignoring y."""


class Search(Part, Protocol):
    """Which subset next?"""

    def update(self, scores: Scores, rng: np.random.Generator) -> None:
        """Move under the posterior over subsets, and leave the scores at the new one."""


class NoGaps(Covariates, State):
    """Covariates that a sweep leaves as they are."""

    table: CompletedTable

    @classmethod
    def of(cls, cross_products: Floats | None = None, modelled: int = 0) -> "NoGaps":
        """Hold the cross-products, if the response reads them, and room for a covariance."""
        none = np.zeros((0, 0))
        products = none if cross_products is None else cross_products
        return cls(CompletedTable(none, np.zeros(0, np.int64), products, np.eye(modelled)))


class NoResponse(Response, RowLikelihood, State):
    """Says nothing about the gaps, so that a sweep samples the covariate model alone."""

    flat: SlopePrior
    prior: RowsPrior
    independent: int = 1

    @classmethod
    def of(cls, tilt: SlopePrior | None = None) -> "NoResponse":
        """Return one, perhaps with a prior on slopes that involves the covariance."""
        return cls(tilt or SlopePrior(np.zeros(0, np.int64), np.zeros(0)), RowsPrior.of(0, 0))

    def row_likelihood(self, table: CompletedTable, rng: np.random.Generator) -> RowLikelihood:
        return self

    def slope_prior(self) -> SlopePrior:
        return self.flat
