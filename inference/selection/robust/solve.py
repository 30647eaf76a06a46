"""From a regression to its robust posterior: one function for each way of getting there."""

from dataclasses import replace

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.chains import DEFAULT_DRAWS, Budget
from missbma.inference.numerics import mixing
from missbma.inference.regression import Regression
from missbma.inference.responses.robust.response import (
    RobustResponse,
    RobustTable,
    Rule,
    posteriors,
)
from missbma.inference.running.runner import Runner
from missbma.inference.search.enumeration import ModelAverage, average_batches, model_batches
from missbma.inference.selection import restricted, summaries
from missbma.inference.selection.result import ModelPosterior
from missbma.inference.selection.robust.parameters import Influence, draw_parameters
from missbma.inference.selection.robust.pooling import MODELS_PER_IMPUTATION, pool
from missbma.inference.selection.solve import sample_models


def enumerate_exactly(
    regression: Regression, rule: Rule, budget: Budget, runner: Runner, rng: np.random.Generator
) -> tuple[ModelPosterior, Influence]:
    """Sum over all models of complete data. The draws are independent."""
    table, space = RobustTable.of(regression, rule), regression.space
    shape = budget.chains, budget.draws or DEFAULT_DRAWS
    batches = model_batches(space, table.batch)
    tasks = ((table, models, shape[0] * shape[1], rng.spawn(1)[0]) for models in batches)
    average = average_batches(_average_batch, tasks, space.count, runner, rng)
    gamma = average.sampled.reshape(*shape, space.terms)
    draws = draw_parameters(regression, rule, gamma, None, runner, rng)[0]
    means, exact = average.means, np.zeros(regression.data.n)
    influence = Influence(np.minimum(means["trimmed"], 1), exact, means["distance"], exact)
    moments = summaries.exact_moments(regression.data, average)
    return summaries.summarise_exactly(average, moments, draws), influence


def _average_batch(
    task: tuple[RobustTable, Bools, int, np.random.Generator],
) -> tuple[ModelAverage | None, float]:
    table, models, draws, rng = task
    fits, dof = posteriors(table, models), table.columns.shape[1] - table.k0
    if np.isinf(fits.log_weight).all():
        return None, len(models)
    covariances = fits.root @ fits.root.swapaxes(1, 2) * (fits.squares / (dof - 2))[:, None, None]
    by_row = {"trimmed": fits.trimmed, "distance": fits.distance}
    average = ModelAverage.of(
        models, fits.log_weight, fits.mean, covariances, by_row, {}, draws, rng
    )
    return average, len(models)


def search_models(
    regression: Regression, rule: Rule, budget: Budget, runner: Runner, rng: np.random.Generator
) -> tuple[ModelPosterior, Influence]:
    """Sample the models of complete data."""
    response = RobustResponse.of(RobustTable.of(regression, rule))
    chains = sample_models(regression, response, budget, runner, rng)
    return condition_on(regression, rule, chains.draws(), runner, rng, thin=chains.thin)


def condition_on(
    regression: Regression,
    rule: Rule,
    given: dict[str, Floats],
    runner: Runner,
    rng: np.random.Generator,
    thin: int = 1,
    known_weights: bool = True,
) -> tuple[ModelPosterior, Influence]:
    """Summarise draws of `gamma` and of the terms' conditional probabilities, `inclusion`."""
    draws, influence = draw_parameters(regression, rule, given["gamma"], None, runner, rng)
    models, which = summaries.distinct_models(given["gamma"])
    log_weight = np.empty(len(models))
    log_weight[which] = draws["log_weight"]
    ranking = summaries.rank_visited(models, which, log_weight if known_weights else None)
    draws["inclusion"] = given["inclusion"]
    return summaries.summarise(draws, ranking, thin), influence


def pool_imputations(
    regression: Regression,
    rule: Rule,
    enumerated: bool,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> tuple[ModelPosterior, Influence]:
    """Average the posteriors of completed tables, each of which gives a block of draws."""
    inclusion, gamma, covariates = pool(regression, rule, enumerated, budget, runner, rng)
    chains, count = inclusion.shape[:2]
    every = gamma.reshape(chains, count * MODELS_PER_IMPUTATION, regression.space.terms)
    stride = 1 if budget.draws else -(-DEFAULT_DRAWS // count)
    kept = gamma[:, :, -stride:].reshape(chains, count * stride, regression.space.terms)
    draws, influence = draw_parameters(regression, rule, kept, covariates["x_missing"], runner, rng)
    draws["inclusion"] = np.repeat(inclusion, stride, axis=1)
    ranking = summaries.rank_visited(*summaries.distinct_models(every))
    posterior = summaries.summarise(
        draws | covariates, ranking, 1, dict.fromkeys(covariates, stride)
    )
    error = mixing.mcse(draws["expected"].reshape(chains, count, stride, -1).mean(axis=2))
    return replace(
        posterior,
        inclusion=summaries.estimate_inclusion(inclusion, 1),
        coefficients=replace(posterior.coefficients, mcse=error),
    ), influence


def given_models(
    regression: Regression,
    rule: Rule,
    selection: ModelPosterior,
    models: Bools,
    prob: Floats,
    rng: np.random.Generator,
) -> restricted.ParameterDraws:
    """Draw from each model's own posterior, in proportion to its probability."""
    data, whole, share = (
        regression.data,
        restricted.averaged(regression, selection),
        prob / prob.sum(),
    )
    shape: tuple[int, ...] = 1, restricted.DRAWS
    cells = mean = None
    if data.is_complete:
        table = RobustTable.of(regression, rule)
        parts = np.split(models, range(table.batch, len(models), table.batch))
        means = np.concatenate([posteriors(table, part).mean for part in parts])
        mean = data.coefficients_to_user(share @ means)
    else:
        shape, cells = whole.shape, selection.draws["x_missing"]
    gamma = models[rng.choice(len(models), shape, p=share)]
    with Runner(cores=1) as runner:
        draws = draw_parameters(regression, rule, gamma, cells, runner, rng)[0]
    return replace(whole, response={name: draws[name] for name in whole.response}, mean=mean)
