"""The weight and the posterior of single models."""

import math
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import dot, solve_upper
from missbma.inference.responses.robust.null_mixture import Geometry, choose_prior, log_bayes_factor
from missbma.inference.responses.robust.trimming import cooks_distances, orthogonalise, trim_rows
from missbma.inference.search.space import ModelSpace
from missbma.inference.selection.problem import Problem

_VALUES_AT_ONCE = 1_000_000
_LEAST_RESIDUAL = 1e-14


class Rule(NamedTuple):
    """How many rows each model trims, and the g that it keeps if it can."""

    rows: int
    g: float


class Target(NamedTuple):
    """A complete table and its priors. `columns` holds the regression's columns and y, as rows."""

    columns: Floats
    k0: int
    space: ModelSpace
    rule: Rule

    @classmethod
    def of(cls, problem: Problem, rule: Rule, cells: Floats | None = None) -> "Target":
        """Take the rows with a response, completed by a sampler's `cells`."""
        data = problem.data
        table = data.table if cells is None else problem.completed_table(cells)
        used = table[np.ix_(data.responded, np.r_[: data.width, -1])]
        return cls(np.ascontiguousarray(used.T), data.k0, problem.space, rule)

    @property
    def batch(self) -> int:
        """How many models' `Posteriors` to hold at once."""
        width, n = self.columns.shape
        return max(_VALUES_AT_ONCE // (width**2 + 2 * n), 1)


class Posteriors(NamedTuple):
    """By model, on the standardised scale. A model with no prior mass has log weight -inf.

    sigma^2 is `squares` over a chi-squared variable, and the coefficients given sigma are
    `mean + sigma * root @ z` with z standard normal. `trimmed` and `distance` are by row.
    """

    log_weight: Floats
    g: Floats
    squares: Floats
    mean: Floats
    root: Floats
    trimmed: Floats
    distance: Floats


def no_posteriors(target: Target, models: int = 0) -> Posteriors:
    """Allocate room."""
    width, n = len(target.columns) - 1, target.columns.shape[1]
    shapes = (), (), (), (width,), (width, width), (n,), (n,)
    return Posteriors(*(np.zeros((models, *shape)) for shape in shapes))


def posteriors(target: Target, models: Bools | Ints) -> Posteriors:
    """Fit each row of `models`."""
    found = no_posteriors(target, len(models))
    _fit_each(target, np.array(models, np.int8, order="C"), found.log_weight, found)
    return found


def log_weights(target: Target, models: Bools | Ints) -> Floats:
    """Return each model's log prior weight plus its log Bayes factor against the null model."""
    found = np.empty(len(models))
    _fit_each(target, np.array(models, np.int8, order="C"), found, no_posteriors(target))
    return found


@kernel
def _fit_each(target: Target, models: Ints, log_weight: Floats, out: Posteriors) -> None:
    for i in range(len(models)):
        log_weight[i] = fit_model(target, models[i], out, i)


@kernel
def _log_prior(space: ModelSpace, gamma: Ints) -> float:
    size, columns, total = 0, 0, 0.0
    for term in range(len(gamma)):
        if gamma[term]:
            for parent in space.parents[term]:
                if parent >= 0 and not gamma[parent]:
                    return -math.inf
            size += 1
            columns += space.starts[term + 1] - space.starts[term]
            total += space.log_term_weight[term]
    return total + space.log_size_weight[size] if columns <= space.max_columns else -math.inf


@kernel
def _gather(target: Target, gamma: Ints) -> tuple[Ints, Floats]:
    """Return the positions of a model's columns, and a copy of those columns and y."""
    starts, size = target.space.starts, target.k0
    used = np.arange(len(target.columns))
    for term in range(len(gamma)):
        if gamma[term]:
            for column in range(starts[term], starts[term + 1]):
                used[size] = target.k0 + column
                size += 1
    used[size] = len(target.columns) - 1
    basis = np.empty((size + 1, target.columns.shape[1]))
    for j in range(size + 1):
        source = target.columns[used[j]]
        for row in range(len(source)):
            basis[j, row] = source[row]
    return used[:size], basis


@kernel
def fit_model(target: Target, gamma: Ints, out: Posteriors, i: int) -> float:
    """Return a model's log weight, and write its posterior to row i of `out` if there is one."""
    log_prior = _log_prior(target.space, gamma)
    if log_prior == -math.inf:
        return log_prior
    used, basis = _gather(target, gamma)
    size, k0, n = len(used), target.k0, basis.shape[1]
    upper = np.zeros((size, size + 1))
    if not orthogonalise(basis, upper):
        return -math.inf
    rss = max(dot(basis[size], basis[size]), _LEAST_RESIDUAL * n)
    distance, trimmed = cooks_distances(basis, rss), np.zeros(n)
    robust, mean = trim_rows(basis, distance, target.rule.rows, trimmed), np.empty(size)
    for j in range(size):
        mean[j] = upper[j, size]
        robust[j] += mean[j]

    b, b_rob = mean[k0:], robust[k0:]
    s0 = rss + dot(b, b)
    at = Geometry(
        dot(b, b) / s0, dot(b, b_rob) / s0, dot(b_rob, b_rob) / s0, rss / s0,
        float(size - k0), float(n - k0), log_prior - target.space.log_size_weight[0],
    )  # fmt: skip
    g, of_plain, of_robust = choose_prior(at, target.rule.g)
    moved = 0.0
    for j in range(k0, size):
        mean[j] = of_plain * mean[j] + of_robust * robust[j]
        moved += (mean[j] - upper[j, size]) ** 2

    if i < len(out.g):
        out.g[i], out.squares[i] = g, rss + (1 + g) * moved
        for row in range(n):
            out.trimmed[i, row], out.distance[i, row] = trimmed[row], distance[row]
        _write_coefficients(upper, used, k0, mean, out, i)
    return log_prior + log_bayes_factor(at, g, moved / s0)


@kernel
def _write_coefficients(
    upper: Floats, used: Ints, k0: int, mean: Floats, out: Posteriors, i: int
) -> None:
    """Leave the orthonormal basis, where the variances are 1 if forced and g / (1 + g) if free."""
    size = len(used)
    solve_upper(upper, mean, size)
    for j in range(size):
        out.mean[i, used[j]] = mean[j]
        column = np.zeros(j + 1)
        column[j] = 1.0 if j < k0 else math.sqrt(out.g[i] / (1 + out.g[i]))
        solve_upper(upper, column, j + 1)
        for entry in range(j + 1):
            out.root[i, used[entry], used[j]] = column[entry]
