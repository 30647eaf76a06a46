"""The law of a row's gaps given its observed variables, under each draw of the mixed model."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.conditional import GapConditional
from missbma.inference.covariates.mixed.variables import BaseVariables

MOST_COMBINATIONS = 256
"""Of the levels of a row's missing discrete variables. More are sampled instead of summed."""
_BURN_IN = 10


class Parameters(NamedTuple):
    """Draws of `logit`, `slopes` and `Sigma`, along the first axis."""

    logit: Floats
    slopes: Floats
    covariance: Floats


def combinations(model: BaseVariables, missing: Bools) -> int | None:
    """Count the ways to fill the discrete gaps, or return None if they are too many to list."""
    levels = model.levels[missing[model.discrete]].tolist()
    count = math.prod(levels)
    return count if count <= MOST_COMBINATIONS or len(levels) == 1 else None


class Conditional:
    """One pattern of gaps. Rows are shaped (draw or 1, row, completion, variable).

    The discrete gaps are summed over or sampled. Given them, the continuous ones are normal.
    """

    def __init__(
        self, model: BaseVariables, draws: Parameters, missing: Bools, unknown: Ints
    ) -> None:
        """`unknown` lists the missing continuous variables, in the order wanted of `root`."""
        self.model, self.logit = model, draws.logit
        self.absent = np.flatnonzero(missing[model.discrete])
        self.seen = np.flatnonzero(~missing[model.continuous])
        self.unseen = np.searchsorted(model.continuous, unknown)
        law = GapConditional.of(np.linalg.inv(draws.covariance), self.unseen, self.seen)
        observed = np.linalg.cholesky(draws.covariance[:, self.seen[:, None], self.seen])
        self.slopes, self.passed = draws.slopes, law.slopes
        self.whiten = np.linalg.inv(observed).swapaxes(1, 2)
        self.root = np.linalg.cholesky(law.covariance) * model.scale[self.unseen, None]
        """The Cholesky factor of the unknown variables' covariance, in the user's units."""

    def summed(self, base: Floats) -> tuple[Floats, Floats]:
        """Complete the discrete variables in every way. Return the rows and their probabilities."""
        levels = self.model.levels[self.absent].tolist()
        codes = np.indices(levels).reshape(len(levels), math.prod(levels)).T
        rows = np.repeat(base[None, :, None], len(codes), axis=2)
        rows[..., self.model.discrete[self.absent]] = codes
        first = self.absent.min(initial=len(self.model.discrete))
        return rows, softmax(self._log_joint(rows, first), axis=-1)

    def sampled(self, base: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Like `summed`, with `count` sweeps of a Gibbs sampler for each draw and row."""
        model, starts = self.model, self.model.starts
        state = np.tile(np.nan_to_num(base)[None, :, None], (len(self.slopes), 1, 1, 1))
        for j in self.absent:
            scores = self._scores(self._regressors(state), starts[j], starts[j + 1])
            state[..., 0, model.discrete[j]] = _choose(scores[:, :, 0], rng)
        sweeps = []
        for _ in range(_BURN_IN + count):
            for j in self.absent:
                options = np.repeat(state, model.levels[j], axis=2)
                options[..., model.discrete[j]] = np.arange(model.levels[j])
                state[..., 0, model.discrete[j]] = _choose(self._log_joint(options, int(j)), rng)
            sweeps.append(state.copy())
        rows = np.concatenate(sweeps[_BURN_IN:], axis=2)
        return rows, np.full(rows.shape[:-1], 1 / count)

    def mean(self, rows: Floats) -> Floats:
        """Return the mean of the unknown continuous variables, in the user's units."""
        w = self._regressors(rows)
        z = _times(w, self.slopes[..., self.unseen]) + _times(self._errors(rows, w), self.passed)
        return z * self.model.scale[self.unseen] + self.model.center[self.unseen]

    def _log_joint(self, rows: Floats, first: int) -> Floats:
        """Of the discrete variables from `first` on and the observed continuous ones, unscaled."""
        w, starts = self._regressors(rows), self.model.starts
        total = -0.5 * (_times(self._errors(rows, w), self.whiten) ** 2).sum(axis=-1)
        for start, end in zip(starts[first:-1], starts[first + 1 :], strict=True):
            scores = self._scores(w, start, end)
            chosen = (scores[..., 1:] * np.clip(w[..., start:end], 0, 1)).sum(axis=-1)
            total += chosen - np.logaddexp.reduce(scores, axis=-1)
        return total

    def _scores(self, w: Floats, start: int, end: int) -> Floats:
        scores = _times(w[..., :start], self.logit[:, :start, start:end])
        return np.concatenate([np.zeros_like(scores[..., :1]), scores], axis=-1)

    def _errors(self, rows: Floats, w: Floats) -> Floats:
        z = self.model.standardised(rows)[..., self.seen]
        return z - _times(w, self.slopes[..., self.seen])

    def _regressors(self, rows: Floats) -> Floats:
        # In a new row, a number that took two values in training may have a fractional code.
        w, two = self.model.regressors(rows), self.model.levels == 2
        w[..., self.model.starts[:-1][two]] = rows[..., self.model.discrete[two]]
        return w


def _times(rows: Floats, matrices: Floats) -> Floats:
    """Multiply each draw's rows by its matrix."""
    draws, count, completions, width = rows.shape
    product = rows.reshape(draws, count * completions, width) @ matrices
    return product.reshape(len(matrices), count, completions, matrices.shape[-1])


def _choose(log_weights: Floats, rng: np.random.Generator) -> Ints:
    """Draw an index along the last axis, with the same random numbers for every row."""
    return (log_weights + rng.gumbel(size=(len(log_weights), 1, log_weights.shape[-1]))).argmax(-1)
