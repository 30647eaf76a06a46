"""Uncorrelated columns of unit size that span a design, so that its units cannot matter."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.responses.families.least_squares import SINGULAR


class Basis(NamedTuple):
    """``z = (x - centre) @ weights``, which has as many columns as x has rank."""

    z: Floats
    weights: Floats
    centre: Floats


def orthogonal_basis(x: Floats, centred: bool) -> Basis:
    """Span the last axis of `x`; if `centred`, only what a constant does not span."""
    rows = int(np.prod(x.shape[:-1]))
    columns = np.array(x.reshape(rows, x.shape[-1]).T, dtype=float, order="C")
    first = columns[:, 0].copy()
    constant = (columns == first[:, None]).all(axis=1)
    intercept = np.flatnonzero(constant & (first != 0))[: 0 if centred else 1]
    centre = np.zeros(len(columns))
    if centred or intercept.size:
        centre = np.where(constant, first, columns.mean(axis=1))
        centre[intercept] = 0
        columns -= centre[:, None]
    cross = columns @ columns.T / rows
    size = np.sqrt(np.diag(cross))
    size = np.where(size > 0, size, 1)
    spectrum, axes = np.linalg.eigh(cross / np.outer(size, size))
    kept = spectrum > SINGULAR
    weights = axes[:, kept] / np.sqrt(spectrum[kept]) / size[:, None]
    z = (weights.T @ columns).T.reshape(*x.shape[:-1], weights.shape[1])
    if intercept.size:
        weights[intercept] -= centre @ weights / first[intercept]
        centre = np.zeros_like(centre)
    return Basis(z, weights, centre)
