"""The linear predictor of a block of rows, and summaries of functions of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from missbma.diagnostics.intervals import equal_tailed
from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics import mixing
from missbma.inference.numerics.components import Components, Moments
from missbma.inference.sweep import Draws

_NODES, _STRATA = 24, 8


@dataclass(frozen=True)
class Transform:
    """A ``function(eta, own)`` of the predictor and the response's parameters.

    It is averaged over a normal by Gauss-Hermite quadrature. That would misjudge a `steep` step, as
    in a probability. A few points are then stratified anew in each draw, which is unbiased however
    wide the normals are.
    """

    function: Callable[[Floats, Draws], Floats]
    steep: bool = False

    def at_nodes(self, law: Components, own: Draws) -> Iterator[tuple[float, Floats]]:
        """Yield the weights of the nodes, and the function there in each component."""
        own = {name: np.expand_dims(x, (2, 3)) for name, x in own.items()}
        if not law.variance.any():
            yield 1.0, self.function(law.center, own)
            return
        sd = np.sqrt(law.variance)
        for node, share in zip(*_nodes(self.steep, law.center.shape[:2]), strict=True):
            yield share, self.function(law.center + node * sd, own)

    def of(self, law: Components, own: Draws) -> Components:
        """Return the function's mean and variance in each component."""
        nodes = self.at_nodes(law, own)
        (total, mean), squares = next(nodes), np.zeros(1)
        # Welford's update, since a variance may be tiny beside its mean.
        for share, values in nodes:
            total, distance = total + share, values - mean
            mean = mean + share / total * distance
            squares = squares + share * (1 - share / total) * distance**2
        return Components(mean, squares, law.weight)


class Identity(Transform):
    """The predictor itself."""

    def __init__(self) -> None:
        super().__init__(lambda eta, _: eta)

    def of(self, law: Components, own: Draws) -> Components:
        return law


class Exponential(Transform):
    """The inverse of a log link, which makes each component lognormal."""

    def of(self, law: Components, own: Draws) -> Components:
        if not law.variance.any():
            return super().of(law, own)
        mean = self.function(law.center + law.variance / 2, own)
        return Components(mean, mean**2 * np.expm1(np.minimum(law.variance, 300)), law.weight)


class Predictor(NamedTuple):
    """The linear predictor of some `rows`, as weighted normals by (chain, draw, row, component).

    `own` holds the response's parameters in the same draws.
    """

    rows: Ints
    law: Components
    own: Draws

    def expectation(self, transform: Transform) -> Floats:
        """Average over the gaps, by (chain, draw, row) and any axes that the function adds."""
        total = sum(share * values for share, values in transform.at_nodes(self.law, self.own))
        weight = np.broadcast_to(self.law.weight, self.law.center.shape)
        return np.einsum("cdrk...,cdrk->cdr...", total, weight)

    def moments(self, transform: Transform) -> Moments:
        """Return the moments of a function with one value."""
        return transform.of(self.law, self.own).moments()

    def sample(self, seed: int, shared: bool = True) -> Floats:
        """Draw eta by (chain, draw, row). With `shared` noise, a row's draws ignore the others."""
        center, variance, weight = self.law
        if self.law.is_point:
            return center[..., 0]
        rng = np.random.default_rng([seed, 3])
        shape = (*center.shape[:2], 1 if shared else center.shape[2], 1)
        uniform, normal = rng.random(shape), rng.standard_normal(shape)
        if center.shape[-1] > 1:
            chosen = (weight.cumsum(axis=-1)[..., :-1] < uniform).sum(axis=-1, keepdims=True)
            both = np.broadcast_arrays(center, variance)
            center, variance = (np.take_along_axis(x, chosen, -1) for x in both)
        return (center + np.sqrt(variance) * normal)[..., 0]

    def summary(self, transform: Transform, eta: Floats, interval: float) -> Floats:
        """Return a prediction's columns for a function. The bounds come from draws of `eta`."""
        means, mean, variance = self.moments(transform)
        own = {name: x[:, :, None] for name, x in self.own.items()}
        drawn = means if self.law.is_point else transform.function(eta, own)
        lower, upper, error = equal_tailed(drawn, interval)
        return np.column_stack([mean, np.sqrt(variance), lower, upper, mixing.mcse(means), error])


def _nodes(steep: bool, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Return points of a standard normal, which may differ by chain and draw, and their weights."""
    if not steep:
        return _gauss_hermite()
    shifts = np.random.default_rng(0).random((*shape, 1, 1))
    return ndtri(np.add.outer(np.arange(_STRATA), shifts) / _STRATA), np.full(_STRATA, 1 / _STRATA)


@cache
def _gauss_hermite() -> tuple[Floats, Floats]:
    nodes, shares = np.polynomial.hermite_e.hermegauss(_NODES)
    return nodes, shares / shares.sum()
