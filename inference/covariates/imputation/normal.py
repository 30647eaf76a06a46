"""Data augmentation under the joint normal model, as an imputer."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.model import WithoutResponse
from missbma.inference.covariates.normal import NormalCovariates, NormalModel
from missbma.inference.sweep import Chain, Draws
from missbma.inference.table import Standardised

PILOT_SWEEPS = 300
MAX_RECORDED_COLUMNS = 50
"""Past this width, covariance matrices would take more room than the imputations."""


@dataclass(frozen=True)
class NormalImputer:
    """The normal model's sweep from scattered starts, watching the incomplete columns."""

    chains: WithoutResponse
    incomplete: Ints

    @classmethod
    def of(cls, table: Floats, model: NormalModel) -> "NormalImputer":
        """Prepare for a standardised table."""
        rows, size = table.shape
        padded = np.column_stack([np.ones(rows), table, np.full(rows, np.nan)])
        data = Standardised(padded, np.zeros(size + 1), np.ones(size + 1), np.arange(size), 1, 1)
        return cls(WithoutResponse(model, data, True), np.flatnonzero(np.isnan(table).any(axis=0)))

    def start(self, rng: np.random.Generator) -> Chain:
        """Return a chain's first state."""
        chain = self.chains(rng)
        mean = cast(NormalCovariates, chain.covariates).normal.slopes[0]
        mean[:] = rng.standard_normal(len(mean))
        return chain

    def advance(self, state: Chain, draws: int, thin: int, rng: np.random.Generator) -> Draws:
        """Run `draws * thin` sweeps, and return every `thin`-th state."""
        drawn = state.run(draws, thin, rng)
        records = {name: drawn[name] for name in ("x_missing", *NormalModel.parameters)}
        covariance = records["x_cov"]
        # A column's precision moves with its regression on the others, often the slowest part.
        variances = np.einsum("kdii->kdi", np.stack([covariance, np.linalg.inv(covariance)]))
        watched = np.stack([records["x_mean"], *np.log(variances), covariance.sum(axis=2)], axis=2)
        if covariance.shape[1] > MAX_RECORDED_COLUMNS:
            del records["x_cov"]
        return {**records, "watched": watched[:, self.incomplete]}
