"""Predictive distributions that average, over posterior draws, a few weighted normals each."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from missbma.inference.arrays import Floats
from missbma.inference.numerics import mixing

_WITHIN_ROW = (0, 1, 3)


class NormalMixture(NamedTuple):
    """Means, standard deviations and weights that broadcast to (chain, draw, row, component).

    The weights of a row sum to 1 in each draw.
    """

    center: Floats
    spread: Floats
    weight: Floats

    def means(self) -> Floats:
        """Return each row's mean under each draw."""
        return self._by_draw(self.center)

    def moments(self) -> tuple[Floats, Floats]:
        """Return each row's mean and standard deviation."""
        mean = self.means().mean(axis=(0, 1))
        squares = self._by_draw((self.center - mean[:, None]) ** 2 + self.spread**2)
        return mean, np.sqrt(squares.mean(axis=(0, 1)))

    def log_densities(self, y: Floats) -> Floats:
        """Return the log density of each row's y under each draw."""
        z = (y[:, None] - self.center) / self.spread
        with np.errstate(divide="ignore"):
            each = np.log(self.weight / (self.spread * np.sqrt(2 * np.pi))) - 0.5 * z**2
        return each[..., 0] if each.shape[-1] == 1 else np.asarray(logsumexp(each, axis=-1))

    def log_density(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the log density of each row's y, and how many draws it effectively rests on."""
        each = np.concatenate(self.log_densities(y))
        total = logsumexp(each, axis=0)
        return total - np.log(len(each)), np.exp(-logsumexp(2 * (each - total), axis=0))

    def sample(self, rng: np.random.Generator) -> Floats:
        """Simulate each row's response under each draw."""
        center, spread, weight = np.broadcast_arrays(*self)
        passed = weight.cumsum(axis=-1)[..., :-1] < rng.random((*center.shape[:-1], 1))
        chosen = passed.sum(axis=-1, keepdims=True)
        return rng.normal(*(np.take_along_axis(x, chosen, -1)[..., 0] for x in (center, spread)))

    def quantile(self, level: float) -> tuple[Floats, Floats]:
        """Return each row's quantile and its Monte Carlo error, by safeguarded Newton steps."""
        each = self.center + self.spread * ndtri(level)
        low, high = each.min(axis=_WITHIN_ROW), each.max(axis=_WITHIN_ROW)
        (mean, sd), reach = self.moments(), high - low
        x = np.clip(mean + sd * ndtri(level), low, high)
        for _ in range(100):
            z = (x[:, None] - self.center) / self.spread
            below = self._by_draw(ndtr(z))
            excess = below.mean(axis=(0, 1)) - level
            density = self._by_draw(np.exp(-0.5 * z**2) / self.spread).mean(axis=(0, 1))
            density = np.maximum(density / np.sqrt(2 * np.pi), 1e-300)
            if (np.abs(excess) < 1e-5 * min(level, 1 - level)).all():
                break
            low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
            step = x - excess / density
            x = np.where((low <= step) & (step <= high), step, (low + high) / 2)
        # Between two modes there is almost no density, yet the quantile cannot leave its bracket.
        return x, np.minimum(mixing.mcse(below) / density, reach)

    def _by_draw(self, values: Floats) -> Floats:
        if values.shape[-1] == self.weight.shape[-1] == 1:
            return values[..., 0]
        return np.einsum("...k,...k->...", values, self.weight)
