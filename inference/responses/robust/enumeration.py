"""Sums over all models, a batch at a time, so that memory does not grow with their number."""

from math import comb
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.errors import Unsolvable
from missbma.inference.responses.gaussian.exact import count_models
from missbma.inference.responses.robust.model import Target, posteriors
from missbma.inference.running.runner import Runner
from missbma.inference.search.space import ModelSpace
from missbma.inference.selection.summaries import KEPT_MODELS

NO_MODEL = "no model has prior mass. Allow smaller models."


class Sums(NamedTuple):
    """What a set of models adds up to. Models are named by their numbers in `numbered_models`.

    Attributes
    ----------
    log_split
        The log weight of the models with each term, and of those without it.
    means
        Averages: `size`, `trimmed`, `distance`, and the coefficients' `mean` and `covariance`.
    """

    log_total: float
    log_split: Floats
    means: dict[str, Floats]
    best: Ints
    best_log_weight: Floats
    sampled: Ints


def numbered_models(space: ModelSpace, numbers: Ints) -> Bools:
    """Decode numbers below `count_models`: by size, then in the combinatorial number system."""
    p, total = len(space.log_term_weight), count_models(space)
    models, first = np.zeros((len(numbers), p), bool), 0
    for size in map(int, np.flatnonzero(np.isfinite(space.log_size_weight))):
        if first >= total:
            break
        rows = np.flatnonzero((numbers >= first) & (numbers < first + comb(p, size)))
        rest = numbers[rows] - first
        for place in range(size if len(rows) else 0, 0, -1):
            below = np.array([min(comb(term, place), total) for term in range(p)])
            terms = np.searchsorted(below, rest, side="right") - 1
            models[rows, terms] = True
            rest -= below[terms]
        first += comb(p, size)
    return models


def sum_over_models(target: Target, draws: int, runner: Runner, rng: np.random.Generator) -> Sums:
    """Visit every model, and sample `draws` of them independently."""
    count, batch = count_models(target.space), target.batch
    own = rng.spawn(1)[0]
    tasks = (
        (target, range(first, min(first + batch, count)), draws, rng.spawn(1)[0])
        for first in range(0, count, batch)
    )
    runner.stage("Enumerating", -(-count // batch))
    total = None
    for part in runner.map(_sum_batch, tasks):
        if part is not None:
            total = part if total is None else _merge(total, part, own)
        runner.advance()
    if total is None:
        raise Unsolvable(NO_MODEL)
    return total


def _sum_batch(task: tuple[Target, range, int, np.random.Generator]) -> Sums | None:
    target, span, draws, rng = task
    numbers = np.array(span)
    models = numbered_models(target.space, numbers)
    found = posteriors(target, models)
    log_weight = found.log_weight
    if np.isinf(log_weight).all():
        return None
    log_total = float(logsumexp(log_weight))
    weight = np.exp(log_weight - log_total)
    weight /= weight.sum()
    mean, dof = weight @ found.mean, target.columns.shape[1] - target.k0
    within = found.root * np.sqrt(weight * found.squares / (dof - 2))[:, None, None]
    between = (found.mean - mean) * np.sqrt(weight)[:, None]
    means = {
        "size": np.bincount(models.sum(axis=1), weight, models.shape[1] + 1),
        "trimmed": weight @ found.trimmed,
        "distance": weight @ found.distance,
        "mean": mean,
        "covariance": np.tensordot(within, within, ([0, 2], [0, 2])) + between.T @ between,
    }
    split = np.where(np.stack([models.T, ~models.T]), log_weight, -np.inf)
    best, sampled = _best(numbers, log_weight), rng.choice(numbers, draws, p=weight)
    return Sums(log_total, np.logaddexp.reduce(split, axis=2), means, *best, sampled)


def _merge(a: Sums, b: Sums, rng: np.random.Generator) -> Sums:
    log_total = np.logaddexp(a.log_total, b.log_total)
    of_a, of_b = np.exp(a.log_total - log_total), np.exp(b.log_total - log_total)
    means = {name: of_a * a.means[name] + of_b * b.means[name] for name in a.means}
    apart = a.means["mean"] - b.means["mean"]
    means["covariance"] += of_a * of_b * np.outer(apart, apart)
    best = _best(np.r_[a.best, b.best], np.r_[a.best_log_weight, b.best_log_weight])
    sampled = np.where(rng.random(len(a.sampled)) < of_b, b.sampled, a.sampled)
    return Sums(log_total, np.logaddexp(a.log_split, b.log_split), means, *best, sampled)


def _best(numbers: Ints, log_weight: Floats) -> tuple[Ints, Floats]:
    kept = np.argsort(-log_weight, kind="stable")[:KEPT_MODELS]
    kept = kept[np.isfinite(log_weight[kept])]
    return numbers[kept], log_weight[kept]
