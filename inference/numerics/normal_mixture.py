"""Predictive distributions that average, over posterior draws, a few weighted normals each."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from missbma.inference.arrays import Floats
from missbma.inference.numerics import mixing
from missbma.inference.numerics.components import Components, Moments, draws_last
from missbma.inference.numerics.mixture_quantiles import Quantiles, quantiles


class NormalMixture(NamedTuple):
    """Means, standard deviations and weights that broadcast to (chain, draw, row, component).

    The weights of a row sum to 1 in each draw.
    """

    center: Floats
    spread: Floats
    weight: Floats

    def moments(self) -> Moments:
        """Return the rows' moments."""
        return Components(self.center, self.spread**2, self.weight).moments()

    def log_densities(self, y: Floats) -> Floats:
        """Return the log density of each row's y under each draw."""
        z = (y[:, None] - self.center) / self.spread
        with np.errstate(divide="ignore"):
            each = np.log(self.weight / (self.spread * np.sqrt(2 * np.pi))) - 0.5 * z**2
        return each[..., 0] if each.shape[-1] == 1 else np.asarray(logsumexp(each, axis=-1))

    def sample(self, rng: np.random.Generator) -> Floats:
        """Simulate each row's response under each draw."""
        center, spread, weight = np.broadcast_arrays(*self)
        passed = weight.cumsum(axis=-1)[..., :-1] < rng.random((*center.shape[:-1], 1))
        chosen = passed.sum(axis=-1, keepdims=True)
        return rng.normal(*(np.take_along_axis(x, chosen, -1)[..., 0] for x in (center, spread)))

    def quantile(self, level: float, moments: Moments | None = None) -> tuple[Floats, Floats]:
        """Return each row's quantile and its Monte Carlo error."""
        x, below, density, reach = self.invert(level, moments)
        # Between two modes there is almost no density, yet the quantile cannot leave its bracket.
        return x, np.minimum(mixing.mcse(below) / np.maximum(density, 1e-300), reach)

    def invert(self, level: float, moments: Moments | None = None) -> Quantiles:
        """Solve F(x) = `level` in each row. Passing the `moments` saves finding them again."""
        center, spread, weight = draws_last(*self)
        return quantiles(center, spread, weight, moments or self.moments(), level)


def averaged_density(logs: Floats) -> tuple[Floats, Floats]:
    """From log densities by (chain, draw, row): each row's, and how many draws it rests on."""
    each = np.concatenate(logs)
    total = logsumexp(each, axis=0)
    return total - np.log(len(each)), np.exp(-logsumexp(2 * (each - total), axis=0))
