"""The t distributions of a regression's coefficients under the prior 1 / sigma^2.

Least squares is held as the triangle R of the QR decomposition of [X | y]: its last diagonal
entry is the root of the residual sum of squares.
"""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints

_SINGULAR = 1e-7
_ATTEMPTS = 200


class Student(NamedTuple):
    """Multivariate t distributions along a leading axis."""

    mean: Floats
    scale: Floats
    df: float


class Training(NamedTuple):
    """The components of an expected-posterior prior, and of the posterior that it gives."""

    prior: Student
    posterior: Student
    log_weight: Floats


def fractional_prior(posterior: Student, rows: float) -> Student:
    """The posterior that the likelihood gives when a power leaves it the weight of `rows` rows.

    The power cancels between RSS and X'X, so only the degrees of freedom change.
    """
    df = rows - posterior.mean.shape[-1]
    return Student(posterior.mean, posterior.scale * posterior.df / df, df)


def weighted_prior(x: Floats, y: Floats, weights: Floats, rows: float) -> Student:
    """Like `fractional_prior`, with each row's power proportional to its weight."""
    table = np.sqrt(weights)[:, None] * np.column_stack([x, y])
    return student(np.asarray(np.linalg.qr(table, mode="r")), rows)


def student(triangle: Floats, rows: float) -> Student:
    """The coefficients given `rows` rows: t(b, RSS / df * (X'X)^-1, df)."""
    inverse = np.linalg.inv(triangle[..., :-1, :-1])
    df = rows - inverse.shape[-1]
    mean = (inverse @ triangle[..., :-1, -1:])[..., 0]
    return Student(mean, triangle[..., -1:, -1:] ** 2 / df * (inverse @ inverse.mT), df)


def log_marginal(triangle: Floats, rows: int) -> Floats:
    """The log of |X'X|^(-1/2) RSS^(-df/2): the marginal likelihood, up to a constant."""
    logs = np.log(np.abs(np.diagonal(triangle, axis1=-2, axis2=-1)))
    return -logs[..., :-1].sum(axis=-1) - (rows - logs.shape[-1] + 1) * logs[..., -1]


def training(table: Floats, count: int, rng: np.random.Generator) -> Training | None:
    """Draw `count` minimal training samples from the rows of [X | y]; None if too few exist.

    The prior is the equal mixture of the samples' posteriors. The data update each component, and
    weigh it by how well it predicts them.
    """
    rows, size = table.shape
    # In these coordinates the whole table's Gram matrix is I, so one tolerance suits any units.
    basis, whole = np.linalg.qr(table)
    parts, regular = [], 0
    for _ in range(_ATTEMPTS):
        part = np.linalg.qr(basis[_subsets(rows, size, count, rng)], mode="r")
        pivots = np.abs(np.diagonal(part, axis1=1, axis2=2))
        parts.append(part[pivots.min(axis=1) > _SINGULAR / np.sqrt(rows)])
        if (regular := regular + len(parts[-1])) >= count:
            break
    else:
        return None
    alone = np.concatenate(parts)[:count]
    joined = np.linalg.cholesky(np.eye(size) + alone.mT @ alone).mT
    return Training(
        student(alone @ whole, size),
        student(joined @ whole, rows + size),
        log_marginal(joined, rows + size) - log_marginal(alone, size),
    )


def _subsets(rows: int, size: int, count: int, rng: np.random.Generator) -> Ints:
    """Uniform subsets by Floyd's algorithm, at a cost that does not grow with `rows`."""
    chosen = np.empty((count, size), dtype=int)
    for j, last in enumerate(range(rows - size, rows)):
        pick = rng.integers(last + 1, size=count)
        chosen[:, j] = np.where((chosen[:, :j] == pick[:, None]).any(axis=1), last, pick)
    return chosen
