"""What a fit asks of a model of the covariates, outside the sweep."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.chains import Budget, Chains
from missbma.inference.parts import MostlyMissing, NoResponse, Proposer
from missbma.inference.running.runner import Runner
from missbma.inference.search.subset import Subset
from missbma.inference.sweep import Chain, Draws, Sweeps
from missbma.inference.table import Standardised

MAX_WIDE_COLUMNS = 300
"""A sweep's time grows with their cube, and with fewer rows than columns many sweeps are needed."""


class CovariateModel(Protocol):
    """A model with its prior. Its draws are `x_missing`, the gaps row by row, and `parameters`.

    If the data say that missing responses are drawn, those are `y_missing`.
    """

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of its parameters' draws."""

    @property
    def thinned_together(self) -> bool:
        """Whether the parameters' draws, if they are too bulky to keep all, share one stride."""

    def describe(self) -> str:
        """Name the model, for a summary."""

    def start(
        self, data: Standardised, held: Ints, cells: bool, rng: np.random.Generator
    ) -> Proposer:
        """Return the part for a new chain, which records the gaps only if `cells`.

        The covariates `held` are in the chain's first model, and must not start collinear.
        """

    def mostly_missing(self, data: Standardised) -> list[MostlyMissing]:
        """List the variables whose gaps a search should integrate out. It may list none."""

    def draws_for_user(self, data: Standardised, draws: Draws) -> Draws:
        """Put the part's records on the user's scale. Other draws pass as they are."""

    def exact_cells(self, data: Standardised, cells: Floats, y: Floats) -> Floats:
        """Return one draw of `x_missing` with no slack in the identities, given the table's y."""

    def completed(self, data: Standardised, cells: Floats) -> Floats:
        """Return `data.table` with the covariates filled by one draw of `x_missing`."""


def is_too_wide(rows: int, columns: int) -> bool:
    """Tell whether a model of so many columns would take hours, and rest on its prior."""
    return columns > max(rows - 2, MAX_WIDE_COLUMNS)


@dataclass(frozen=True)
class WithoutResponse:
    """Starts chains that sample a covariate model alone."""

    model: CovariateModel
    data: Standardised
    cells: bool

    def __call__(self, rng: np.random.Generator) -> Chain:
        covariates = self.model.start(self.data.without_response(), np.arange(0), self.cells, rng)
        return Chain(NoResponse.of(), covariates, Subset.of_no_terms())


def sample_covariates(
    model: CovariateModel,
    data: Standardised,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
    thin: int = 1,
    cells: bool = True,
) -> Draws:
    """Draw the parameters and, with `cells`, the gaps, from their posterior if y is ignored."""
    sampler = Sweeps(WithoutResponse(model, data, cells), partial(model.draws_for_user, data))
    chains = Chains(sampler, budget, runner, rng)
    chains.thin = thin
    chains.sample()
    return {name: chains[name] for name in ("x_missing",) * cells + model.parameters}
