"""The mass of a polygon under a spherical normal or t, by quadrature over directions.

Along a ray from the centre the mass between two radii is explicit. As a function of the angle it
is smooth between corners, feet of perpendiculars and the walls' own directions, and it peaks only
there. A tanh-sinh rule crowds its nodes at just those points.
"""

import numpy as np
from scipy.special import expit, logsumexp

from missbma.inference.arrays import Floats
from missbma.inference.hypotheses.constraints.line import log_difference

_STEP = 1 / 24
_GRID = np.arange(-75, 76) * _STEP
_NODES = expit(np.pi * np.sinh(_GRID))
_WEIGHTS = _STEP * np.cosh(_GRID) * _NODES * _NODES[::-1] / 2


def log_polygon(walls: Floats, bounds: Floats, df: float) -> Floats:
    """log P(walls @ z > bounds), for walls (m, rows, 2) and bounds (m, rows)."""
    x, y = walls[..., 0], walls[..., 1]
    i, j = np.triu_indices(walls.shape[1], 1)
    side = np.sign(x[:, i] * y[:, j] - x[:, j] * y[:, i])
    corners = np.arctan2(
        side * (x[:, i] * bounds[:, j] - x[:, j] * bounds[:, i]),
        side * (bounds[:, i] * y[:, j] - bounds[:, j] * y[:, i]),
    )
    normal = np.arctan2(y, x)
    cuts = np.hstack([corners, normal, normal + np.pi / 2, normal - np.pi / 2]) % (2 * np.pi)
    cuts.sort(axis=1)
    total = np.full(len(walls), -np.inf)
    for start, width in zip(cuts.T, np.diff(cuts, append=cuts[:, :1] + 2 * np.pi).T, strict=True):
        angle = start[:, None] + width[:, None] * _NODES
        speed = walls @ np.stack([np.cos(angle), np.sin(angle)], axis=1)
        with np.errstate(all="ignore"):
            radius = bounds[..., None] / speed
            enter = np.where(speed > 0, radius, 0).max(axis=1).clip(0)
            leave = np.where(speed < 0, radius, np.inf).min(axis=1).clip(0)
            ray = log_difference(_log_beyond(enter, df), _log_beyond(leave, df))
            total = np.logaddexp(total, logsumexp(ray + np.log(_WEIGHTS), axis=1) + np.log(width))
    return total


def _log_beyond(radius: Floats, df: float) -> Floats:
    return -(radius**2) / 2 if np.isinf(df) else -df / 2 * np.log1p(radius**2 / df)
