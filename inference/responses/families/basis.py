"""Uncorrelated columns of unit size that span a design, so that its units cannot matter."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.responses.families.rank import whiten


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
    whitening = whiten(columns.T, x.reshape(columns.T.shape))
    weights = whitening.weights[:, ~whitening.null] * np.sqrt(rows)
    z = (weights.T @ columns).T.reshape(*x.shape[:-1], weights.shape[1])
    if intercept.size:
        weights[intercept] -= centre @ weights / first[intercept]
        centre = np.zeros_like(centre)
    return Basis(z, weights, centre)
