"""The result of averaging a generalised linear model over blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
import pandas as pd

from missbma.data.design import Design
from missbma.data.errors import DataError, whole_number
from missbma.data.estimable import require_estimable
from missbma.data.formula.syntax import parse_expression, sources
from missbma.data.frames import as_frame
from missbma.diagnostics.arviz_adapter import Group
from missbma.diagnostics.blocks import bias, display, effects, pooling, posterior, prediction
from missbma.diagnostics.blocks.delta import doubt_rounding, propagate
from missbma.diagnostics.blocks.gaps import Completer
from missbma.diagnostics.blocks.pooling import ModelMixture
from missbma.diagnostics.blocks.response import MeanResponse
from missbma.diagnostics.convergence import ConvergenceWarning
from missbma.diagnostics.fit import Fit
from missbma.diagnostics.plots import blocks as plots
from missbma.diagnostics.report import Report
from missbma.diagnostics.storage import families
from missbma.diagnostics.storage.designs import DESIGN
from missbma.diagnostics.storage.layout import Layout
from missbma.inference.arrays import Ints
from missbma.inference.blocks.result import BlockResult, Estimate
from missbma.inference.responses.families.likelihood import Likelihood

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ESTIMATORS = ("complete_case", "fill_in", "averaged")
_ESTIMATE = Layout(Estimate, "values covariance")
_RESULT = Layout(
    BlockResult,
    "models prob prob_mcse means covariances mean covariance mcse block_prob block_mcse method "
    "notes warnings",
    complete_case=_ESTIMATE,
    fill_in=_ESTIMATE,
    separate=_ESTIMATE,
)


@dataclass(frozen=True, repr=False, eq=False)
class BlockFit(Fit):
    """Estimates averaged over which imputations to trust, as `BlockBAML.fit` returns them.

    Imputations are combined by Rubin's rules. A column `mcse` holds the Monte Carlo error that
    comes from their finite number and from any sampling.

    Attributes
    ----------
    design
        Every row, with its gaps.
    names
        The focus parameters.
    patterns, sizes
        The incomplete patterns' names and numbers of rows, without the complete cases.
    results
        One for each imputation.
    facts, notes, warnings
        How the fit was made, and any reasons to doubt it. The report adds the formula, the rows,
        the seed and a note on a single imputation.
    seed
        Passing it as `random_seed` repeats the fit.
    offset, case
        The offset's expression, and the column that tells the cases of choice data apart.

    Examples
    --------
    >>> import missbma as mb
    >>> data = mb.load_dataset("ozone")
    >>> fit = mb.BlockBAML("ozone ~ humidity + wind", data).fit(random_seed=1)
    >>> list(fit.blocks().columns)
    ['n', 'prob', 'mcse']
    """

    design: Design
    family: Likelihood
    names: tuple[str, ...]
    patterns: tuple[str, ...]
    sizes: Ints | tuple[int, ...]
    results: tuple[BlockResult, ...]
    facts: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    seed: int
    offset: str | None = None
    case: str | None = None

    _kind = "blocks"
    _layout = Layout(
        dict,
        "family names patterns sizes facts notes warnings seed offset case",
        design=DESIGN,
        results=_RESULT,
    )

    def summary(self) -> pd.DataFrame:
        """The averaged `coefficients`, with 95% intervals."""
        return self.coefficients()

    def coefficients(self, interval: float = 0.95) -> pd.DataFrame:
        """Coefficients averaged over models and imputations.

        Parameters
        ----------
        interval
            The probability of the equal-tailed interval. It comes from the mixture over models,
            so it need not be symmetric, and it widens as Rubin's t does with few imputations.

        Returns
        -------
        DataFrame
            By column (``level:column`` in a multinomial model): `mean`, `sd`, `lower`, `upper`,
            the mean's error `mcse`, and that of the interval's ends, `mcse_interval`.
        """
        return self._estimates("averaged", interval)

    def compare(self) -> pd.DataFrame:
        """The estimates that trust no imputation, that trust all, and the average.

        Returns
        -------
        DataFrame
            By column: `complete_case`, `fill_in` and `averaged`, each followed by its `_sd`.
        """
        columns: dict[str, np.ndarray] = {}
        for name in _ESTIMATORS:
            moments = pooling.moments(self._mixtures(name))
            columns |= {name: moments["mean"], f"{name}_sd": moments["sd"]}
        return pd.DataFrame(columns, index=pd.Index(self.names, name="column"))

    def blocks(self) -> pd.DataFrame:
        """The evidence against each pattern's imputations.

        Returns
        -------
        DataFrame
            By pattern, named for its missing columns: the number of rows `n`, the probability
            `prob` that it needs a block of its own parameters, and `mcse`.
        """
        prob, mcse = pooling.average(
            np.array([result.block_prob for result in self.results]),
            np.array([result.block_mcse for result in self.results]),
        )
        columns = {"n": np.array(self.sizes, dtype=int), "prob": prob.clip(0, 1), "mcse": mcse}
        return pd.DataFrame(columns, index=pd.Index(self.patterns, name="pattern"))

    def bias(self, interval: float = 0.95, *, covariance: bool = False) -> pd.DataFrame:
        """How each pattern's imputations mislead: its own coefficients less the trusted rows'.

        This is the paper's delta, averaged over models, with 0 in those that trust the pattern.
        It is NaN for a coefficient that the pattern's rows do not determine, as when they are too
        few or their responses are predicted perfectly.

        Parameters
        ----------
        interval
            As in `coefficients`.
        covariance
            Give the covariance matrix of all the deltas instead.

        Returns
        -------
        DataFrame
            By pattern and column, the columns of `coefficients`.
        """
        if any(result.separate is None for result in self.results):
            raise DataError(
                "this fit does not hold the patterns' own estimates: it comes from your "
                "build_model, or from an earlier release. Fit the built-in model again."
            )
        for note in map(bias.OVERDISPERSED.format, self.patterns):
            if note in self.notes:
                warn(note, ConvergenceWarning, stacklevel=2)
        index = pd.MultiIndex.from_product([self.patterns, self.names], names=["pattern", "column"])
        if covariance:
            return pd.DataFrame(bias.covariance(self.results), index, index)
        unknown = np.isnan(
            [result.separate.values for result in self.results if result.separate]
        ).max(axis=0)
        tables = [self.coefficients(interval).iloc[:0]]
        for j, size in enumerate(self.sizes):
            mixtures = [bias.mixture(result, j) for result in self.results]
            df = max(min(self._df(), size - len(self.names) / len(self.design.spec.outcomes)), 1)
            tables.append(
                pd.DataFrame(pooling.table(mixtures, pooling.bounds(mixtures, interval, df)))
            )
            tables[-1].loc[unknown[j]] = np.nan
        return pd.concat(tables).set_axis(index)

    def top_models(self, n: int = 10) -> pd.DataFrame:
        """The `n` most probable models, or fewer if the rest were not kept or are below 1e-12.

        Returns
        -------
        DataFrame
            By rank, from 1: `blocks` (a tuple of the patterns that are not trusted), `prob`,
            `mcse`, and `size`, the number of those patterns.
        """
        models, prob, mcse = pooling.ranking(self.results, whole_number("n", n))
        blocks = [tuple(compress(self.patterns, model)) for model in models]
        return pd.DataFrame(
            {"blocks": blocks, "prob": prob, "mcse": mcse, "size": models.sum(axis=1)},
            index=pd.RangeIndex(1, len(blocks) + 1, name="rank"),
        )

    def marginal_effects(self, interval: float = 0.95) -> pd.DataFrame:
        """Each variable's effect on the expected response, at the complete cases' means.

        The effects are found in each model by the delta method, and then averaged. A variable's
        products and powers move with it. The offset stays at its mean. In a conditional logit
        each alternative is at its own means, and an attribute moves in that alternative alone.

        Returns
        -------
        DataFrame
            By variable, and by level or response if there are several: the columns of
            `coefficients`, and `change`. That is "slope" for a derivative, or the two values
            between which a dummy or a factor moves.
        """
        if aliased := self.design.spec.aliased:
            raise DataError(
                f"effects at the means average over every cell, and {aliased[0].name!r} could not "
                "be estimated. Compare rows with predict(), or merge levels."
            )
        at_means = effects.at_means(self._response, self._complete_cases)
        if not at_means.kinds:
            raise DataError("the formula has no variable with a marginal effect. Add a covariate.")
        doubt_rounding(self.results[0])
        mixtures = [propagate(result, at_means.function) for result in self.results]
        columns = pooling.table(mixtures, pooling.bounds(mixtures, interval, self._df()))
        return pd.DataFrame(columns, index=at_means.labels).assign(change=at_means.kinds)

    def predict(self, new: Any = None, interval: float = 0.95) -> pd.DataFrame:
        """The expected response of new rows: a mean, or each level's probability.

        Parameters
        ----------
        new
            A table with the formula's covariates and any offset or case. By default the training
            rows whose covariates are complete. Gaps are integrated over a model of the covariates,
            and widen the interval.
        interval
            The probability of the interval for the expected response, not for one observation.

        Returns
        -------
        DataFrame
            Indexed like `new`, and then by level or response if there are several: the columns
            of `coefficients`. A binary model gives the probability of its second level.
        """
        if new is None:
            known = self._response.without(np.isnan(self.design.x).any(axis=1), self.design)
            frame, base = known.frame, known.base
        elif len(frame := as_frame(new)):
            base = self.design.spec.encode(frame)
        else:
            raise DataError("the table to predict has no rows. Check how it was filtered.")
        require_estimable(self.design, base, frame.index)
        doubt_rounding(self.results[0])
        predictor = prediction.Predictor(self._response, self.results, interval, self._df())
        return predictor.table(frame, base, self._completer)

    def plot_coefficients(
        self,
        interval: float = 0.95,
        *,
        standardize: bool = True,
        top: int = 50,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the complete-case, fill-in and averaged estimates of the first `top` slopes.

        With `standardize`, each is multiplied by the standard deviation of its column's observed
        values, so that columns in different units can share the axis.
        """
        scale = display.slope_scales(self.design, self.names)
        label = "Coefficient" + " per standard deviation of the column" * standardize
        tables = {
            name: self._estimates(name, interval).loc[scale.index].mul(scale**standardize, axis=0)
            for name in _ESTIMATORS
        }
        return plots.coefficients(tables, interval, label, whole_number("top", top), ax)

    def plot_blocks(self, *, top: int = 50, ax: Axes | None = None) -> Axes:
        """Plot the sizes and block probabilities of the `top` largest patterns."""
        return plots.blocks(self.blocks(), whole_number("top", top), ax)

    @cached_property
    def _completer(self) -> Completer:
        return Completer(self.design, self.seed)

    @property
    def _response(self) -> MeanResponse:
        return MeanResponse(self.design.spec, self.family, self.offset, self.case)

    @property
    def _complete_cases(self) -> Design:
        gaps = np.isnan(np.column_stack([self.design.y, self.design.x]))
        return self._response.without(gaps.any(axis=1), self.design)

    def _size(self, design: Design) -> int:
        """Count the rows, or the cases of choice data."""
        return int(self._response.cases(design.frame).max()) + 1

    def _df(self, estimator: str = "averaged") -> float:
        """The degrees of freedom of the rows that an estimator uses, in expectation."""
        trusted = {"complete_case": 0.0, "fill_in": 1.0, "averaged": 1 - self.blocks()["prob"]}
        rows = self._size(self._complete_cases) + np.sum(trusted[estimator] * np.array(self.sizes))
        return float(rows - len(self.names) / len(self.design.spec.outcomes))

    def _mixtures(self, estimator: str) -> list[ModelMixture]:
        if estimator == "averaged":
            return [ModelMixture.of_result(result) for result in self.results]
        return [ModelMixture.of_estimate(getattr(result, estimator)) for result in self.results]

    def _estimates(self, estimator: str, interval: float) -> pd.DataFrame:
        mixtures = self._mixtures(estimator)
        columns = pooling.table(mixtures, pooling.bounds(mixtures, interval, self._df(estimator)))
        return pd.DataFrame(columns, index=pd.Index(self.names, name="column"))

    def _groups(self) -> dict[str, Group]:
        return {"posterior": posterior.group(self.results, self.names, self.patterns, self.seed)}

    def _contents(self) -> dict[str, Any]:
        return super()._contents() | {"family": families.describe(self.family)}

    def _columns_beyond_design(self) -> tuple[str, ...]:
        exposures = () if self.offset is None else sources(parse_expression(self.offset))
        return exposures if self.case is None else (*exposures, self.case)

    def _report(self) -> Report:
        rows = display.rows(self._size(self.design), self._size(self._complete_cases), self.sizes)
        facts = {"Formula": self.design.spec.formula, "Cases" if self.case else "Rows": rows}
        notes = (*self.design.notes, *self.notes, *display.notes(self.results))
        return Report(
            "Model averaging over blocks of imputed rows",
            {**facts, **self.facts, "Seed": str(self.seed)},
            display.tables(self.summary(), self.compare(), self.blocks(), self.top_models(5)),
            tuple(dict.fromkeys(notes)),
            self.warnings,
        )
