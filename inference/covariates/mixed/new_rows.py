"""The law of a row's gaps given its observed variables, under each draw of the mixed model."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.mixed.levels import Group
from missbma.inference.covariates.mixed.variables import BaseVariables

MOST_COMBINATIONS = 256
"""Of the levels of a row's missing discrete variables. More are sampled instead of summed."""
_BURN_IN = 10
_CONFLICT = 1e4
"""What a contradicted cell costs in log weight. Every option may have some, in a new row."""


class Parameters(NamedTuple):
    """Draws of `logit`, `slopes` and `Sigma`, along the first axis."""

    logit: Floats
    slopes: Floats
    covariance: Floats

    def joint_precision(self) -> Floats:
        """Return P, with its draws last: given w, z has density exp(-u'Pu / 2) at u = (w, z)."""
        draws, size = self.covariance.shape[:2]
        errors = np.hstack([-self.slopes, np.broadcast_to(np.eye(size), (draws, size, size))])
        joint = errors @ np.linalg.inv(self.covariance) @ errors.swapaxes(1, 2)
        return np.ascontiguousarray(np.moveaxis(joint, 0, -1))


def combinations(model: BaseVariables, missing: Bools) -> int | None:
    """Count the ways to fill the discrete gaps, or return None if they are too many to list."""
    sizes = [len(group.options) for group in _absent(model, missing)]
    count = math.prod(sizes)
    return count if count <= MOST_COMBINATIONS or len(sizes) == 1 else None


class Completions:
    """Every way to fill the discrete gaps of one pattern."""

    def __init__(self, model: BaseVariables, missing: Bools) -> None:
        self.missing, self.absent = missing, _absent(model, missing)
        self.first = min((_ranks(model, group).min() for group in self.absent), default=math.inf)
        """The rank in the chain from which the variables' probabilities depend on the gaps."""

    @cached_property
    def chosen(self) -> Ints:
        """Each group's option, by completion. Those early in the chain change most slowly."""
        sizes = [len(group.options) for group in self.absent]
        return np.indices(sizes).reshape(len(sizes), math.prod(sizes))

    def of(self, base: Floats) -> tuple[Floats, Floats]:
        """Return the rows by completion, and the log weights that their contradictions leave."""
        rows = np.repeat(base[:, None], self.chosen.shape[1], axis=1)
        log_weights = np.zeros(rows.shape[:2])
        for group, own in zip(self.absent, self.chosen, strict=True):
            self.fill(rows, group, own)
            log_weights -= _CONFLICT * group.conflicts(base)[:, own]
        return rows, log_weights

    def fill(self, rows: Floats, group: Group, options: Ints) -> None:
        """Put these options in a group's gaps."""
        gaps = self.missing[group.members]
        rows[..., group.members[gaps]] = group.options[:, gaps][options]


def regressors(model: BaseVariables, rows: Floats) -> Floats:
    """Return w. In a new row, a number that took two values in training may have a code between."""
    w, two = model.regressors(rows), model.levels == 2
    w[..., model.starts[:-1][two]] = rows[..., model.discrete[two]]
    return w


def _absent(model: BaseVariables, missing: Bools) -> list[Group]:
    """List the groups with gaps, in the order of the chain."""
    groups = [group for group in model.groups if missing[group.members].any()]
    return sorted(groups, key=lambda group: _ranks(model, group).min())


def _ranks(model: BaseVariables, group: Group) -> Ints:
    return model.rank[np.isin(model.discrete, group.members)]


class Conditional:
    """One pattern of gaps. Rows are shaped (draw or 1, row, completion, variable).

    The discrete gaps are summed over or sampled. Given them, the continuous ones are normal.
    """

    def __init__(
        self, model: BaseVariables, draws: Parameters, missing: Bools, unknown: Ints
    ) -> None:
        """`unknown` lists the missing continuous variables, in the order wanted of `root`."""
        self.model, self.logit = model, draws.logit
        self.completions = Completions(model, missing)
        self.seen = np.flatnonzero(~missing[model.continuous])
        self.unseen = np.searchsorted(model.continuous, unknown)
        order, count = np.concatenate([self.seen, self.unseen]), len(self.seen)
        lower = np.linalg.cholesky(draws.covariance[:, order[:, None], order])
        self.slopes = draws.slopes
        self.whiten = np.linalg.inv(lower[:, :count, :count]).swapaxes(1, 2)
        self.passed = self.whiten @ lower[:, count:, :count].swapaxes(1, 2)
        self.root = lower[:, count:, count:] * model.scale[self.unseen, None]
        """The Cholesky factor of the unknown variables' covariance, in the user's units."""

    def summed(self, base: Floats) -> tuple[Floats, Floats]:
        """Complete the discrete variables in every way. Return the rows and their probabilities."""
        rows, log_weights = self.completions.of(base)
        log_weights = log_weights + self._log_joint(rows[None], self.completions.first)
        return rows[None], softmax(log_weights, axis=-1)

    def sampled(self, base: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Like `summed`, with `count` sweeps of a Gibbs sampler for each draw and row."""
        state = np.tile(np.nan_to_num(base)[None, :, None], (len(self.slopes), 1, 1, 1))
        absent, sweeps = self.completions.absent, []
        # Every row has the same noise, and a draw's is the same however the draws are split up.
        ends = np.cumsum([len(group.options) for group in absent])
        gumbel = rng.gumbel(size=(len(state), 1 + _BURN_IN + count, ends[-1]))
        for sweep in range(gumbel.shape[1]):
            noises = np.split(gumbel[:, sweep, None], ends[:-1], axis=-1)
            for group, noise in zip(absent, noises, strict=True):
                options, ranks = (
                    np.repeat(state, len(group.options), axis=2),
                    _ranks(self.model, group),
                )
                self.completions.fill(options, group, np.arange(len(group.options)))
                # The first pass draws each group from its own logits alone.
                log = (
                    self._log_joint(options, ranks.min())
                    if sweep
                    else self._log_levels(options, ranks)
                )
                chosen = (log - _CONFLICT * group.conflicts(base) + noise).argmax(axis=-1)
                self.completions.fill(state[:, :, 0], group, chosen)
            sweeps.append(state.copy())
        rows = np.concatenate(sweeps[-count:], axis=2)
        return rows, np.full(rows.shape[:-1], 1 / count)

    def mean(self, rows: Floats) -> Floats:
        """Return the mean of the unknown continuous variables, shifted, in the user's units."""
        w = regressors(self.model, rows)
        z = _times(w, self.slopes[..., self.unseen]) + _times(self._errors(rows, w), self.passed)
        return (
            z * self.model.scale[self.unseen]
            + (self.model.center + self.model.shift[self.model.continuous])[self.unseen]
        )

    def _log_joint(self, rows: Floats, first: float) -> Floats:
        """Of the discrete variables from rank `first` on and the observed numbers, unscaled."""
        errors = _times(self._errors(rows, regressors(self.model, rows)), self.whiten)
        rank = self.model.rank
        return self._log_levels(rows, rank[rank >= first]) - 0.5 * (errors**2).sum(axis=-1)

    def _log_levels(self, rows: Floats, ranks: Ints) -> Floats:
        w, starts, total = regressors(self.model, rows), self.model.starts, np.zeros(1)
        for j in np.flatnonzero(np.isin(self.model.rank, ranks)):
            own = slice(starts[j], starts[j + 1])
            scores = _times(w, self.logit[:, :, own])
            chosen = (scores * np.clip(w[..., own], 0, 1)).sum(axis=-1)
            total = total + chosen - np.logaddexp.reduce(scores, axis=-1, initial=0.0)
        return total

    def _errors(self, rows: Floats, w: Floats) -> Floats:
        z = self.model.standardised(rows)[..., self.seen]
        return z - _times(w, self.slopes[..., self.seen])


def _times(rows: Floats, matrices: Floats) -> Floats:
    """Multiply each draw's rows by its matrix."""
    draws, count, completions, width = rows.shape
    product = rows.reshape(draws, count * completions, width) @ matrices
    return product.reshape(len(matrices), count, completions, matrices.shape[-1])
