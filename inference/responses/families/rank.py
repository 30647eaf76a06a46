"""The rank of columns, whatever their origin and units.

Products and powers of a variable far from 0, such as a calendar year, are almost collinear
without being so. Their cross-products lose the difference, and a QR decomposition keeps it.
"""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats

SINGULAR = 1e-12
"""Unit-length columns are collinear if their cross product has an eigenvalue below this."""

_CLEAR = 1e-8
_ROUNDING = 3e-14
_NARROW = 0.1


class Whitening(NamedTuple):
    """``x @ weights`` is orthonormal, but for the `null` directions, in which x does not vary.

    `axes` has the same directions for columns of unit length.
    """

    weights: Floats
    null: Bools
    axes: Floats


def whiten(x: Floats, uncentred: Floats) -> Whitening:
    """Decompose x (..., n, k), which is `uncentred` less any means.

    If a column is far from 0, a direction is null only if rounding can explain it.
    """
    cross, k = x.mT @ x, x.shape[-1]
    length = np.sqrt(np.diagonal(cross, axis1=-2, axis2=-1))[..., None]
    length = np.where(length > 0, length, 1)
    spectrum, axes = np.linalg.eigh(cross / length / length.mT)
    if (spectrum > _CLEAR).all():
        return Whitening(axes / length / np.sqrt(spectrum)[..., None, :], spectrum <= 0, axes)
    triangle = np.zeros_like(cross)
    triangle[..., : min(x.shape[-2], k), :] = np.linalg.qr(x / length.mT, mode="r")
    _, sizes, rows = np.linalg.svd(triangle)
    reach = (
        np.linalg.norm(uncentred, axis=-2)[..., None]
        * np.asarray(x.any(axis=-2))[..., None]
        / length
    )
    floor = _ROUNDING * np.maximum(np.linalg.norm(reach * rows.mT, axis=-2), 1)
    floor = np.maximum(floor, np.sqrt(SINGULAR) * ~_is_far_from_zero(uncentred)[..., None])
    weights = rows.mT / length / np.maximum(sizes, floor)[..., None, :]
    return Whitening(weights, sizes <= floor, rows.mT)


def _is_far_from_zero(x: Floats) -> Bools:
    """Tell whether some column, where it is not 0, varies by little of its size."""
    size = np.abs(x)
    high, low = size.max(axis=-2, initial=0), size.min(axis=-2, where=x != 0, initial=np.inf)
    return np.asarray(((low < (1 - _ROUNDING) * high) & (low > (1 - _NARROW) * high)).any(axis=-1))
