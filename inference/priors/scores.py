"""A model's Bayes factor and shrinkage, tabulated over its column count k and its r = 1 - R^2.

Every prior on complete data goes through this table, so a mixture of g costs what a fixed g does.
The abscissa t = log((1 - r)/r + 1/n) is logarithmic at both ends, where the scores bend sharply.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.structs import Constants

Scores: TypeAlias = tuple[Floats, Floats, Floats]
"""The log Bayes factor, E[1 - s] and E[(1 - s)^2], where s is the shrinkage."""

R_FLOOR = 1e-14
"""A smaller r is rounding error, and is scored as this."""

ORIGIN, DENSITY, CELLS, FIRST = range(4)
_DEGREE = 5
_TOLERANCE = 1e-7
_LEAST_ACCURACY = 1e-5
_MOST_CELLS = 2**13


class ScoreTable(Constants):
    """Quintic splines in t, one for each k.

    Attributes
    ----------
    coefficients
        By cell, score and power of the position within the cell.
    grid
        Row k holds the first t, the cells per unit of t, the number of cells, and the first cell.
    inverse_n
        1/n.
    dof
        By k, such that E[s sigma^2] = S0 (E[s] - R^2 E[s^2]) / max(dof - 2, 1).
    """

    coefficients: Floats
    grid: Floats
    inverse_n: float
    dof: Floats


def tabulate(
    evaluate: Callable[[int, Floats], Scores],
    n: float,
    dof: ArrayLike,
    r_min: float,
    r_max: ArrayLike | None = None,
) -> ScoreTable:
    """Tabulate `evaluate(k, r)` for k below `len(dof)`, to about 1e-8.

    No model may have an r below `r_min`. Above `r_max[k]`, if given, the scores are constant.

    Raises
    ------
    FloatingPointError
        If the scores are not finite, or too rough to interpolate.
    """
    dof = np.array(dof, dtype=float)
    upper = np.ones(len(dof)) if r_max is None else np.clip(np.asarray(r_max, float), R_FLOOR, 1)
    # The margin covers a caller whose r differs from r_min by rounding.
    end = float(_abscissa(np.clip(r_min / 2, R_FLOOR, 1), 1 / n))
    splines, grid, first = [], np.empty((len(dof), 4)), 0
    for k, start in enumerate(_abscissa(upper, 1 / n)):
        length = max(end - start, 0.5)
        cells = _refine(evaluate, k, n, start, length)
        grid[k] = start, len(cells) / length, len(cells), first
        splines.append(cells)
        first += len(cells)
    return ScoreTable(np.ascontiguousarray(np.concatenate(splines)), grid, 1 / n, dof)


def flat_table(max_k: int) -> ScoreTable:
    """Give every model of up to `max_k` columns a Bayes factor of 1, which leaves the prior."""
    grid = np.tile([0.0, 1.0, 1.0, 0.0], (max_k + 1, 1))
    return ScoreTable(np.zeros((1, 3, _DEGREE + 1)), grid, 1.0, np.ones(max_k + 1))


@kernel
def locate(grid: Floats, k: int, t: float) -> tuple[int, float]:
    """Find the cell that holds t and the position within it, stopping at the table's ends."""
    x = (t - grid[k, ORIGIN]) * grid[k, DENSITY]
    x = x if x > 0.0 else 0.0
    x = x if x < grid[k, CELLS] else grid[k, CELLS]
    cell = min(int(x), int(grid[k, CELLS]) - 1)
    return int(grid[k, FIRST]) + cell, x - cell


@kernel
def log_bf(table: ScoreTable, k: int, r: float) -> float:
    """Return the log Bayes factor of one model against the null. k must be in the table."""
    r = min(max(r, R_FLOOR), 1.0)
    cell, x = locate(table.grid, k, np.log((1.0 - r) / r + table.inverse_n))
    value = 0.0
    for power in range(_DEGREE, -1, -1):
        value = value * x + table.coefficients[cell, 0, power]
    return value


def lookup(table: ScoreTable, k: ArrayLike, r: ArrayLike) -> Scores:
    """Return the log Bayes factor, E[1 - s] and E[(1 - s)^2], broadcasting k against r."""
    origin, density, cells, first = np.moveaxis(table.grid[np.asarray(k, dtype=int)], -1, 0)
    t = _abscissa(np.clip(np.asarray(r, dtype=float), R_FLOOR, 1), table.inverse_n)
    x = np.clip((t - origin) * density, 0, cells)
    cell = np.minimum(np.floor(x), cells - 1)
    values = _polynomial(table.coefficients[(first + cell).astype(int)], (x - cell)[..., None])
    return values[..., 0], np.clip(values[..., 1], 0, 1), np.clip(values[..., 2], 0, 1)


def _abscissa(r: Floats, inverse_n: float) -> Floats:
    return np.log((1 - r) / r + inverse_n)


def _polynomial(coefficients: Floats, x: Floats | float) -> Floats:
    value = coefficients[..., _DEGREE]
    for power in range(_DEGREE - 1, -1, -1):
        value = value * x + coefficients[..., power]
    return value


def _refine(
    evaluate: Callable[[int, Floats], Scores], k: int, n: float, start: float, length: float
) -> Floats:
    """Halve the step until the spline predicts the midpoints, which then become nodes too."""

    def at(share: Floats) -> Floats:
        r = np.minimum(1 / (1 + (np.exp(start + length * share) - 1 / n)), 1)
        scores = np.stack([np.broadcast_to(score, r.shape) for score in evaluate(k, r)], axis=1)
        if not np.isfinite(scores).all():
            raise FloatingPointError(f"the prior gives models of {k} columns no finite score.")
        return scores.astype(float)

    count = max(8, int(np.ceil(2 * length)))
    values = at(np.linspace(0, 1, count + 1))
    while True:
        middle = at((np.arange(count) + 0.5) / count)
        rounding = 1e-14 * np.abs(middle)
        error = np.max(np.abs(_polynomial(_spline(values), 0.5) - middle) - rounding)
        values = np.insert(values, np.arange(1, count + 1), middle, axis=0)
        count *= 2
        if error < _TOLERANCE or (count >= _MOST_CELLS and error < _LEAST_ACCURACY):
            return _spline(values)
        if count >= _MOST_CELLS:
            raise FloatingPointError(
                f"the prior's score for models of {k} columns is not smooth in R^2: "
                f"interpolating it is off by {error:.1g}."
            )


def _spline(values: Floats) -> Floats:
    """Interpolate equally spaced rows, and return each cell's Taylor coefficients."""
    from scipy.interpolate import make_interp_spline

    nodes = np.arange(len(values), dtype=float)
    spline = make_interp_spline(nodes, values, k=_DEGREE)
    factorials = np.cumprod(np.arange(1, _DEGREE + 1))
    derivatives = [spline(nodes[:-1], nu=i + 1) / factorials[i] for i in range(_DEGREE)]
    cells = np.stack([values[:-1], *derivatives], axis=-1)
    # Derivatives of large values carry rounding error; make each cell end on its node.
    cells[..., 1] += np.diff(values, axis=0) - cells[..., 1:].sum(axis=-1)
    return cells
