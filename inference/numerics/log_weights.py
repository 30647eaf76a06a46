"""Builds up the weights of a row's components, as logs by (row, component, draw)."""

import math

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.numerics import fastmath
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import add_scaled


def add_multinomial_logit(logs: Floats, x: Floats, dummies: Floats, logit: Floats) -> None:
    """Add the log probability of each component's level, given its regressors.

    `x` and `dummies` list the components of all rows in turn, and neighbours with equal `x` share
    the work. `logit` goes by regressor, level but the first, and draw. `logs` must be contiguous.
    """
    is_new = np.append(True, (x[1:] != x[:-1]).any(axis=1))
    scores, (top, total) = np.empty(logit.shape[1:]), np.empty((2, logit.shape[2]))
    x, dummies = np.ascontiguousarray(x), np.ascontiguousarray(dummies)
    _add_logits(logs.reshape(len(x), -1), x, dummies, is_new, logit, scores, top, total)


def normalise(logs: Floats, by_row: Floats, cost: Floats) -> None:
    """Turn logs + by_row[row, component] - cost[component, draw] into weights, in place."""
    _normalise(logs, by_row, np.ascontiguousarray(cost), *np.empty((2, logs.shape[2])))


@kernel
def _add_logits(
    logs: Floats,
    x: Floats,
    dummies: Floats,
    is_new: Bools,
    logit: Floats,
    scores: Floats,
    top: Floats,
    normaliser: Floats,
) -> None:
    for i in range(len(logs)):
        if is_new[i]:
            _write_scores(x[i], logit, scores)
            _write_log_normaliser(scores, top, normaliser)
        add_scaled(logs[i], -1.0, normaliser)
        for level in range(len(scores)):
            if dummies[i, level] != 0.0:
                add_scaled(logs[i], dummies[i, level], scores[level])


@kernel
def _write_scores(x: Floats, logit: Floats, scores: Floats) -> None:
    for level in range(len(scores)):
        _fill(scores[level], 0.0)
        for j in range(len(x)):
            if x[j] != 0.0:
                add_scaled(scores[level], x[j], logit[j, level])


@kernel
def _write_log_normaliser(scores: Floats, top: Floats, total: Floats) -> None:
    """Write log(1 + the sum of exp(score)) to `total`."""
    _fill(top, 0.0)
    for level in range(len(scores)):
        for draw in range(len(top)):
            top[draw] = max(top[draw], scores[level, draw])
    for draw in range(len(top)):
        total[draw] = fastmath.exp(-top[draw])
    for level in range(len(scores)):
        for draw in range(len(top)):
            total[draw] += fastmath.exp(scores[level, draw] - top[draw])
    for draw in range(len(top)):
        total[draw] = top[draw] + fastmath.log_ratio(total[draw], 1.0)


@kernel
def _normalise(logs: Floats, by_row: Floats, cost: Floats, top: Floats, total: Floats) -> None:
    rows, components, draws = logs.shape
    for row in range(rows):
        _fill(top, -math.inf)
        _fill(total, 0.0)
        for k in range(components):
            own, added = logs[row, k], by_row[row, k]
            for draw in range(draws):
                own[draw] += added - cost[k, draw]
                top[draw] = max(top[draw], own[draw])
        for k in range(components):
            own = logs[row, k]
            for draw in range(draws):
                own[draw] = fastmath.exp(own[draw] - top[draw])
                total[draw] += own[draw]
        for k in range(components):
            own = logs[row, k]
            for draw in range(draws):
                own[draw] /= total[draw]


@kernel
def _fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value
