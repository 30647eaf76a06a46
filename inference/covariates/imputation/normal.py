"""Data augmentation under the joint normal model, as an imputer."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from missbma.inference.arrays import Ints
from missbma.inference.covariates.model import WithoutResponse
from missbma.inference.covariates.normal import NormalCovariates
from missbma.inference.covariates.normal_law import SLACK
from missbma.inference.covariates.normal_model import NormalModel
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
    def of(cls, data: Standardised, model: NormalModel) -> "NormalImputer":
        """Prepare for a table whose columns are all among its covariates."""
        gaps = np.isnan(data.table[:, 1:-1]).any(axis=0)
        return cls(WithoutResponse(model, data, True), np.flatnonzero(gaps))

    def start(self, rng: np.random.Generator) -> Chain:
        """Return a chain's first state."""
        chain = self.chains(rng)
        normal = cast(NormalCovariates, chain.covariates).normal
        normal.covariates.slopes[:] = rng.standard_normal(normal.covariates.slopes.shape)
        normal.update_precision()
        return chain

    def advance(self, state: Chain, draws: int, thin: int, rng: np.random.Generator) -> Draws:
        """Run `draws * thin` sweeps, and return every `thin`-th state in the user's units."""
        model, data = cast(NormalModel, self.chains.model), self.chains.data
        drawn = state.run(draws, thin, rng)
        loadings, own = model.parts.laws[0].loadings[self.incomplete], drawn["x_cov"]
        # A column's precision moves with its regression on the others, often the slowest part.
        variances = ((loadings @ np.stack([own, np.linalg.inv(own)])) * loadings).sum(axis=-1)
        means, sums = drawn["x_mean"][:, 0] @ loadings.T, own.sum(axis=2) @ loadings.T
        watched = np.stack([means, *np.log(variances + SLACK), sums], axis=2)
        drawn = model.draws_for_user(data, drawn)
        names = ("x_missing", "x_mean", "x_cov")[: 2 + (len(data.order) <= MAX_RECORDED_COLUMNS)]
        return {name: drawn[name] for name in names} | {"watched": watched}
