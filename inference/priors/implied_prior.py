"""The prior over terms and sizes that is left once heredity, rank and size limits apply."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logsumexp, softmax

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics.dependencies import SINGULAR
from missbma.inference.search.space import ModelSpace, column_mask

MOST_HUBS = 16
"""With more terms that need individual treatment, their subsets are sampled."""


class ImpliedPrior(NamedTuple):
    """Prior probabilities by term and by size, and a bound on their Monte Carlo error."""

    inclusion: Floats
    size: Floats
    mcse: float


def implied_prior(space: ModelSpace, null_space: Floats, rng: np.random.Generator) -> ImpliedPrior:
    """Return the prior's marginals."""
    return ModelLaw.of(space, null_space, rng).marginals()


class ModelLaw(NamedTuple):
    """The prior over models: a subset of the hubs, then a size, then that many other terms.

    A hub is a term that others need, or that is part of a dependency, or whose width or prior
    odds matter. The other terms are exchangeable, and are only counted.

    Attributes
    ----------
    hubs, eligible, weight, kind
        By subset of the hubs: its terms, the others that may join it, its probability, and its row
        of `sizes`. There are no subsets if the terms are independent, with log odds `odds`.
    sizes
        The probabilities of each size.
    log_total
        Of the space's weights over all models.
    """

    odds: Floats
    log_total: float
    hubs: Bools = np.zeros((0, 0), bool)
    eligible: Bools = np.zeros((0, 0), bool)
    weight: Floats = np.zeros(0)
    kind: Ints = np.zeros(0, np.int64)
    sizes: Floats = np.zeros((0, 0))
    mcse: float = 0.0

    @classmethod
    def of(cls, space: ModelSpace, null_space: Floats, rng: np.random.Generator) -> "ModelLaw":
        """Tabulate it."""
        p, widths, odds = len(space.log_term_weight), np.diff(space.starts), space.log_term_weight
        tied = np.asarray((space.children >= 0).any(axis=1))
        tied[np.repeat(np.arange(p), widths)[(np.abs(null_space) > 1e-8).any(axis=1)]] = True
        is_capped, first = space.max_columns < widths.sum(), space.log_size_weight[0]
        if not (tied.any() or is_capped) and (space.log_size_weight == first).all():
            return cls(odds, first + np.logaddexp(0, odds).sum())

        values, counts = np.unique(odds, return_counts=True)
        usual = values[counts.argmax()] if p else 0.0
        largest = np.flatnonzero(np.isfinite(space.log_size_weight)).max()
        widths_matter = space.max_columns < np.sort(widths)[::-1][:largest].sum()
        is_hub = tied | (odds != usual) | ((widths > 1) & widths_matter)
        gamma, log_weight = _hub_subsets(is_hub, rng)
        eligible = np.ones_like(gamma)
        for term, parents in enumerate(space.parents):
            eligible[:, term] = gamma[:, parents[parents >= 0]].all(axis=1)
        valid = (eligible | ~gamma).all(axis=1) & _full_rank(space, null_space, gamma)
        gamma, eligible, log_weight = gamma[valid], eligible[valid] & ~is_hub, log_weight[valid]

        room = np.minimum(space.max_columns - gamma @ widths, eligible.sum(axis=1))
        keys = np.column_stack([gamma.sum(axis=1), eligible.sum(axis=1), room])
        keys, kind = np.unique(keys, axis=0, return_inverse=True)
        by_size = _log_weight_by_size(space, usual, keys)
        log_totals = logsumexp(by_size, axis=1)
        log_weight = log_weight + gamma @ odds + log_totals[kind]
        sizes = np.exp(by_size - np.where(np.isfinite(log_totals), log_totals, 0)[:, None])
        weight = softmax(log_weight)
        mcse = 0.5 * float(np.linalg.norm(weight)) if is_hub.sum() > MOST_HUBS else 0.0
        return cls(odds, float(logsumexp(log_weight)), gamma, eligible, weight, kind, sizes, mcse)

    def marginals(self) -> ImpliedPrior:
        """Sum over the models."""
        if not len(self.weight):
            return _independent(expit(self.odds))
        others = (self.sizes @ np.arange(len(self.odds) + 1))[self.kind] - self.hubs.sum(axis=1)
        share = others / np.maximum(self.eligible.sum(axis=1), 1)
        return ImpliedPrior(
            np.clip(self.weight @ self.hubs + (self.weight * share) @ self.eligible, 0, 1),
            np.bincount(self.kind, self.weight, len(self.sizes)) @ self.sizes,
            self.mcse,
        )

    def draw(self, rng: np.random.Generator) -> Bools:
        """Draw one model."""
        if not len(self.weight):
            return rng.random(len(self.odds)) < expit(self.odds)
        subset = rng.choice(len(self.weight), p=self.weight)
        gamma, sizes = self.hubs[subset].copy(), self.sizes[self.kind[subset]]
        added = rng.choice(len(sizes), p=sizes) - gamma.sum()
        gamma[rng.permutation(np.flatnonzero(self.eligible[subset]))[:added]] = True
        return gamma


def _independent(inclusion: Floats) -> ImpliedPrior:
    size: Floats = np.ones(1)
    for probability in inclusion:
        size = np.convolve(size, [1 - probability, probability])
    return ImpliedPrior(inclusion, size, 0.0)


def _log_choose(n: Ints | int, k: Ints) -> Floats:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _hub_subsets(is_hub: Bools, rng: np.random.Generator) -> tuple[Bools, Floats]:
    """Return all subsets, or a sample that is uniform in size with its log importance weights."""
    hubs = int(is_hub.sum())
    if hubs <= MOST_HUBS:
        chosen = np.arange(2**hubs)[:, None] >> np.arange(hubs) & 1
        log_weight = np.zeros(len(chosen))
    else:
        count = min(2**17, 2**24 // len(is_hub))
        chosen = (rng.random((count, hubs)) < rng.random((count, 1))).astype(int)
        log_weight = _log_choose(hubs, chosen.sum(axis=1)) + np.log((hubs + 1) / count)
    gamma = np.zeros((len(chosen), len(is_hub)), bool)
    gamma[:, is_hub] = chosen
    return gamma, log_weight


def _full_rank(space: ModelSpace, null_space: Floats, gamma: Bools) -> Bools:
    """A model is singular if some dependency involves none of the columns it leaves out."""
    if not null_space.size:
        return np.ones(len(gamma), bool)
    used = np.flatnonzero((np.abs(null_space) > 1e-8).any(axis=1))
    outer = null_space[used, :, None] * null_space[used, None, :]
    parts = np.array_split(~column_mask(space, gamma)[:, used], 64)
    smallest = [np.linalg.eigvalsh(np.tensordot(part, outer, 1))[:, 0] for part in parts]
    return np.concatenate(smallest) > SINGULAR


def _log_weight_by_size(space: ModelSpace, log_odds: float, keys: Ints) -> Floats:
    """Weigh the ways to reach each size from (hubs in the model, eligible others, room left)."""
    added = np.arange(len(space.log_size_weight)) - keys[:, :1]
    possible = (added >= 0) & (added <= keys[:, 2:])
    added = np.where(possible, added, 0)
    weight = _log_choose(keys[:, 1:2], added) + added * log_odds + space.log_size_weight
    return np.where(possible, weight, -np.inf)
