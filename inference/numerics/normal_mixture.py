"""Predictive distributions that average, over posterior draws, a few weighted normals each."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from missbma.inference.arrays import Bools, Floats
from missbma.inference.numerics import mixing

_WITHIN_ROW = (0, 1, 3)
_SETTLED = 1e-7
"""A row whose tail is right to this relative error takes no further steps."""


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

    def sample(self, rng: np.random.Generator) -> Floats:
        """Simulate each row's response under each draw."""
        center, spread, weight = np.broadcast_arrays(*self)
        passed = weight.cumsum(axis=-1)[..., :-1] < rng.random((*center.shape[:-1], 1))
        chosen = passed.sum(axis=-1, keepdims=True)
        return rng.normal(*(np.take_along_axis(x, chosen, -1)[..., 0] for x in (center, spread)))

    def quantile(self, level: float) -> tuple[Floats, Floats]:
        """Return each row's quantile and its Monte Carlo error."""
        x, below, reach = self.invert(level, 1e-5)
        density = self._density((x[:, None] - self.center) / self.spread)
        # Between two modes there is almost no density, yet the quantile cannot leave its bracket.
        return x, np.minimum(mixing.mcse(below) / density, reach)

    def invert(self, level: float, tolerance: float = _SETTLED) -> tuple[Floats, Floats, Floats]:
        """Solve F(x) = `level` in each row, to within `tolerance` times the smaller tail.

        The components' own quantiles bracket x. Newton's method starts from the normal with the
        same moments, and bisects where a step would leave the bracket. Returns x, F(x) under each
        draw, and the width of the first bracket.
        """
        each = self.center + self.spread * ndtri(level)
        low, high = each.min(axis=_WITHIN_ROW), each.max(axis=_WITHIN_ROW)
        (mean, sd), reach, tail = self.moments(), high - low, min(level, 1 - level)
        x = np.clip(mean + sd * ndtri(level), low, high)
        rest, rows = self, np.arange(len(x))
        for _ in range(100):
            z = (x[rows, None] - rest.center) / rest.spread
            own = rest._by_draw(ndtr(z))
            if rest is self:
                below = own
            else:
                below[..., rows] = own
            excess = own.mean(axis=(0, 1)) - level
            miss = np.where(low < high, np.abs(excess) / tail, 0.0)
            if not (miss > tolerance).any():
                break
            if not (left := miss > _SETTLED).all():
                rest, z = rest._take(left), z[..., left, :]
                rows, excess, low, high = rows[left], excess[left], low[left], high[left]
            low, high = np.where(excess < 0, x[rows], low), np.where(excess > 0, x[rows], high)
            step = x[rows] - excess / rest._density(z)
            x[rows] = np.where((low < step) & (step < high), step, (low + high) / 2)
        return x, below, reach

    def _take(self, rows: Bools) -> "NormalMixture":
        return NormalMixture(*(v[..., rows, :] if v.shape[-2:-1] > (1,) else v for v in self))

    def _density(self, z: Floats) -> Floats:
        """Average the density over the draws, given each component's standardised distance."""
        with np.errstate(over="ignore"):  # A component may have almost no spread.
            density = self._by_draw(np.exp(-0.5 * z**2) / self.spread).mean(axis=(0, 1))
        return np.maximum(density / np.sqrt(2 * np.pi), 1e-300)

    def _by_draw(self, values: Floats) -> Floats:
        if values.shape[-1] == self.weight.shape[-1] == 1:
            return values[..., 0]
        return np.einsum("...k,...k->...", values, self.weight)


def averaged_density(logs: Floats) -> tuple[Floats, Floats]:
    """From log densities by (chain, draw, row): each row's, and how many draws it rests on."""
    each = np.concatenate(logs)
    total = logsumexp(each, axis=0)
    return total - np.log(len(each)), np.exp(-logsumexp(2 * (each - total), axis=0))
