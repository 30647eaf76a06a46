"""The posterior of the coefficients given that the model is one of a chosen few."""

from dataclasses import dataclass

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.chains import Sampler
from missbma.inference.covariates.mixed.model import PARAMETERS
from missbma.inference.priors.scores import lookup
from missbma.inference.running.runner import Runner
from missbma.inference.search.space import column_mask
from missbma.inference.selection.moves.state import ONE_MODEL
from missbma.inference.selection.problem import Problem
from missbma.inference.selection.result import Selection
from missbma.inference.selection.samplers.complete import draw_parameters, least_squares
from missbma.inference.selection.samplers.mixed import joint_sampler
from missbma.inference.selection.summaries import draws_for_user

DRAWS = 4000
ENOUGH_DRAWS = 400
_TUNE = 200
_REGRESSION = ("intercept", "beta", "sigma")
_NEEDED = (*_REGRESSION, "x_mean", "x_cov", *PARAMETERS)


@dataclass(frozen=True)
class Posterior:
    """What prediction needs, on the user's scale.

    Attributes
    ----------
    draws
        `intercept`, `beta`, `sigma`, and perhaps the covariates' parameters, at their `stride`:
        `x_mean` and `x_cov`, or the mixed model's `PARAMETERS`.
    mean
        Of the intercept and the slopes, if it is known exactly.
    """

    draws: dict[str, Floats]
    mean: Floats | None = None
    stride: int = 1


def averaged(selection: Selection) -> Posterior:
    """Return the posterior over all models."""
    found, strides = selection.coefficients, selection.strides
    draws = {name: selection.draws[name] for name in _NEEDED if name in selection.draws}
    if "x_cov" in draws:
        # The smaller variable never has the longer stride; pair each with the nearest draw.
        at = np.arange(1, draws["x_cov"].shape[1] + 1) * strides.get("x_cov", 1)
        draws["x_mean"] = draws["x_mean"][:, at // strides.get("x_mean", 1) - 1]
    stride = strides.get("x_cov", strides.get("base_cov", 1))
    return Posterior(draws, None if found.mcse.any() else found.mean, stride)


def among_draws(selection: Selection, models: Bools) -> Posterior | None:
    """Keep the draws that visit the models, if there are enough."""
    whole = averaged(selection)
    kept = slice(whole.stride - 1, None, whole.stride)
    gamma = np.concatenate(selection.draws["gamma"][:, kept]).astype(bool)
    wanted = {model.tobytes() for model in models}
    inside = np.array([model.tobytes() in wanted for model in gamma])
    if inside.sum() < ENOUGH_DRAWS:
        return None
    aligned = {name: x[:, kept] if name in _REGRESSION else x for name, x in whole.draws.items()}
    return Posterior({name: np.concatenate(x)[None, inside] for name, x in aligned.items()})


def sampled_anew(
    problem: Problem, models: Bools, prob: Floats, rng: np.random.Generator
) -> Posterior:
    """Draw from each model's own posterior, in proportion to its probability."""
    share = prob / prob.sum()
    places = (np.arange(DRAWS) + rng.random()) / DRAWS
    which = np.minimum(np.searchsorted(share.cumsum(), places), len(share) - 1)
    if problem.data.is_complete:
        gamma = models[rng.permutation(which)][None]
        draws = draws_for_user(problem, draw_parameters(problem, gamma, rng) | {"inclusion": gamma})
        mean = problem.data.coefficients_to_user(_exact_mean(problem, models, share))
        return Posterior({name: draws[name] for name in _REGRESSION}, mean)

    stride = int(np.ceil(DRAWS * len(problem.data.order) ** 2 / 1e7))
    counts = np.bincount(which[::stride])
    seen = np.flatnonzero(counts)
    tasks = zip(
        [problem] * len(seen), models[seen], counts[seen], rng.spawn(len(seen)), strict=True
    )
    with Runner() as runner:
        parts = list(runner.map(_one_model, tasks))
    # Interleaved, the models' chains read as one stationary chain, whose errors can be estimated.
    order = np.argsort(np.concatenate([(np.arange(n) + rng.random()) / n for n in counts[seen]]))
    return Posterior(
        {name: np.concatenate([part[name] for part in parts])[None, order] for name in parts[0]}
    )


def _one_model(task: tuple[Problem, Bools, int, np.random.Generator]) -> dict[str, Floats]:
    problem, model, count, rng = task
    sampler: Sampler = joint_sampler(problem, ONE_MODEL, _TUNE, model)
    state = sampler.start(rng)
    sampler.advance(state, 1, _TUNE, rng)
    # A few draws at a time, so that the missing cells of all of them are never held at once.
    sizes = np.diff(np.append(np.arange(0, count, 50), count))
    parts = []
    for size in sizes:
        draws = draws_for_user(problem, sampler.advance(state, size, 1, rng))
        parts.append({name: draws[name] for name in _NEEDED if name in draws})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _exact_mean(problem: Problem, models: Bools, share: Floats) -> Floats:
    """Average shrinkage times least squares over the models."""
    data, k0 = problem.data, problem.data.k0
    shrinkage = 1 - lookup(problem.scores, *least_squares(problem, models))[1]
    beta = np.zeros(data.width - k0)
    for mask, weight in zip(column_mask(problem.space, models), share * shrinkage, strict=True):
        used = np.flatnonzero(mask)
        block = data.free_gram[np.ix_(used, used)]
        beta[used] += weight * np.linalg.solve(block, data.free_gram[used, -1])
    forced = np.linalg.solve(data.gram[:k0, :k0], data.gram[:k0, -1] - data.gram[:k0, k0:-1] @ beta)
    return np.concatenate([forced, beta])
