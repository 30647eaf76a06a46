"""The mass of a polyhedron: Genz's separation of variables with Botev's minimax tilting.

Each coordinate is drawn from a shifted normal, cut to the interval that the earlier ones leave.
Any shift gives an unbiased estimate; the minimax one keeps its relative error small in the tails.
"""

import numpy as np
from scipy.special import gammaincinv, logsumexp

from missbma.inference.arrays import Floats, Ints
from missbma.inference.hypotheses.constraints.line import truncated_draw, truncated_moments

REPLICATES = 16
_TARGET = 5e-4
_MOST_POINTS = 2**13
_BATCH = 2**16


def nearest_point(walls: Floats, bounds: Floats) -> tuple[Floats, Floats]:
    """The shortest z with walls @ z >= bounds, and how hard each wall pushes on it."""
    from scipy.optimize import nnls

    size = max(bounds.max(), 1.0)
    system = np.vstack([walls.T, bounds / size])
    push, _ = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(walls))
    return size * (push @ walls) / max(1 - push @ system[-1], 1e-12), push


def log_polyhedron(
    walls: Floats, bounds: Floats, stage: Ints, df: float, batch: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """log P(walls @ z > bounds) and its standard error, for spherical z.

    `walls` is (m, rows, rank) and starts with a lower triangle; row i ends in column `stage[i]`.
    The budget of points is shared with others, `batch` problems in all.
    """
    from scipy.stats import qmc

    m, _, rank = walls.shape
    nearest = np.zeros((m, rank))
    typical = np.ones((m, 1))
    if np.isfinite(df):
        nearest = np.array([nearest_point(*one)[0] for one in zip(walls, bounds, strict=True)])
        typical = np.sqrt(df / (df + (nearest**2).sum(1, keepdims=True)))
    shift = _minimax_shift(walls, bounds * typical, stage)
    # Problems in a batch are averaged later, so each needs fewer points, but its own scrambling.
    count, most = (
        2 ** max(4, int(np.log2(max(total // batch, 1)))) for total in (512, _MOST_POINTS)
    )
    engine = qmc.Sobol(rank, bits=30, seed=rng)
    masks = rng.integers(2**30, size=(rank, m, REPLICATES, 1))
    sums = np.full((m, REPLICATES), -np.inf)
    while True:
        points = (engine.random(count).T * 2**30).astype(np.int64)[:, None, None]
        step = max(1, _BATCH // (REPLICATES * count))
        for part in (slice(i, i + step) for i in range(0, m, step)):
            uniform = ((points ^ masks[:, part]) + 0.5).reshape(rank, -1, REPLICATES * count)
            uniform /= 2**30
            spread, weight = _spread(uniform[-1], typical[part], df)
            tilt = shift[part, :, None] + nearest[part, :, None] * (spread - typical[part])[:, None]
            limits = bounds[part, :, None] * spread[:, None]
            weight = weight + _log_weights(walls[part], limits, stage, tilt, uniform)
            new = logsumexp(weight.reshape(-1, REPLICATES, count), axis=2)
            sums[part] = np.logaddexp(sums[part], new)
        count = engine.num_generated
        mean = logsumexp(sums, axis=1) - np.log(REPLICATES)
        with np.errstate(invalid="ignore"):
            error = np.exp(sums - mean[:, None]).std(axis=1, ddof=1) / np.sqrt(REPLICATES)
        error[np.isneginf(mean)] = np.inf
        if error.max() < _TARGET or count >= most:
            return mean - np.log(count), error


def _spread(uniform: Floats, typical: Floats, df: float) -> tuple[Floats, Floats]:
    """Draw a t's divisor, shrunk to the values that reach the region, with its log weight."""
    if np.isinf(df):
        return typical, np.zeros_like(typical)
    half = gammaincinv(df / 2, uniform)
    return typical * np.sqrt(2 * half / df), df * np.log(typical) + half * (1 - typical**2)


def _log_weights(
    walls: Floats, bounds: Floats, stage: Ints, shift: Floats, uniform: Floats
) -> Floats:
    rank, m, count = uniform.shape
    z, weight = np.zeros((m, rank, count)), np.zeros((m, count))
    for j in range(rank):
        rows = stage == j
        slope = walls[:, rows, j, None]
        edge = (bounds[:, rows] - walls[:, rows, :j] @ z[:, :j]) / slope
        tilt = shift[:, j] if j < rank - 1 else 0.0
        low = np.where(slope > 0, edge, -np.inf).max(axis=1) - tilt
        high = np.where(slope < 0, edge, np.inf).min(axis=1) - tilt
        draw, mass = truncated_draw(low, high, uniform[j])
        z[:, j] = draw + tilt
        weight += mass - tilt * (draw + tilt / 2)
    return weight


def _minimax_shift(walls: Floats, bounds: Floats, stage: Ints) -> Floats:
    """Solve the saddle-point equations of the box that the triangle and its parallels form.

    With G the triangle scaled to a unit diagonal, they say that e is the mean of a standard normal
    in the box moved by -(G G' - I) e. The shift is then (G' - I) e.
    """
    m, _, rank = walls.shape
    unit = walls[:, :rank] / np.einsum("mjj->mj", walls[:, :rank])[..., None]
    low, high = np.full((m, rank), -np.inf), np.full((m, rank), np.inf)
    for i, j in enumerate(stage):
        slope = walls[:, i, j]
        if np.allclose(walls[0, i] / slope[0], unit[0, j]):
            side, tighter = (low, np.maximum) if slope[0] > 0 else (high, np.minimum)
            side[:, j] = tighter(side[:, j], bounds[:, i] / slope)
    coupling = unit @ unit.swapaxes(1, 2) - np.eye(rank)
    excess, best, least = np.zeros((m, rank)), np.zeros((m, rank)), np.full(m, np.inf)
    with np.errstate(all="ignore"):
        for _ in range(50):
            moved = np.einsum("mij,mj->mi", coupling, excess)
            mean, variance = truncated_moments(low - moved, high - moved)
            miss = np.abs(mean - excess).max(axis=1)
            better = miss < least
            best[better], least[better] = excess[better], miss[better]
            if least.max() < 1e-5:
                break
            jacobian = np.eye(rank) + np.nan_to_num(1 - variance)[..., None] * coupling
            excess += np.linalg.solve(jacobian, np.nan_to_num(mean - excess)[..., None])[..., 0]
    return np.einsum("mji,mj->mi", unit, best) - best
