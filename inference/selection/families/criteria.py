"""Averaging under AIC or BIC, which weigh each subset by its maximum likelihood.

Within a subset the parameters are taken as normal about their estimates, which is Laplace's
approximation. The weights themselves are exact.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.chains import DEFAULT_DRAWS, Budget
from missbma.inference.running.runner import Runner
from missbma.inference.search.enumeration import ModelAverage, average_batches, neighbour_batches
from missbma.inference.selection import summaries
from missbma.inference.selection.families.regression import FamilyRegression
from missbma.inference.selection.families.sampler import FamilySweeps
from missbma.inference.selection.families.scores import CriterionResponse
from missbma.inference.selection.families.subsets import Subsets, batch_length
from missbma.inference.selection.restricted import ParameterDraws, allotted
from missbma.inference.selection.result import Coefficients, ModelPosterior
from missbma.inference.selection.solve import sample_models
from missbma.inference.sweep import Draws


def enumerate_exactly(
    regression: FamilyRegression, budget: Budget, runner: Runner, rng: np.random.Generator
) -> tuple[ModelPosterior, Draws]:
    """Fit every model. Also return the exact means of the family's own parameters."""
    space, shape = regression.space, (budget.chains, budget.draws or DEFAULT_DRAWS)
    length = batch_length(regression.answered[1].shape, regression.data.k0 + space.max_columns)
    batches = neighbour_batches(space, _weakest_first(regression), length)
    tasks = ((models, rng.spawn(1)[0]) for models in batches)
    average = partial(_average, regression, shape[0] * shape[1])
    whole = average_batches(average, tasks, space.count, runner, rng)
    draws = draw_given(regression, whole.sampled.reshape(*shape, space.terms), rng)[0]
    moments = Coefficients(whole.mean, whole.covariance, np.zeros(len(whole.mean)))
    means = {name: whole.means[name] for name in regression.outcome.law.names}
    return summaries.summarise_exactly(whole, moments, draws), means


def search_models(
    regression: FamilyRegression, budget: Budget, runner: Runner, rng: np.random.Generator
) -> ModelPosterior:
    """Sample the models, and then the parameters given each."""
    response = CriterionResponse.of(regression)
    chains = sample_models(regression, response, budget, runner, rng, FamilySweeps)
    draws, log_weight = draw_given(regression, chains["gamma"], rng)
    ranking = summaries.rank_visited(*summaries.distinct_models(chains["gamma"]), log_weight)
    return summaries.summarise(draws | chains.draws(), ranking, chains.thin)


def given_models(
    regression: FamilyRegression, models: Bools, prob: Floats, rng: np.random.Generator
) -> ParameterDraws:
    """Draw the parameters within a few models, in proportion to their probabilities."""
    gamma = models[rng.permutation(allotted(prob, rng))][None]
    return ParameterDraws.of(regression, draw_given(regression, gamma, rng)[0])


def estimates(regression: FamilyRegression, models: Bools) -> Floats:
    """Return each model's intercept and slopes, on the user's scale."""
    batches = Subsets.for_models(regression, models).in_batches(models)
    own = _named(regression, np.concatenate([modes.points for _, modes in batches]))
    return np.column_stack([own["intercept"], own["beta"]])


def draw_given(
    regression: FamilyRegression, gamma: Bools | Ints, rng: np.random.Generator
) -> tuple[Draws, Floats]:
    """Draw the parameters of the models `gamma`, and weigh their `distinct_models`."""
    models, which = summaries.distinct_models(gamma)
    subsets = Subsets.for_models(regression, models)
    entries = regression.data.width + len(regression.outcome.law.parameters)
    points, drawn = np.zeros((len(models), entries)), np.zeros((*which.shape, entries))
    log_weight = _log_prior(regression, models)
    for first, modes in subsets.in_batches(models, bounded=True):
        last = first + len(modes.points)
        log_weight[first:last] += modes.log_likelihood
        points[first:last], own = modes.points, (first <= which) & (which < last)
        drawn[own] = modes.draw(which[own] - first, rng)
    top = _named(regression, points)
    expected = np.column_stack([top["intercept"], top["beta"]])[which]
    return _named(regression, drawn) | {"expected": expected}, log_weight


def _average(
    regression: FamilyRegression, draws: int, task: tuple[Bools, np.random.Generator]
) -> tuple[ModelAverage | None, float]:
    (batch, rng), width = task, regression.data.width
    models = batch[regression.space.admits(batch)]
    modes = Subsets.of(regression).fit(models)
    log_weight = _log_prior(regression, models) + modes.log_likelihood
    if not (regular := log_weight > -np.inf).any():
        return None, len(batch)
    to_user, own = regression.coefficients_to_user, _named(regression, modes.points[regular])
    means = np.column_stack([own.pop("intercept"), own.pop("beta")])
    between = ModelAverage.of(
        models[regular], log_weight[regular], means, np.zeros(len(means)), own, {}, draws, rng
    )
    within = modes.mean_covariance(np.exp(log_weight - between.log_mass))[:width, :width]
    return replace(between, covariance=between.covariance + to_user(to_user(within).T)), len(batch)


def _log_prior(regression: FamilyRegression, models: Bools) -> Floats:
    """Return the models' log prior weights, less the criterion's penalty."""
    columns = models @ np.diff(regression.space.starts)
    return regression.space.log_prior(models) - (regression.penalty or 0) * columns


def _named(regression: FamilyRegression, points: Floats) -> Draws:
    width = regression.data.width
    return regression.named(points[..., :width], points[..., width:])


def _weakest_first(regression: FamilyRegression) -> Ints:
    """Order the terms by their scores under the null model. A weak one changes a fit least."""
    x, starts = regression.answered[1][:, regression.data.k0 :], regression.space.starts
    squares = np.append(0, np.cumsum((regression.null.scores @ x) ** 2))
    return np.argsort(np.diff(squares[starts]), kind="stable")
