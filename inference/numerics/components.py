"""Distributions that have, for each row and posterior draw, a few weighted components.

Arrays are indexed by (chain, draw, row, component), so that they broadcast against named draws.
Kernels vectorise over the draws, and so want those last in memory. An array made by `draws_first`
is both, and NumPy's elementwise operations keep it so.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import inlined, kernel

BLOCK_CELLS = 1 << 18
"""Rows times components times draws: few enough to stay in the processor's cache."""
TASK_CELLS = 1 << 21
"""Enough to repay what a pattern of gaps takes to set up."""


class Moments(NamedTuple):
    """Each row's means by (chain, draw, row), and its mean and variance over all draws."""

    means: Floats
    mean: Floats
    variance: Floats


class Components(NamedTuple):
    """Means, variances and weights that broadcast together. A row's weights sum to 1 in a draw."""

    center: Floats
    variance: Floats
    weight: Floats

    @property
    def is_point(self) -> bool:
        """Whether each row has one value in each draw."""
        return self.center.shape[-1] == 1 and not self.variance.any()

    def moments(self) -> Moments:
        """Return the rows' moments."""
        chains, length, rows, _ = np.broadcast_shapes(*(x.shape for x in self))
        means, mean, variance = np.empty((rows, chains * length)), np.empty(rows), np.empty(rows)
        center, within, weight = draws_last(*self)
        _write_moments(center, within, weight, means, mean, variance)
        return Moments(draws_first(means, (chains, length)), mean, variance)


Block: TypeAlias = tuple[Ints, Components]
"""Some rows, and their components by (draw, row, component), with the chains end to end."""


def blocks_of(rows: Ints, cells: int, most: int = BLOCK_CELLS) -> list[Ints]:
    """Split rows of so many `cells` each into nearly equal blocks, of `most` cells or one row."""
    return np.array_split(rows, -(-len(rows) // max(most // cells, 1)))


def draws_first(values: Floats, shape: tuple[int, ...]) -> Floats:
    """View (..., draw) with the draws in front, in this `shape`."""
    return np.moveaxis(values, -1, 0).reshape(*shape, *values.shape[:-1])


def draws_last(center: Floats, *others: Floats) -> list[Floats]:
    """Lay arrays out by (row, component, draw). The `others` keep any single row or component."""
    shape = np.broadcast_shapes(center.shape, *(x.shape for x in others))
    whole = [np.broadcast_to(center, shape) if center.shape != shape else center]
    for x in others:
        own = np.broadcast_shapes(x.shape, (*shape[:2], 1, 1))
        whole.append(np.broadcast_to(x, own) if x.shape != own else x)
    moved = (np.require(x.transpose(2, 3, 0, 1), float, ["C", "W"]) for x in whole)
    return [x.reshape(*x.shape[:2], shape[0] * shape[1]) for x in moved]


@inlined
def place_in(values: Floats, row: int, component: int) -> tuple[int, int]:
    """Index an array of `draws_last`, which may hold one row or component for all."""
    return min(row, values.shape[0] - 1), min(component, values.shape[1] - 1)


@kernel
def _write_moments(
    center: Floats, variance: Floats, weight: Floats, means: Floats, mean: Floats, spread: Floats
) -> None:
    rows, components, draws = center.shape
    for row in range(rows):
        by_draw, total, squares = means[row], 0.0, 0.0
        for draw in range(draws):
            by_draw[draw] = 0.0
        for k in range(components):
            c, w = center[row, k], weight[place_in(weight, row, k)]
            for draw in range(draws):
                by_draw[draw] += w[draw] * c[draw]
                total += w[draw] * c[draw]
        mean[row] = average = total / draws
        for k in range(components):
            c, w = center[row, k], weight[place_in(weight, row, k)]
            v = variance[place_in(variance, row, k)]
            for draw in range(draws):
                squares += w[draw] * ((c[draw] - average) * (c[draw] - average) + v[draw])
        spread[row] = squares / draws
