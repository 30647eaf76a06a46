"""From a problem to its posterior: one function for each way of getting there."""

from dataclasses import replace

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.chains import DEFAULT_DRAWS, Budget, Chains, stride_for
from missbma.inference.covariates.mixed.model import PARAMETERS
from missbma.inference.covariates.normal.augmentation import Augmentation
from missbma.inference.numerics import mixing
from missbma.inference.priors.scores import lookup
from missbma.inference.responses.gaussian.exact import Enumeration, enumerate_models
from missbma.inference.running.runner import Runner
from missbma.inference.selection import summaries
from missbma.inference.selection.moves.state import ALL_MODELS, ONE_MODEL, TERM_BY_TERM
from missbma.inference.selection.problem import Problem
from missbma.inference.selection.result import Coefficients, Inclusion, Ranking, Selection
from missbma.inference.selection.samplers.complete import (
    ModelSearch,
    draw_parameters,
    least_squares,
)
from missbma.inference.selection.samplers.mixed import joint_sampler
from missbma.inference.selection.samplers.replay import replay
from missbma.inference.selection.samplers.trace import AVERAGED


def enumerate_gram(
    problem: Problem, runner: Runner, rng: np.random.Generator, draws: int
) -> Enumeration:
    """Enumerate, with the columns and the response scaled to unit length."""
    data = problem.data
    units = np.sqrt(np.append(np.full(data.width - data.k0, data.n), data.free_gram[-1, -1]))
    gram = data.free_gram / np.outer(units, units)
    return enumerate_models(gram, problem.space, problem.scores, runner, rng, draws=draws)


def enumerate_exactly(
    problem: Problem, budget: Budget, runner: Runner, rng: np.random.Generator
) -> Selection:
    """Sum over all models of complete data. The draws are independent."""
    data, shape = problem.data, (budget.chains, budget.draws or DEFAULT_DRAWS)
    exact = enumerate_gram(problem, runner, rng, shape[0] * shape[1])
    prob, zeros = np.exp(exact.log_included), np.zeros(problem.terms)
    draws = draw_parameters(problem, exact.sampled.reshape(*shape, problem.terms), rng)
    draws["inclusion"] = np.tile(prob, (*shape, 1))
    return Selection(
        Inclusion(prob, exact.log_included - exact.log_excluded, zeros, zeros + np.inf, zeros + 1),
        Ranking(exact.top_gamma, exact.top_prob, np.zeros(len(exact.top_prob))),
        exact.size_prob,
        _exact_coefficients(problem, exact, np.sqrt(data.free_gram[-1, -1] / data.n)),
        summaries.draws_for_user(problem, draws),
        {},
    )


def search_models(
    problem: Problem, budget: Budget, runner: Runner, rng: np.random.Generator
) -> Selection:
    """Sample the models of complete data."""
    sampler = ModelSearch(problem.target(TERM_BY_TERM), problem.data.free_gram)
    chains = Chains(sampler, budget, runner, rng, AVERAGED)
    chains.sample(largest_error)
    models, which = summaries.distinct_models(chains["gamma"])
    log_weight = (
        lookup(problem.scores, *least_squares(problem, models))[0]
        + problem.space.log_size_weight[models.sum(axis=1)]
        + models @ problem.space.log_term_weight
    )
    draws = draw_parameters(problem, chains["gamma"] > 0, rng) | {"inclusion": chains["inclusion"]}
    ranking = summaries.rank_visited(models, which, log_weight)
    return summaries.summarise(problem, draws, ranking, chains.thin)


def sample_jointly(
    problem: Problem, search: int, budget: Budget, runner: Runner, rng: np.random.Generator
) -> Selection:
    """Sample models, parameters and missing cells together."""
    sampler = joint_sampler(problem, search, budget.tune)
    bulky = problem.covariate_draws if problem.mixed is None else ("x_missing",)
    chains = Chains(sampler, budget, runner, rng, AVERAGED, bulky)
    if problem.mixed is not None:
        # The parameters are of use only together, so they share a stride.
        stride = stride_for(problem.mixed.parameter_count, budget)
        chains.strides |= dict.fromkeys(PARAMETERS, stride) if stride > 1 else {}
    chains.sample(largest_error)
    if search == ALL_MODELS:
        ranking = summaries.rank_tallied([state.regression for state in chains.states])
    else:
        ranking = summaries.rank_visited(*summaries.distinct_models(chains["gamma"]))
    return summaries.summarise(problem, chains.draws(), ranking, chains.thin, chains.strides)


def condition_on(
    problem: Problem, search: int, given: dict[str, Floats], rng: np.random.Generator
) -> Selection:
    """Summarise posterior draws of the missing cells, the covariance, g and the model.

    If `given` has its own `inclusion`, the model's conditional is not the built-in one: its
    draws are then kept as they are.
    """
    replayed = replay(problem, ONE_MODEL if "inclusion" in given else search, given, rng)
    draws = replayed.draws | {name: given[name] for name in {"inclusion"} & set(given)}
    if search == ALL_MODELS and "inclusion" not in given:
        ranking = summaries.rank_tallied(replayed.states)
    else:
        ranking = summaries.rank_visited(*summaries.distinct_models(draws["gamma"]))
    return summaries.summarise(problem, draws, ranking)


def weigh_imputations(
    problem: Problem, budget: Budget, runner: Runner, rng: np.random.Generator
) -> Selection:
    """Apply García-Donato et al.'s estimator: impute without y, and weigh by the evidence.

    The draws are resampled in order, so that uneven weights show as autocorrelation.
    """
    sampler = Augmentation.of(problem.data.table[:, :-1], problem.covariate_prior)
    chains = Chains(sampler, budget, runner, rng)
    chains.sample()
    given = chains.draws()
    # The imputer lists a row's gaps in the table's order, and a fit in the user's.
    given["x_missing"] = given["x_missing"][
        ..., np.argsort(np.lexsort(problem.data.covariate_gaps[::-1]))
    ]
    shape = given["x_mean"].shape[:2]
    given["gamma"] = np.zeros((*shape, problem.terms))
    log_weight = replay(problem, ALL_MODELS, given, rng).log_evidence.ravel()
    weight = np.exp(log_weight - log_weight.max())
    places = (np.arange(len(weight)) + rng.random()) / len(weight)
    chosen = np.unravel_index(np.searchsorted(weight.cumsum() / weight.sum(), places), shape)
    resampled = {name: x[chosen].reshape(x.shape) for name, x in given.items()}
    selection = condition_on(problem, ALL_MODELS, resampled, rng)

    effective, found = float(weight.sum() ** 2 / (weight**2).sum()), selection.inclusion
    found = replace(found, ess=np.minimum(found.ess, effective))
    if weights_collapsed(effective, len(weight)):
        # The few draws that count may agree by chance, so their spread is no guide.
        found = replace(found, mcse=np.maximum(found.mcse, 0.5 / np.sqrt(effective)))
    return replace(selection, inclusion=found, effective_draws=effective)


def weights_collapsed(effective: float, draws: int) -> bool:
    """Tell whether too few importance weights count for an estimate to be trusted."""
    return effective < max(100, 0.1 * draws)


def largest_error(chains: Chains) -> float:
    """Return the largest Monte Carlo error of an inclusion probability."""
    return float(mixing.mcse(chains["inclusion"]).max(initial=0))


def _exact_coefficients(problem: Problem, exact: Enumeration, unit: float) -> Coefficients:
    """Extend the free coefficients' moments to the columns of every model."""
    data, k0 = problem.data, problem.data.k0
    mean, second = exact.mean * unit, exact.second * unit**2
    products, explained = data.free_gram[:-1, :-1], data.free_gram[-1, :-1] @ mean
    squares = data.free_gram[-1, -1] - explained
    if np.ptp(problem.scores.dof):
        # Under a flat prior the coefficients' own uncertainty adds to the sum of squares.
        squares += (products * second).sum() - explained
    inverse = np.linalg.inv(data.gram[:k0, :k0])
    extension = np.vstack([-inverse @ data.gram[:k0, k0:-1], np.eye(len(mean))])
    center = extension @ mean
    center[:k0] += inverse @ data.gram[:k0, -1]
    covariance = extension @ (second - np.outer(mean, mean)) @ extension.T
    covariance[:k0, :k0] += inverse * squares / max(problem.dof - 2, 1)
    return Coefficients(
        data.coefficients_to_user(center),
        data.slopes_to_user(data.slopes_to_user(covariance).T),
        np.zeros(len(center)),
    )
