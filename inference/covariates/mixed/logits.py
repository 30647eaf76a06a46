"""The chain of multinomial logits, updated by Hamiltonian Monte Carlo under a fixed curvature."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.model import LOGIT_SD, MixedModel
from missbma.inference.numerics.compiled import kernel, leaf_kernel
from missbma.inference.numerics.linalg import add_scaled, dot, solve_transposed, solve_upper

_PRECISION = LOGIT_SD**-2
_NEWTON_STEPS = 50


class Logits(NamedTuple):
    """The logits of the discrete variables `first` up to `last`.

    Attributes
    ----------
    starts
        As in `MixedModel`.
    modes
        The matrix `logit` near its posterior mode.
    roots, root_starts
        For each variable in turn, the Cholesky factor of its curvature there, flattened.
    """

    starts: Ints
    first: int
    last: int
    modes: Floats
    roots: Floats
    root_starts: Ints


def prepare_logits(model: MixedModel, first: int, last: int) -> Logits:
    """Find the curvatures on a rough completion. They affect the mixing, never the target."""
    starts = model.starts
    modes, roots = np.zeros((starts[-1], starts[-1])), [np.zeros(0)]
    base = model.filled(model.borrowed_cells(np.random.default_rng(0)))
    _, kept, counts = np.unique(
        base[:, model.discrete[:last]], axis=0, return_index=True, return_counts=True
    )
    w = model.regressors(base[kept])
    for j in range(first, last):
        own = slice(starts[j], starts[j + 1])
        modes[: starts[j], own], curvature = _find_mode(w[:, : starts[j]], w[:, own], counts)
        roots.append(np.linalg.cholesky(curvature).T.ravel())
    root_starts = np.cumsum([len(root) for root in roots], dtype=np.int64)
    return Logits(starts, first, last, modes, np.concatenate(roots), root_starts)


def _find_mode(w: Floats, chosen: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """Run Newton's method with step halving. The prior keeps the mode finite under separation."""
    outcomes = np.column_stack([1 - chosen.sum(axis=1), chosen]) * counts[:, None]

    def evaluate(theta: Floats) -> tuple[float, Floats]:
        log_prob = log_softmax(np.column_stack([np.zeros(len(w)), w @ theta]), axis=1)
        value = (outcomes * log_prob).sum() - 0.5 * _PRECISION * (theta**2).sum()
        return value, np.exp(log_prob[:, 1:])

    theta, levels = np.zeros((w.shape[1], chosen.shape[1])), chosen.shape[1]
    for _ in range(_NEWTON_STEPS):
        value, prob = evaluate(theta)
        expected = counts[:, None] * prob
        spread = (np.sqrt(counts)[:, None, None] * w[..., None] * prob[:, None]).reshape(len(w), -1)
        curvature = _PRECISION * np.eye(theta.size) - spread.T @ spread
        for level in range(levels):
            curvature[level::levels, level::levels] += (w.T * expected[:, level]) @ w
        gradient = w.T @ (outcomes[:, 1:] - expected) - _PRECISION * theta
        step = np.linalg.solve(curvature, gradient.ravel()).reshape(theta.shape)
        if (step * gradient).sum() < 1e-3:
            break
        while evaluate(theta + step)[0] < value:
            step /= 2
        theta += step
    return theta, curvature


@leaf_kernel
def level_probabilities(starts: Ints, j: int, theta: Floats, row: Floats, prob: Floats) -> float:
    """Write the probabilities of variable j's later levels; return the log of the row's own."""
    levels = starts[j + 1] - starts[j]
    for level in range(levels):
        prob[level] = theta[0, level]
    for earlier in range(j):
        if row[earlier] > 0:
            place = starts[earlier] + int(row[earlier]) - 1
            for level in range(levels):
                prob[level] += theta[place, level]
    own, largest = prob[int(row[j]) - 1] if row[j] > 0 else 0.0, 0.0
    for level in range(levels):
        largest = max(largest, prob[level])
    total = math.exp(-largest)
    for level in range(levels):
        prob[level] = math.exp(prob[level] - largest)
        total += prob[level]
    for level in range(levels):
        prob[level] /= total
    return own - largest - math.log(total)


@leaf_kernel
def _log_posterior(
    starts: Ints, j: int, rows: Floats, counts: Floats, theta: Floats, gradient: Floats
) -> float:
    """Write the gradient too. The last row of `gradient` is room for the probabilities."""
    levels, value, prob = theta.shape[1], 0.0, gradient[-1]
    for place in range(len(theta)):
        for level in range(levels):
            value -= 0.5 * _PRECISION * theta[place, level] ** 2
            gradient[place, level] = -_PRECISION * theta[place, level]
    for i in range(len(rows)):
        if counts[i]:
            value += counts[i] * level_probabilities(starts, j, theta, rows[i], prob)
            if rows[i, j] > 0:
                prob[int(rows[i, j]) - 1] -= 1.0
            for earlier in range(-1, j):
                if earlier < 0 or rows[i, earlier] > 0:
                    place = 0 if earlier < 0 else starts[earlier] + int(rows[i, earlier]) - 1
                    for level in range(levels):
                        gradient[place, level] -= counts[i] * prob[level]
    return value


@kernel
def update_logits(
    logits: Logits, rows: Floats, counts: Floats, logit: Floats, rng: np.random.Generator
) -> None:
    """Follow one trajectory for each variable, given rows of level codes and their counts."""
    starts = logits.starts
    for j in range(logits.first, logits.last):
        levels = starts[j + 1] - starts[j]
        size, at = starts[j] * levels, logits.root_starts[j - logits.first]
        root = logits.roots[at : at + size * size].reshape((size, size))
        position, force = np.zeros(size), np.zeros(size + levels)
        theta, gradient = position.reshape((-1, levels)), force.reshape((-1, levels))
        momentum = np.zeros(size)
        for i in range(size):
            position[i] = logit[i // levels, starts[j] + i % levels]
            momentum[i] = rng.standard_normal()
        # A short step now and then gets past places that curve more sharply than the mode.
        steps = int(1.5 * size**0.25) + 1
        step = 2.0 * math.sqrt(rng.random()) / steps
        gain = 0.5 * dot(momentum, momentum)
        for leap in range(steps + 1):
            value = _log_posterior(starts, j, rows, counts, theta, gradient)
            solve_transposed(root, force, size)
            add_scaled(momentum, step if 0 < leap < steps else 0.5 * step, force)
            if leap == 0:
                gain -= value
            if leap == steps:
                gain += value - 0.5 * dot(momentum, momentum)
            else:
                for i in range(size):
                    force[i] = momentum[i]
                solve_upper(root, force, size)
                add_scaled(position, step, force)
        if math.log(1.0 - rng.random()) < gain:
            for i in range(size):
                logit[i // levels, starts[j] + i % levels] = position[i]
