"""Data augmentation under the joint normal model, as an imputer."""

from dataclasses import dataclass

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.normal.augmentation import Augmentation
from missbma.inference.covariates.normal.parameters import Normal

PILOT_SWEEPS = 300
MAX_RECORDED_COLUMNS = 50
"""Past this width, covariance matrices would take more room than the imputations."""


@dataclass(frozen=True)
class NormalImputer:
    """`Augmentation` with scattered starts, watching the incomplete columns' parameters."""

    augmentation: Augmentation
    incomplete: Ints

    @classmethod
    def of(cls, table: Floats, prior: int, lost: int) -> "NormalImputer":
        """Prepare for a standardised table."""
        with_ones = np.column_stack([np.ones(len(table)), table])
        augmentation = Augmentation.of(with_ones, prior, lost=lost)
        return cls(augmentation, np.flatnonzero(np.isnan(table).any(axis=0)))

    def start(self, rng: np.random.Generator) -> Normal:
        """Return a chain's first state."""
        state = self.augmentation.start(rng)
        state.mean[:] = rng.standard_normal(len(state.mean))
        return state

    def advance(
        self, state: Normal, draws: int, thin: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Run `draws * thin` sweeps, and return every `thin`-th state."""
        records = self.augmentation.advance(state, draws, thin, rng)
        covariance = records["x_cov"]
        # A column's precision moves with its regression on the others, often the slowest part.
        variances = np.einsum("kdii->kdi", np.stack([covariance, np.linalg.inv(covariance)]))
        watched = np.stack([records["x_mean"], *np.log(variances), covariance.sum(axis=2)], axis=2)
        if len(state.mean) > MAX_RECORDED_COLUMNS:
            del records["x_cov"]
        return {**records, "watched": watched[:, self.incomplete]}
