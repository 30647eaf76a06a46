"""The density of equalities times the conditional probability of inequalities."""

import numpy as np
from scipy.special import gammaln

from missbma.inference.arrays import Floats, Ints
from missbma.inference.hypotheses.constraints.line import log_between, truncated_moments
from missbma.inference.hypotheses.constraints.plane import log_polygon
from missbma.inference.hypotheses.constraints.tilting import log_polyhedron, nearest_point

_FLAT, _TOUCH = 1e-10, 1e-12


def log_mass(
    S: Floats,
    s: Floats,
    R: Floats,
    r: Floats,
    mean: Floats,
    scale: Floats,
    df: float = np.inf,
    rng: np.random.Generator | None = None,
) -> tuple[Floats, Floats]:
    """The log mass of S x = s and R x > r under m normal or t distributions, and its error.

    `mean` is (m, k) and `scale` is (m, k, k), positive definite on the constrained parameters.
    The error is that of the log. It is 0 if the inequalities have rank 2 or less, and is
    otherwise independent between the m distributions.
    """
    m, q = len(mean), len(S)
    rows = np.vstack([S, R])
    used = rows.any(axis=0)
    walls = rows[:, used] @ np.linalg.cholesky(scale[:, used][:, :, used])
    bounds = np.concatenate([s, r]) - mean[:, used] @ rows[:, used].T
    density = np.zeros(m)
    if q:
        basis, triangle = np.linalg.qr(walls[:, :q].swapaxes(1, 2), mode="complete")
        fixed = np.linalg.solve(triangle[:, :q].swapaxes(1, 2), bounds[:, :q, None])
        distance = (fixed**2).sum(axis=(1, 2))
        density = _log_density(distance, q, df)
        density -= np.log(np.abs(np.einsum("mjj->mj", triangle[:, :q]))).sum(axis=1)
        walls = walls[:, q:] @ basis
        bounds = bounds[:, q:] - (walls[..., :q] @ fixed)[..., 0]
        walls = walls[..., q:]
        if np.isfinite(df):
            bounds, df = bounds * np.sqrt((df + q) / (df + distance))[:, None], df + q
    if not len(R):
        return density, np.zeros(m)
    probability, error = _log_probability(walls, bounds, df, np.random.default_rng(rng))
    return density + np.minimum(probability, 0), error


def _log_density(distance: Floats, q: int, df: float) -> Floats:
    if np.isinf(df):
        return -(distance + q * np.log(2 * np.pi)) / 2
    constant = gammaln((df + q) / 2) - gammaln(df / 2) - q / 2 * np.log(df * np.pi)
    return constant - (df + q) / 2 * np.log1p(distance / df)


def _log_probability(
    walls: Floats, bounds: Floats, df: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """log P(walls @ z > bounds) for a spherical z, in as few dimensions as the walls span."""
    length = np.linalg.norm(walls, axis=2)
    walls, bounds = walls / length[..., None], bounds / length
    rank = _ordering(walls[0], bounds[0])[1].max() + 1
    if rank > 2:
        logs, errors = np.empty((2, len(walls)))
        for alike in _groups(walls, bounds, rank):
            problem = _triangular(walls[alike], bounds[alike])
            logs[alike], errors[alike] = log_polyhedron(*problem, df, len(walls), rng)
        return logs, errors
    walls, bounds, _ = _triangular(walls, bounds)
    exact = np.zeros(len(walls))
    if rank == 2:
        return log_polygon(walls, bounds, df), exact
    low = np.where(walls[..., 0] > 0, bounds, -np.inf).max(axis=1)
    high = np.where(walls[..., 0] < 0, -bounds, np.inf).min(axis=1)
    return log_between(low, high, df), exact


def _groups(walls: Floats, bounds: Floats, rank: int) -> list[Ints]:
    """The problems that can share an order of walls: with spare walls, those that touch alike."""
    if walls.shape[1] == rank:
        return [np.arange(len(walls))]
    touching = [nearest_point(*one)[1] > _TOUCH for one in zip(walls, bounds, strict=True)]
    group = np.unique(touching, axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(group == label) for label in range(group.max() + 1)]


def _triangular(walls: Floats, bounds: Floats) -> tuple[Floats, Floats, Ints]:
    """Order the walls for a typical problem, and rotate so that the first form a triangle."""
    middle = np.argsort(bounds.max(axis=1))[len(bounds) // 2]
    order, stage = _ordering(walls[middle], bounds[middle])
    basis, triangle = np.linalg.qr(walls[:, order[: stage.max() + 1]].swapaxes(1, 2))
    rotation = basis * np.sign(np.einsum("mjj->mj", triangle))[:, None]
    return walls[:, order] @ rotation, bounds[:, order], stage


def _ordering(walls: Floats, bounds: Floats) -> tuple[Ints, Ints]:
    """Order the walls, independent ones first, and give the coordinate that settles each.

    The hardest to satisfy come first. Those that touch the region's most probable point have
    priority, since only independent walls steer the tilting.
    """
    touching = nearest_point(walls, bounds)[1] > _TOUCH
    left, bounds = walls.copy(), bounds.copy()
    stage = np.full(len(walls), -1)
    pivots: list[int] = []
    while (unsettled := np.flatnonzero(stage < 0)).size:
        pool = unsettled[touching[unsettled]] if touching[unsettled].any() else unsettled
        length = np.linalg.norm(left[pool], axis=1)
        best = np.argmax(bounds[pool] / length)
        direction, edge = left[pool[best]] / length[best], bounds[pool[best]] / length[best]
        expected = truncated_moments(np.minimum([edge], 1e3), np.array([np.inf]))[0]
        along = left @ direction
        left -= np.outer(along, direction)
        bounds -= along * max(expected[0], edge)
        stage[(stage < 0) & (np.linalg.norm(left, axis=1) < _FLAT)] = len(pivots)
        pivots.append(pool[best])
    order = np.array(pivots + [i for i in range(len(walls)) if i not in pivots])
    return order, stage[order]
