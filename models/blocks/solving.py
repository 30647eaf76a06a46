"""Fits one imputation's models by maximum likelihood, and weighs them by a criterion or a prior."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import cast

import numpy as np

from missbma.data.errors import listing
from missbma.diagnostics.blocks import bias
from missbma.inference.blocks.conjugate.averaging import all_models
from missbma.inference.blocks.conjugate.factorised import solve_factorised
from missbma.inference.blocks.enumeration import enumerate_blocks
from missbma.inference.blocks.gaussian import GaussianBlocks
from missbma.inference.blocks.pooled import PooledFits
from missbma.inference.blocks.result import BlockResult, Estimate
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.blocks.search import search_blocks
from missbma.inference.blocks.separate import separate_estimates
from missbma.inference.blocks.space import Fits, Space, log_penalty
from missbma.inference.chains import Budget
from missbma.inference.running.runner import Runner
from missbma.models.blocks.conjugate import (
    Conjugate,
    as_guess,
    compiled_for,
    factorised_draws,
    prior_notes,
)
from missbma.models.blocks.held import HeldFits, as_weighed
from missbma.models.blocks.method import Method
from missbma.models.families.dispersed import NegativeBinomial
from missbma.models.families.index import Gaussian, Poisson
from missbma.models.families.multivariate import MultivariateGaussian

_OVERDISPERSED = 1.5


@dataclass(frozen=True)
class Solver:
    """What the imputations share, for every method but PyMC's."""

    prior: str | Conjugate
    method: Method
    budget: Budget
    parameters: int

    def solve(self, rows: RowsByPattern, rng: np.random.Generator, runner: Runner) -> BlockResult:
        """Integrate the models under a conjugate prior, or else enumerate or search them."""
        result = self._average(rows, rng, runner)
        return replace(result, notes=result.notes + _overdispersed(rows, result))

    def _average(
        self, rows: RowsByPattern, rng: np.random.Generator, runner: Runner
    ) -> BlockResult:
        if isinstance(self.prior, Conjugate):
            guess, fits = as_guess(self.prior, rows), every_fit(rows)
            draws, weighed = factorised_draws(self.budget), as_weighed(rows)
            result = solve_factorised(
                weighed, compiled_for(guess, weighed.family), fits, rng, draws
            )
            separate = separate_estimates(rows, self.parameters)
            return replace(result, separate=separate, notes=result.notes + prior_notes(guess, rows))
        log_c = log_penalty(self.prior, len(rows.pattern), rows.blocks, self.parameters)
        space, notes, doubts = _space(rows), [], []
        if isinstance(space, PooledFits) and space.dispersion != 1:
            notes.append(
                "Log likelihoods are divided by the complete cases' dispersion, "
                f"{space.dispersion:.3g}."
            )
        if isinstance(space, PooledFits) and space.unreached.any():
            doubts.append(
                f"The separate fit of {listing(compress(rows.names, space.unreached))} did not "
                "converge, so those imputations may be trusted too much."
            )
        if self.method == "mcmc":
            result = search_blocks(space, log_c, self.budget, runner, rng, rows.prior)
        else:
            result = enumerate_blocks(space, log_c, runner, rows.prior)
        separate = (
            space.separate
            if isinstance(space, PooledFits)
            else separate_estimates(rows, self.parameters)
        )
        return replace(
            result,
            separate=separate,
            notes=(*result.notes, *notes),
            warnings=(*result.warnings, *doubts),
        )

    def solve_alone(self, case: tuple[RowsByPattern, np.random.Generator]) -> BlockResult:
        """Solve on one core, as a worker does."""
        with Runner(cores=1) as runner:
            return self.solve(*case, runner)


def _overdispersed(rows: RowsByPattern, result: BlockResult) -> tuple[str, ...]:
    """Name each distrusted pattern whose counts clearly vary more than its own Poisson fit says."""
    notes = []
    for j in np.flatnonzero(result.block_prob > 0.5) if isinstance(rows.family, Poisson) else ():
        part, values = rows.part(int(j) + 1), cast(Estimate, result.separate).values[j]
        mean, df = rows.family.mean(values, part.x, part.offset), len(part.y) - len(values)
        if ((part.y - mean) ** 2 / mean).sum() > max(
            _OVERDISPERSED * df, df + 4 * np.sqrt(2 * abs(df))
        ):
            notes.append(bias.OVERDISPERSED.format(rows.names[j]))
    return tuple(notes)


def every_fit(rows: RowsByPattern) -> Fits:
    """Fit `all_models`, for a prior that weighs them by other means."""
    return _space(rows).fit(all_models(rows.blocks))


def _space(rows: RowsByPattern) -> Space:
    if isinstance(rows.family, Gaussian | MultivariateGaussian):
        return GaussianBlocks.of(rows)
    return HeldFits(rows) if isinstance(rows.family, NegativeBinomial) else PooledFits(rows)
