"""Turns the records of a run into estimates with their Monte Carlo errors."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logit, logsumexp

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics import mixing
from missbma.inference.search.all_models import AllModels
from missbma.inference.search.enumeration import KEPT_MODELS, ModelAverage
from missbma.inference.selection.result import Coefficients, Inclusion, ModelPosterior, Ranking
from missbma.inference.sweep import Draws
from missbma.inference.table import Standardised

_BATCHES = 20
_OFTEN = 0.5
OWN_PARAMETERS = ("sigma", "nu", "theta", "shape", "thresholds")
"""The draws that a response may have besides its coefficients."""
_LISTED_FIRST = ("intercept", "beta", "sigma", "gamma", "inclusion", "model_size")


def summarise(
    draws: Draws,
    ranking: tuple[Ranking, Floats],
    thin: int = 1,
    strides: dict[str, int] | None = None,
) -> ModelPosterior:
    """Summarise draws on the user's scale. `ranking` comes from one of the functions below."""
    expected, drawn = draws["expected"], np.dstack([draws["intercept"], draws["beta"]])
    covariance = np.atleast_2d(np.cov(np.concatenate(drawn).T))
    return ModelPosterior(
        estimate_inclusion(draws["inclusion"], thin),
        *ranking,
        Coefficients(expected.mean(axis=(0, 1)), covariance, mixing.mcse(expected)),
        kept := _kept(draws),
        {name: stride for name, stride in (strides or {}).items() if name in kept},
    )


def exact_moments(data: Standardised, average: ModelAverage) -> Coefficients:
    """Put an enumeration's moments, which must cover every column, on the user's scale."""
    covariance = data.slopes_to_user(data.slopes_to_user(average.covariance).T)
    return Coefficients(data.coefficients_to_user(average.mean), covariance, np.zeros(data.width))


def summarise_exactly(average: ModelAverage, moments: Coefficients, draws: Draws) -> ModelPosterior:
    """Report an enumeration, and the draws given its models."""
    prob, zeros, shape = (
        average.inclusion,
        np.zeros(len(average.log_odds)),
        draws["intercept"].shape,
    )
    searched = {
        "gamma": average.sampled.reshape(*shape, len(prob)).astype(np.int8),
        "inclusion": np.tile(prob, (*shape, 1)),
    }
    return ModelPosterior(
        Inclusion(prob, average.log_odds, zeros, zeros + np.inf, zeros + 1),
        Ranking(average.best["model"], average.best_prob, np.zeros(len(average.best_prob))),
        average.means["size"],
        moments,
        _kept(draws | searched),
        {},
    )


def _kept(draws: Draws) -> Draws:
    """Add the model's size, and leave out what only served the summaries."""
    draws = draws | {"model_size": draws["gamma"].sum(axis=-1)}
    unused = ["expected", "log_weight", "log_evidence"]
    unused += [name for name in ("x_missing", "y_missing") if not np.size(draws.get(name, 0))]
    names = [name for name in (*_LISTED_FIRST, *draws) if name in draws and name not in unused]
    return {name: draws[name] for name in names}


def estimate_inclusion(records: Floats, thin: int) -> Inclusion:
    """Average the conditional probabilities.

    A probability far below one in the number of sweeps comes from states that the chain never
    reaches, so its logarithm is no estimate. The odds are then cut off at what the run can show,
    and the error, which cannot see those states either, is at least one in the number of sweeps.
    """
    prob = np.clip(records.mean(axis=(0, 1)), 0, 1)
    error, ess = mixing.mcse_and_ess(records)
    tail, resolution = np.minimum(prob, 1 - prob), 1 / (records.shape[0] * records.shape[1] * thin)
    bounded = (tail < resolution) & ((error > 0.25 * tail) | (tail < 1e-12))
    log_odds = logit(np.where(bounded, np.clip(prob, resolution, 1 - resolution), prob))
    error = np.where(bounded & (error > 0), np.maximum(error, resolution), error)
    return Inclusion(prob, log_odds, error, ess, mixing.r_hat(records), bounded)


def ranked_parameters(draws: Draws) -> tuple[list[tuple[str, int]], Floats]:
    """Name and stack the slopes that are often in the model, and the response's own parameters.

    Each draw is replaced by its rank, since a parameter may have no mean.
    """
    often = np.flatnonzero((draws["beta"] != 0).mean(axis=(0, 1)) > _OFTEN).tolist()
    places = [("beta", j) for j in often]
    places += [
        (name, j) for name in OWN_PARAMETERS if name in draws for j in range(draws[name][0, 0].size)
    ]
    shape = draws["beta"].shape[:2]
    ranks = np.empty((*shape, len(places)))
    for i, (name, j) in enumerate(places):
        values = draws[name].reshape(*shape, -1)[..., j]
        ordered = np.sort(values, axis=None)
        ranks[..., i] = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")
    return places, ranks


def rank_tallied(searches: Sequence[AllModels]) -> tuple[Ranking, Floats]:
    """Rank all models by their mean conditional probability, with errors from batch means."""
    sweeps, length = searches[0].sweeps, searches[0].batch_length
    tallies, terms = np.stack([search.tally for search in searches]), len(searches[0].gamma)
    prob = tallies.sum(axis=(0, 1)) / (sweeps * len(searches))
    gamma = (np.arange(len(prob))[:, None] >> np.arange(terms) & 1).astype(bool)
    best = np.argsort(-prob, kind="stable")[:KEPT_MODELS]
    best = best[prob[best] > 0]
    error = _batch_error(tallies[:, : sweeps // length, best] / length)
    return Ranking(gamma[best], prob[best], error), np.bincount(gamma.sum(axis=1), prob, terms + 1)


def distinct_models(gamma: Floats | Ints) -> tuple[Bools, Ints]:
    """Return the distinct models among draws, and which of them each draw is."""
    flat = gamma.reshape(gamma.shape[0] * gamma.shape[1], -1).astype(bool)
    packed = np.packbits(np.column_stack([flat, np.zeros(len(flat), bool)]), axis=1)
    keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return flat[first], which.reshape(gamma.shape[:2])


def rank_visited(
    models: Bools, which: Ints, log_weight: Floats | None = None
) -> tuple[Ranking, Floats]:
    """Rank the visited models by frequency or, if their weights are known, by those."""
    size_prob = np.bincount(models.sum(axis=1)[which].ravel(), minlength=models.shape[1] + 1)
    if log_weight is not None and (scaled := _normalise(which, log_weight)) is not None:
        best = np.argsort(-log_weight, kind="stable")[:KEPT_MODELS]
        prob, error = scaled[0][best], scaled[0][best] * scaled[1]
    else:
        counts = np.bincount(which.ravel())
        order = np.lexsort((-counts,) if log_weight is None else (-log_weight, -counts))
        best = order[:KEPT_MODELS]
        prob = counts[best] / which.size
        batches = np.array_split(which, min(_BATCHES, which.shape[1]), axis=1)
        means = np.stack([(part[..., None] == best).mean(axis=1) for part in batches], axis=1)
        error = _batch_error(means)
    return Ranking(models[best], prob, error), size_prob / which.size


def _normalise(which: Ints, log_weight: Floats) -> tuple[Floats, float] | None:
    """Estimate probabilities, and their relative error, from unnormalised weights.

    The models seen in one half of the run have a known total weight, and the other half shows
    how probable they are. Returns None if the halves share too little.
    """
    halves = np.array_split(which, 2, axis=1)
    largest, series, hits = log_weight.max(), [], 0
    for counted, defining in (halves, halves[::-1]):
        seen = np.unique(defining)
        inside = np.isin(counted, seen)
        series.append(inside * np.exp(min(largest - logsumexp(log_weight[seen]), 300)))
        hits += int(inside.sum())
    if hits < 50:
        return None
    factor = np.concatenate(series, axis=1)
    prob = np.exp(log_weight - largest) * factor.mean()
    return prob / max(prob.sum(), 1), float(mixing.mcse(factor) / factor.mean())


def _batch_error(means: Floats) -> Floats:
    flat = means.reshape(-1, means.shape[-1])
    return flat.std(axis=0, ddof=1) / np.sqrt(len(flat))
