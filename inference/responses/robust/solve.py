"""From a problem to its robust posterior: one function for each way of getting there."""

from dataclasses import replace

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.chains import DEFAULT_DRAWS, Budget, Chains
from missbma.inference.numerics import mixing
from missbma.inference.responses.robust.enumeration import numbered_models, sum_over_models
from missbma.inference.responses.robust.model import Rule, Target, posteriors
from missbma.inference.responses.robust.parameters import Influence, draw_parameters
from missbma.inference.responses.robust.pooling import MODELS_PER_IMPUTATION, pool
from missbma.inference.responses.robust.search import Search
from missbma.inference.running.runner import Runner
from missbma.inference.selection import restricted, summaries
from missbma.inference.selection.problem import Problem
from missbma.inference.selection.result import Coefficients, Inclusion, Ranking, Selection
from missbma.inference.selection.solve import largest_error


def enumerate_exactly(
    problem: Problem, rule: Rule, budget: Budget, runner: Runner, rng: np.random.Generator
) -> tuple[Selection, Influence]:
    """Sum over all models of complete data. The draws are independent."""
    data, shape = problem.data, (budget.chains, budget.draws or DEFAULT_DRAWS)
    sums = sum_over_models(Target.of(problem, rule), shape[0] * shape[1], runner, rng)
    (inside, outside), means = sums.log_split, sums.means
    prob, zeros = np.exp(inside - np.logaddexp(inside, outside)), np.zeros(problem.terms)
    gamma = numbered_models(problem.space, sums.sampled).reshape(*shape, problem.terms)
    draws = draw_parameters(problem, rule, gamma, None, runner, rng)[0]
    best = np.exp(sums.best_log_weight - sums.log_total)
    selection = Selection(
        Inclusion(prob, inside - outside, zeros, zeros + np.inf, zeros + 1),
        Ranking(numbered_models(problem.space, sums.best), best, np.zeros(len(best))),
        means["size"],
        Coefficients(
            data.coefficients_to_user(means["mean"]),
            data.slopes_to_user(data.slopes_to_user(means["covariance"]).T),
            np.zeros(data.width),
        ),
        _for_user(problem, draws | {"inclusion": np.tile(prob, (*shape, 1))}),
        {},
    )
    exact = np.zeros(data.n)
    return selection, Influence(np.minimum(means["trimmed"], 1), exact, means["distance"], exact)


def search_models(
    problem: Problem, rule: Rule, budget: Budget, runner: Runner, rng: np.random.Generator
) -> tuple[Selection, Influence]:
    """Sample the models of complete data."""
    chains = Chains(Search(Target.of(problem, rule)), budget, runner, rng, ("inclusion",))
    chains.sample(largest_error)
    return condition_on(problem, rule, chains.draws(), runner, rng, thin=chains.thin)


def condition_on(
    problem: Problem,
    rule: Rule,
    given: dict[str, Floats],
    runner: Runner,
    rng: np.random.Generator,
    thin: int = 1,
    known_weights: bool = True,
) -> tuple[Selection, Influence]:
    """Summarise draws of `gamma` and of the terms' conditional probabilities, `inclusion`."""
    draws, influence = draw_parameters(problem, rule, given["gamma"], None, runner, rng)
    models, which = summaries.distinct_models(given["gamma"])
    log_weight = np.empty(len(models))
    log_weight[which] = draws["log_weight"]
    ranking = summaries.rank_visited(models, which, log_weight if known_weights else None)
    draws["inclusion"] = given["inclusion"]
    selection = summaries.summarise(problem, draws, ranking, thin)
    return replace(selection, draws=_for_user(problem, draws)), influence


def pool_imputations(
    problem: Problem,
    rule: Rule,
    enumerated: bool,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> tuple[Selection, Influence]:
    """Average the posteriors of completed tables, each of which gives a block of draws."""
    inclusion, gamma, covariates = pool(problem, rule, enumerated, budget, runner, rng)
    chains, count = inclusion.shape[:2]
    every = gamma.reshape(chains, count * MODELS_PER_IMPUTATION, problem.terms)
    stride = 1 if budget.draws else -(-DEFAULT_DRAWS // count)
    kept = gamma[:, :, -stride:].reshape(chains, count * stride, problem.terms)
    draws, influence = draw_parameters(problem, rule, kept, covariates["x_missing"], runner, rng)
    draws["inclusion"] = np.repeat(inclusion, stride, axis=1)
    selection = summaries.summarise(
        problem, draws, summaries.rank_visited(*summaries.distinct_models(every))
    )
    expected = problem.data.coefficients_to_user(draws["expected"])
    error = mixing.mcse(expected.reshape(chains, count, stride, -1).mean(axis=2))
    selection = replace(
        selection,
        inclusion=summaries.estimate_inclusion(inclusion, 1),
        coefficients=replace(selection.coefficients, mcse=error),
        draws=_for_user(problem, draws | covariates),
        strides=dict.fromkeys(covariates, stride),
    )
    return selection, influence


def given_models(
    problem: Problem,
    rule: Rule,
    selection: Selection,
    models: Bools,
    prob: Floats,
    rng: np.random.Generator,
) -> restricted.Posterior:
    """Draw from each model's own posterior, in proportion to its probability."""
    data, whole, share = problem.data, restricted.averaged(selection), prob / prob.sum()
    shape, cells, mean = (1, restricted.DRAWS), None, None
    if data.is_complete:
        target = Target.of(problem, rule)
        parts = np.split(models, range(target.batch, len(models), target.batch))
        means = np.concatenate([posteriors(target, part).mean for part in parts])
        mean = data.coefficients_to_user(share @ means)
    else:
        shape = whole.draws["sigma"].shape[:2]
        cells = selection.draws["x_missing"]
        if problem.mixed is None:
            cells = data.covariate_draws_from_user(selection.draws)["x_missing"]
    gamma = models[rng.choice(len(models), shape, p=share)]
    with Runner(cores=1) as runner:
        draws = draw_parameters(problem, rule, gamma, cells, runner, rng)[0]
    found = _for_user(problem, draws | {"inclusion": gamma})
    drawn = {name: found.get(name, old) for name, old in whole.draws.items()}
    return restricted.Posterior(drawn, mean, whole.stride)


def _for_user(problem: Problem, draws: dict[str, Floats]) -> dict[str, Floats]:
    """Here g varies with the model, whatever the problem's own prior says."""
    return summaries.draws_for_user(replace(problem, g=None), draws)
