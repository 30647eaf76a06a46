"""The normal conditional of a row's gaps given its other cells, under many draws at once.

`NormalRegression` has the form for the one draw that a chain holds.
"""

from collections.abc import Iterator

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.components import Block, Components, blocks_of


def patterns_of(table: Floats) -> Iterator[tuple[Bools, Ints]]:
    """Yield each pattern of gaps, with its rows."""
    patterns, which, counts = np.unique(
        np.isnan(table), axis=0, return_inverse=True, return_counts=True
    )
    rows = np.split(np.argsort(which.ravel(), kind="stable"), counts.cumsum()[:-1])
    return zip(patterns, rows, strict=False)


def normal_components(
    x: Floats, rows: Ints, beta: Floats, mean: Floats, precision: Floats
) -> Iterator[Block]:
    """Yield blocks of `rows`, which share their gaps, with the law of x'beta given their cells.

    The parameters have their draws last.
    """
    gaps = np.isnan(x[rows[0]])
    equations = np.concatenate([precision[gaps], beta[None]])
    variance = integrate_out(equations, np.flatnonzero(gaps))[:, None, None]
    # What the missing cells would have contributed has passed to the cells that predict them.
    slopes = equations[-1]
    weights = np.vstack([((beta - slopes) * mean).sum(axis=0), slopes[~gaps]])
    for block in blocks_of(rows, len(variance)):
        center = np.insert(x[block][:, ~gaps], 0, 1.0, axis=1) @ weights
        yield block, Components(center.T[..., None], variance, np.ones((1, 1, 1)))


def integrate_out(equations: Floats, gaps: Ints) -> Floats:
    """Eliminate the gaps from `equations`, which go by (equation, variable, draw).

    The first are the gaps' rows of a precision matrix. Any further rows of it become those of the
    other variables' precision. The last is the coefficients of a sum, and becomes those of its
    conditional mean. Returns its conditional variance.
    """
    variance = np.zeros(equations.shape[2])
    _eliminate(equations, gaps, np.empty(len(variance)), variance)
    return variance


@kernel
def _eliminate(equations: Floats, gaps: Ints, ratio: Floats, variance: Floats) -> None:
    count, variables, draws = equations.shape
    for i in range(len(gaps)):
        pivot, coefficient = equations[i, gaps[i]], equations[count - 1, gaps[i]]
        for draw in range(draws):
            variance[draw] += coefficient[draw] * coefficient[draw] / pivot[draw]
        for later in range(i + 1, count):
            for draw in range(draws):
                ratio[draw] = equations[later, gaps[i], draw] / pivot[draw]
            for j in range(variables):
                target, source = equations[later, j], equations[i, j]
                for draw in range(draws):
                    target[draw] -= ratio[draw] * source[draw]
