"""What regions leave uncovered, cut into disjoint convex pieces.

Adding up the pieces keeps a tiny remainder accurate, where one minus the covered mass would not.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import logsumexp

from missbma.inference.arrays import Floats
from missbma.inference.hypotheses.constraints.mass import log_mass

Region: TypeAlias = tuple[Floats, Floats]

MAX_PIECES = 300
_DRAWS, _BATCHES = 2**15, 32


class Split(NamedTuple):
    """The log masses inside some region and outside all, each with the error of the log."""

    inside: float
    outside: float
    inside_error: float
    outside_error: float


def log_split(
    regions: Sequence[Region],
    mean: Floats,
    covariance: Floats,
    centre: Floats,
    rng: np.random.Generator,
) -> Split:
    """Split a normal's mass by regions that may overlap and whose walls pass near `centre`.

    The smaller side is integrated and the larger follows, so both keep their relative accuracy.
    """

    def total(parts: Sequence[list[Region] | None]) -> tuple[float, float] | None:
        if any(part is None for part in parts):
            return None
        pieces = [piece for part in parts for piece in part or ()]
        log, error = log_total(pieces, mean[None], covariance[None], np.inf, rng)
        return log[0], error[0]

    inside = total(
        [uncovered(regions[:i], centre, covariance, one) for i, one in enumerate(regions)]
    )
    if inside is not None and inside[0] < np.log(0.5):
        log, error = _rest(*inside)
        return Split(inside[0], log, inside[1], error)
    outside = total([uncovered(regions, centre, covariance)])
    if outside is None:
        return _counted(regions, mean, covariance, rng)
    log, error = _rest(*outside)
    return Split(log, outside[0], error, outside[1])


def _rest(log: float, error: float) -> tuple[float, float]:
    rest = np.log1p(-np.exp(log))
    return rest, error * np.exp(log - rest)


def uncovered(
    regions: Sequence[Region], centre: Floats, scale: Floats, within: Region | None = None
) -> list[Region] | None:
    """Cut up what lies `within` but in no region R x > r; None if that takes too many pieces.

    `centre` and `scale` only set the units in which a piece is judged to have no volume.
    """
    root = np.linalg.cholesky(scale)

    def solid(rows: Floats) -> bool:
        return _has_volume(rows[:, :-1] @ root, rows[:, -1] - rows[:, :-1] @ centre)

    pieces = [np.empty((0, len(centre) + 1)) if within is None else np.column_stack(within)]
    for region in sorted(map(np.column_stack, regions), key=len):
        remaining = []
        for piece in pieces:
            if not solid(np.vstack([piece, region])):
                remaining.append(piece)
                continue
            for wall in region:
                if solid(beyond := np.vstack([piece, -wall])):
                    remaining.append(beyond)
                    piece = np.vstack([piece, wall])
        pieces = remaining
        if len(pieces) > MAX_PIECES:
            return None
    return [(piece[:, :-1], piece[:, -1]) for piece in pieces]


def log_total(
    pieces: Sequence[Region], mean: Floats, scale: Floats, df: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The log mass of disjoint pieces under m distributions, and its error, as `log_mass`."""
    if not pieces:
        return np.full(len(mean), -np.inf), np.zeros(len(mean))
    logs, errors = np.stack(
        [log_mass(R[:0], r[:0], R, r, mean, scale, df, rng) for R, r in pieces], axis=1
    )
    total = logsumexp(logs, axis=0)
    # A sliver that no draw hit is negligible beside pieces that were hit.
    with np.errstate(invalid="ignore"):
        error = np.sqrt(np.nansum((np.exp(logs - total) * errors) ** 2, axis=0))
    return np.minimum(total, 0), np.where(np.isneginf(total), np.inf, error)


def _counted(
    regions: Sequence[Region], mean: Floats, covariance: Floats, rng: np.random.Generator
) -> Split:
    """Split by counting normal draws: for too many pieces.

    With no draw outside, that mass is only a bound, and so its error is infinite.
    """
    root, hits, total = np.linalg.cholesky(covariance), 0, _DRAWS * _BATCHES + 1
    for _ in range(_BATCHES):
        x = mean[:, None] + root @ rng.standard_normal((len(mean), _DRAWS))
        hits += np.all([(R @ x <= r[:, None]).any(axis=0) for R, r in regions], axis=0).sum()
    outside, error = np.log((hits + 0.5) / total), np.sqrt(1 / (hits + 0.5) - 1 / total)
    inside, inside_error = _rest(outside, error)
    return Split(inside, outside, inside_error, error if hits else np.inf)


def _has_volume(walls: Floats, bounds: Floats) -> bool:
    """Gordan's theorem: strict inequalities can all hold unless some average of them is 0 > 0."""
    from scipy.optimize import nnls

    rows = np.vstack([np.column_stack([walls, -bounds]), np.eye(walls.shape[1] + 1)[-1]])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    system = np.vstack([rows.T, np.ones(len(rows))])
    target = np.eye(len(system))[-1]
    weights, _ = nnls(system, target, maxiter=100 * len(rows))
    return bool(np.linalg.norm(system @ weights - target) > 1e-10)
