"""The posterior of the coefficients given that the model is one of a chosen few."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.chains import Sampler
from missbma.inference.regression import Regression
from missbma.inference.responses.gaussian.coefficients import draws_for_user
from missbma.inference.responses.gaussian.complete import draw_parameters
from missbma.inference.running.runner import Runner
from missbma.inference.search.subset import Subset
from missbma.inference.selection.nearest import closed_form_means
from missbma.inference.selection.result import ModelPosterior
from missbma.inference.selection.sampler import SearchPlan, joint_sampler
from missbma.inference.sweep import Draws

DRAWS = 4000
ENOUGH_DRAWS = 400
TUNE = 200


@dataclass(frozen=True)
class ParameterDraws:
    """What prediction needs, on the user's scale.

    Attributes
    ----------
    response
        The intercept, the slopes and the response's own parameters.
    covariates, stride
        The parameters of the covariates' model, if it was sampled, and how many draws of the
        response's there are to one of them.
    mean
        Of the intercept and the slopes, if it is known exactly.
    """

    response: Draws
    covariates: Draws
    stride: int = 1
    mean: Floats | None = None

    @classmethod
    def of(cls, regression: Regression, draws: Draws) -> "ParameterDraws":
        """Pick them from draws that have no stride."""
        modelled = {name: draws[name] for name in regression.covariates.parameters if name in draws}
        return cls({name: draws[name] for name in regression.response_draws}, modelled)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of chains, and of draws in each."""
        return self.response["intercept"].shape


def averaged(regression: Regression, posterior: ModelPosterior) -> ParameterDraws:
    """Return the posterior over all models."""
    every, moments = ParameterDraws.of(regression, posterior.draws), posterior.coefficients
    strides = {name: posterior.strides.get(name, 1) for name in every.covariates}
    stride = max(strides.values(), default=1)
    # Some may have been kept more often than others; pair each with the nearest draw.
    at = np.arange(1, every.shape[1] // stride + 1) * stride
    covariates = {
        name: x if strides[name] == stride else x[:, at // strides[name] - 1]
        for name, x in every.covariates.items()
    }
    mean = None if moments.mcse.any() else moments.mean
    return ParameterDraws(every.response, covariates, stride, mean)


def among_draws(
    regression: Regression, posterior: ModelPosterior, models: Bools
) -> ParameterDraws | None:
    """Keep the draws that visit the models, if there are enough."""
    whole = averaged(regression, posterior)
    kept = slice(whole.stride - 1, None, whole.stride)
    gamma = np.concatenate(posterior.draws["gamma"][:, kept]).astype(bool)
    wanted = {model.tobytes() for model in models}
    inside = np.array([model.tobytes() in wanted for model in gamma])
    if inside.sum() < ENOUGH_DRAWS:
        return None
    aligned = {name: x[:, kept] for name, x in whole.response.items()} | whole.covariates
    visits = {name: np.concatenate(x)[None, inside] for name, x in aligned.items()}
    return ParameterDraws.of(regression, visits)


def means_among_draws(posterior: ModelPosterior, models: Bools) -> Floats:
    """Average the coefficients over the draws that visit each model; NaN if there are too few."""
    draws, stride = posterior.draws, posterior.strides.get("beta", 1)
    gamma, intercept = (draws[name][:, stride - 1 :: stride] for name in ("gamma", "intercept"))
    drawn = np.dstack([intercept, draws["beta"]])
    visits = [drawn[(gamma == model).all(axis=-1)] for model in models]
    return np.array(
        [x.mean(axis=0) if len(x) >= ENOUGH_DRAWS else drawn[0, 0] * np.nan for x in visits]
    )


def sampled_anew(
    regression: Regression, models: Bools, prob: Floats, rng: np.random.Generator
) -> ParameterDraws:
    """Draw from each model's own posterior, in proportion to its probability."""
    if not regression.data.is_complete:
        return by_chains(regression, partial(held_at, regression), models, prob, rng)
    gamma = models[rng.permutation(allotted(prob, rng))][None]
    draws = draws_for_user(regression, draw_parameters(regression, gamma, rng))
    mean = prob / prob.sum() @ closed_form_means(regression, models)
    return replace(ParameterDraws.of(regression, draws), mean=mean)


def allotted(prob: Floats, rng: np.random.Generator) -> Ints:
    """Give each of `DRAWS` draws a model, in proportion to `prob` and in order."""
    places = (np.arange(DRAWS) + rng.random()) / DRAWS
    return np.minimum(np.searchsorted((prob / prob.sum()).cumsum(), places), len(prob) - 1)


def by_chains(
    regression: Regression,
    sampler_of: Callable[[Bools], Sampler],
    models: Bools,
    prob: Floats,
    rng: np.random.Generator,
) -> ParameterDraws:
    """Run a chain within each model."""
    stride = int(np.ceil(DRAWS * len(regression.data.order) ** 2 / 1e7))
    counts = np.bincount(allotted(prob, rng)[:: 1 if regression.data.is_complete else stride])
    seen = np.flatnonzero(counts)
    tasks = zip(map(sampler_of, models[seen]), counts[seen], rng.spawn(len(seen)), strict=True)
    with Runner() as runner:
        parts = list(runner.map(_one_model, tasks))
    # Interleaved, the models' chains read as one stationary chain, whose errors can be estimated.
    order = np.argsort(np.concatenate([(np.arange(n) + rng.random()) / n for n in counts[seen]]))
    draws = {name: np.concatenate([part[name] for part in parts])[None, order] for name in parts[0]}
    return ParameterDraws.of(regression, draws)


def held_at(regression: Regression, model: Bools) -> Sampler:
    """Return the sampler of one Gaussian model with gaps."""
    return joint_sampler(regression, SearchPlan.of(regression, Subset, 0, model), cells=False)


def _one_model(task: tuple[Sampler, int, np.random.Generator]) -> Draws:
    sampler, count, rng = task
    chain = sampler.start(rng)
    sampler.advance(chain, 1, TUNE, rng)
    return sampler.advance(chain, count, 1, rng)
