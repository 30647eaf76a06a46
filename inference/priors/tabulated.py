"""A prior on g that is known only at nodes, which is how a saved fit holds a user's own."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.priors.g_density import GDensity
from missbma.inference.priors.mixtures import HIGHEST, LOWEST, TABLE_NODES, log_bayes_factor
from missbma.inference.priors.scores import Scores

_LOG_ZERO = -1e100
_DEPTH = 40.0
"""A node counts as empty this far below an integrand's peak, on the log scale."""


class NodalDensity(NamedTuple):
    """The prior on g, between `lower` and `upper`, of the models with k columns.

    It is given as the density of s = log(g - lower) - log(1 - (g - lower)/(upper - lower)), at any
    increasing `nodes` that resolve it, and is 0 beyond them. `mode` is its peak, and `spread` about
    that peak's width.
    """

    lower: float
    upper: float
    mode: float
    spread: float
    nodes: Floats
    log_density: Floats

    def scores(self, dof: float, k: int, r: Floats) -> Scores:
        """Integrate B(g), and average the shrinkage, by the trapezoid rule over the nodes."""
        g = self.lower + 1 / (np.exp(-self.nodes) + 1 / (self.upper - self.lower))
        log_weight = self.log_density + np.log(np.gradient(self.nodes))
        # As r falls the integrand only moves to larger g, so the extremes of r bracket it.
        ends = log_weight + log_bayes_factor(g, dof, k, np.array([[r.max()], [r.min()]]))
        alive = np.flatnonzero((ends > ends.max(axis=1, keepdims=True) - _DEPTH).any(axis=0))
        g, log_weight = (x[alive[0] : alive[-1] + 1] for x in (g, log_weight))
        value = log_weight + log_bayes_factor(g, dof, k, r[:, None])
        top, rest = value.max(axis=1), 1 / (1 + g)
        weight = np.exp(value - top[:, None])
        total = weight.sum(axis=1)
        return top + np.log(total), weight @ rest / total, weight @ rest**2 / total


def at_nodes(table: GDensity) -> tuple[NodalDensity, ...]:
    """Free the kernels' table of their grid, for k = 0, 1, ..."""
    densities = []
    for row in zip(*table.as_dict().values(), strict=True):
        lower, inverse_width, center, width, first, last, values = row
        nodes = center + width * np.sinh(np.linspace(first, last, len(values)))
        upper, inside = lower + 1 / inverse_width if inverse_width else np.inf, values > _LOG_ZERO
        shape = map(float, (lower, upper, center, width))
        densities.append(NodalDensity._make([*shape, nodes[inside], values[inside]]))
    return tuple(densities)


def interpolate_density(densities: tuple[NodalDensity, ...]) -> GDensity:
    """Undo `at_nodes`, by monotone cubics, which cannot overshoot at a cliff."""
    from scipy.interpolate import PchipInterpolator

    rows = []
    for lower, upper, mode, spread, nodes, log_density in densities:
        first, last = np.arcsinh((np.array([LOWEST, HIGHEST]) - mode) / spread)
        s = mode + spread * np.sinh(np.linspace(first, last, TABLE_NODES))
        values = PchipInterpolator(nodes, log_density)(s.clip(nodes[0], nodes[-1]))
        # The margin keeps an end node that another machine rounded differently.
        values[(s < nodes[0] - 1e-9) | (s > nodes[-1] + 1e-9)] = _LOG_ZERO
        rows.append((lower, 1 / (upper - lower), mode, spread, first, last, values))
    return GDensity(*(np.array(column, dtype=float) for column in zip(*rows, strict=True)))
