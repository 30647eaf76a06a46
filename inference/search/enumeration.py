"""Exact averages over all models, summed a batch at a time in memory that does not grow."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.errors import Unsolvable
from missbma.inference.running.runner import Runner
from missbma.inference.search.space import ModelSpace

KEPT_MODELS = 1000
_SPARSE = 8
_TINY = 1e-200
NO_MODEL = "no model has positive prior probability. Allow smaller models."


@dataclass(frozen=True)
class ModelAverage:
    """The posterior within some of the models.

    Attributes
    ----------
    log_mass
        Of prior weight times marginal likelihood, summed.
    log_included, log_excluded
        By term, the same for the models with it and without it. Both stay accurate however small.
    mean, covariance
        Of the coefficients.
    means
        Further averages, by name, such as `size`: the probability of each number of terms.
    best
        For the heaviest models, best first: `model`, `log_weight`, and whatever else is kept.
    sampled
        Independent draws of the model.
    """

    log_mass: float
    log_included: Floats
    log_excluded: Floats
    mean: Floats
    covariance: Floats
    means: dict[str, Floats]
    best: dict[str, Floats]
    sampled: Ints

    @classmethod
    def of(
        cls,
        models: Bools,
        log_weight: Floats,
        means: Floats,
        covariances: Floats,
        further: dict[str, Floats],
        listed: dict[str, Floats],
        draws: int = 0,
        rng: np.random.Generator | None = None,
    ) -> "ModelAverage":
        """Average arrays by model. `further` are averaged too, and `listed` are kept in `best`."""
        prob = np.exp(log_weight - log_weight.max())
        log_mass = float(log_weight.max() + np.log(prob.sum()))
        prob /= prob.sum()
        size = np.bincount(models.sum(axis=1), prob, models.shape[1] + 1)
        return cls(
            log_mass,
            _log_sums(models, log_weight),
            _log_sums(~models, log_weight),
            *mixture_moments(prob, means, covariances),
            {"size": size} | {name: prob @ values for name, values in further.items()},
            heaviest({"model": models, "log_weight": log_weight} | listed, len(models)),
            models[rng.choice(len(models), draws, p=prob)] if rng else models[:0],
        )

    @property
    def log_odds(self) -> Floats:
        """Each term's log posterior odds."""
        return self.log_included - self.log_excluded

    @property
    def inclusion(self) -> Floats:
        """Each term's probability."""
        return np.exp(-np.logaddexp(0, -self.log_odds))

    @property
    def best_prob(self) -> Floats:
        """The probabilities of the heaviest models."""
        return np.exp(np.minimum(self.best["log_weight"] - self.log_mass, 0))

    def merged(
        self, other: "ModelAverage", keep: int, rng: np.random.Generator | None = None
    ) -> "ModelAverage":
        """Add the posterior within other models, listing the `keep` heaviest of all."""
        gap = other.log_mass - self.log_mass
        own, added = shares = np.exp(-np.logaddexp(0, [gap, -gap]))
        sampled = self.sampled.copy()
        if rng:
            replaced = rng.random(len(sampled)) < added
            sampled[replaced] = other.sampled[replaced]
        pairs = np.stack([self.mean, other.mean]), np.stack([self.covariance, other.covariance])
        listed = {name: np.concatenate([x, other.best[name]]) for name, x in self.best.items()}
        return ModelAverage(
            float(np.logaddexp(self.log_mass, other.log_mass)),
            np.logaddexp(self.log_included, other.log_included),
            np.logaddexp(self.log_excluded, other.log_excluded),
            *mixture_moments(shares, *pairs),
            {name: own * x + added * other.means[name] for name, x in self.means.items()},
            heaviest(listed, keep),
            sampled,
        )


def _log_sums(members: Bools, log_weight: Floats) -> Floats:
    """Sum the weights that each column marks, on the log scale where the sum is tiny."""
    top = log_weight.max()
    sums, logs = np.exp(log_weight - top) @ members, np.full(members.shape[1], -np.inf)
    logs[sums > _TINY] = top + np.log(sums[sums > _TINY])
    for term in np.flatnonzero(sums <= _TINY):
        logs[term] = np.logaddexp.reduce(log_weight[members[:, term]])
    return logs


def mixture_moments(prob: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Average models: the covariance is the mean of theirs plus that of their means."""
    mean = prob @ means
    spread = means - mean
    return mean, np.tensordot(prob, covariances, 1) + (spread.T * prob) @ spread


def heaviest(listed: dict[str, Floats], keep: int) -> dict[str, Floats]:
    """Sort arrays by model in falling `log_weight`, and keep the first that have any weight."""
    order = np.argsort(-listed["log_weight"], kind="stable")[:keep]
    order = order[np.isfinite(listed["log_weight"][order])]
    return {name: values[order] for name, values in listed.items()}


def average_batches(
    average: Callable[[Any], tuple[ModelAverage | None, float]],
    batches: Iterable[Any],
    cost: float,
    runner: Runner,
    rng: np.random.Generator,
    keep: int = KEPT_MODELS,
) -> ModelAverage:
    """Merge batches in a fixed order. Each gives its average, if it has mass, and its cost."""
    runner.stage("Enumerating models", cost)
    whole = None
    for part, spent in runner.map(average, batches):
        if part is not None:
            whole = part if whole is None else whole.merged(part, keep, rng)
        runner.advance(spent)
    if whole is None:
        raise Unsolvable(NO_MODEL)
    return whole


def model_batches(space: ModelSpace, length: int) -> Iterator[Bools]:
    """List the models of every allowed size, in the combinatorial number system."""
    p, total = space.terms, space.count
    for size in np.flatnonzero(np.isfinite(space.log_size_weight[: space.largest_size + 1])):
        below = [[min(comb(term, k), total) for term in range(p)] for k in range(size, 0, -1)]
        for first in range(0, comb(p, size), length):
            rest = np.arange(first, min(first + length, comb(p, size)))
            models = np.zeros((len(rest), p), bool)
            for counts in map(np.array, below):
                terms = np.searchsorted(counts, rest, side="right") - 1
                models[np.arange(len(rest)), terms] = True
                rest -= counts[terms]
            yield models


def neighbour_batches(space: ModelSpace, order: Ints, length: int) -> Iterator[Bools]:
    """List the same models so that each is like the last: in Gray code, unless few are allowed.

    The earlier a term is in `order`, the more often it changes.
    """
    if 2**space.terms > _SPARSE * space.count:
        yield from model_batches(space, length)
        return
    bits, allowed = 1 << np.argsort(order), np.isfinite(space.log_size_weight)
    allowed[space.largest_size + 1 :] = False
    for first in range(0, 2**space.terms, length):
        ranks = np.arange(first, min(first + length, 2**space.terms))
        models = (ranks ^ ranks >> 1)[:, None] & bits > 0
        yield models[allowed[models.sum(axis=1)]]
