"""From a Gaussian regression to its posterior: one function for each way of getting there."""

from dataclasses import replace

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.chains import DEFAULT_DRAWS, Budget, Chains, Sampler
from missbma.inference.covariates.model import sample_covariates
from missbma.inference.errors import Unsolvable
from missbma.inference.numerics import mixing
from missbma.inference.parts import Response
from missbma.inference.priors.scores import lookup
from missbma.inference.regression import Regression
from missbma.inference.responses.gaussian.coefficients import draws_for_user
from missbma.inference.responses.gaussian.complete import (
    CompleteGaussian,
    draw_parameters,
    least_squares,
)
from missbma.inference.responses.gaussian.exact.enumeration import enumerate_models
from missbma.inference.running.runner import Runner
from missbma.inference.search.all_models import AllModels
from missbma.inference.search.enumeration import NO_MODEL, ModelAverage
from missbma.inference.search.moves import Moves
from missbma.inference.search.subset import Subset
from missbma.inference.selection import summaries
from missbma.inference.selection.result import ModelPosterior, Ranking
from missbma.inference.selection.sampler import (
    AVERAGED,
    SearchPlan,
    joint_sampler,
    replay,
    search_sampler,
)
from missbma.inference.sweep import Draws, Sweeps


def enumerate_gram(
    regression: Regression, runner: Runner, rng: np.random.Generator, draws: int
) -> ModelAverage:
    """Enumerate, with the columns and the response scaled to unit length."""
    data = regression.data
    units = np.sqrt(np.append(np.full(data.width - data.k0, data.n), data.free_gram[-1, -1]))
    gram = data.free_gram / np.outer(units, units)
    return enumerate_models(gram, regression.space, regression.scores, runner, rng, draws=draws)


def enumerate_exactly(
    regression: Regression, budget: Budget, runner: Runner, rng: np.random.Generator
) -> ModelPosterior:
    """Sum over all models of complete data. The draws are independent."""
    shape = budget.chains, budget.draws or DEFAULT_DRAWS
    average = enumerate_gram(regression, runner, rng, shape[0] * shape[1])
    gamma = average.sampled.reshape(*shape, regression.space.terms)
    draws = draws_for_user(regression, draw_parameters(regression, gamma, rng))
    moments = summaries.exact_moments(regression.data, _with_forced(regression, average))
    return summaries.summarise_exactly(average, moments, draws)


def sample_models(
    regression: Regression,
    response: Response,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
    sweeps: type[Sweeps] = Sweeps,
) -> Chains:
    """Sample `gamma` and `inclusion` on complete data, under any response."""
    sampler = sweeps(search_sampler(response, SearchPlan.of(regression, Moves)).start)
    chains = Chains(sampler, budget, runner, rng, AVERAGED)
    chains.sample(largest_error)
    if np.isinf(regression.space.log_size_weight[chains["gamma"][:, -1].sum(axis=1)]).any():
        raise Unsolvable(NO_MODEL)
    return chains


def search_models(
    regression: Regression, budget: Budget, runner: Runner, rng: np.random.Generator
) -> ModelPosterior:
    """Sample the models of complete data, and then the parameters given each."""
    chains = sample_models(regression, CompleteGaussian.of(regression), budget, runner, rng)
    models, which = summaries.distinct_models(chains["gamma"])
    log_weight = lookup(regression.scores, *least_squares(regression, models))[0]
    log_weight = log_weight + regression.space.log_prior(models)
    draws = draws_for_user(regression, draw_parameters(regression, chains["gamma"], rng))
    ranking = summaries.rank_visited(models, which, log_weight)
    return summaries.summarise(draws | chains.draws(), ranking, chains.thin)


def sample_jointly(
    regression: Regression,
    search: type[Subset],
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> ModelPosterior:
    """Sample models, parameters and missing cells together."""
    sampler = joint_sampler(regression, SearchPlan.of(regression, search, budget.tune))
    return run_to_tolerance(regression, sampler, budget, runner, rng)


def run_to_tolerance(
    regression: Regression,
    sampler: Sampler,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> ModelPosterior:
    """Run chains that draw models and parameters, and any gaps, and summarise them."""
    bulky: list[tuple[str, ...]] = []
    if not regression.data.is_complete:
        model = regression.covariates
        groups = [model.parameters] if model.thinned_together else zip(model.parameters)
        bulky = [("x_missing", "y_missing"), *groups]
    chains = Chains(sampler, budget, runner, rng, AVERAGED, bulky)
    chains.sample(_largest_of_all_errors)
    ranking = _rank([chain.search for chain in chains.states], chains["gamma"])
    return summaries.summarise(chains.draws(), ranking, chains.thin, chains.strides)


def condition_on(
    regression: Regression, search: type[Subset], given: Draws, rng: np.random.Generator
) -> ModelPosterior:
    """Summarise posterior draws of the missing cells, the covariance, g and the model.

    If `given` has its own `inclusion`, the model's conditional is not the built-in one: its
    draws are then kept as they are.
    """
    draws, searches = replay(regression, Subset if "inclusion" in given else search, given, rng)
    draws["inclusion"] = given.get("inclusion", draws["inclusion"])
    return summaries.summarise(draws, _rank(searches, draws["gamma"]))


def weigh_imputations(
    regression: Regression, budget: Budget, runner: Runner, rng: np.random.Generator
) -> ModelPosterior:
    """Apply García-Donato et al.'s estimator: impute without y, and weigh by the evidence.

    The draws are resampled in order, so that uneven weights show as autocorrelation.
    """
    given = sample_covariates(regression.covariates, regression.data, budget, runner, rng)
    shape = given["x_missing"].shape[:2]
    given["gamma"] = np.zeros((*shape, regression.space.terms))
    log_weight = replay(regression, AllModels, given, rng)[0]["log_evidence"].ravel()
    weight = np.exp(log_weight - log_weight.max())
    places = (np.arange(len(weight)) + rng.random()) / len(weight)
    chosen = np.unravel_index(np.searchsorted(weight.cumsum() / weight.sum(), places), shape)
    resampled = {name: x[chosen].reshape(x.shape) for name, x in given.items()}
    posterior = condition_on(regression, AllModels, resampled, rng)

    effective, inclusion = float(weight.sum() ** 2 / (weight**2).sum()), posterior.inclusion
    inclusion = replace(inclusion, ess=np.minimum(inclusion.ess, effective))
    if weights_collapsed(effective, len(weight)):
        # The few draws that count may agree by chance, so their spread is no guide.
        inclusion = replace(inclusion, mcse=np.maximum(inclusion.mcse, 0.5 / np.sqrt(effective)))
    return replace(posterior, inclusion=inclusion, effective_draws=effective)


def weights_collapsed(effective: float, draws: int) -> bool:
    """Tell whether too few importance weights count for an estimate to be trusted."""
    return effective < max(100, 0.1 * draws)


def largest_error(chains: Chains) -> float:
    """Return the largest Monte Carlo error of an inclusion probability."""
    return float(mixing.mcse(chains["inclusion"]).max(initial=0))


def _largest_of_all_errors(chains: Chains) -> float:
    """Count a tenth of a parameter's error over its sd too, which by default takes 400 draws."""
    effective = mixing.ess(summaries.ranked_parameters(chains.draws())[1]).min(initial=np.inf)
    return max(largest_error(chains), 0.1 / float(np.sqrt(effective)))


def _rank(searches: list[Subset], gamma: Floats) -> tuple[Ranking, Floats]:
    if tallied := [search for search in searches if isinstance(search, AllModels)]:
        return summaries.rank_tallied(tallied)
    return summaries.rank_visited(*summaries.distinct_models(gamma))


def _with_forced(regression: Regression, average: ModelAverage) -> ModelAverage:
    """Extend the free coefficients' moments to the columns of every model."""
    data, k0 = regression.data, regression.data.k0
    unit = np.sqrt(data.free_gram[-1, -1] / data.n)
    mean, spread = average.mean * unit, average.covariance * unit**2
    products, explained = data.free_gram[:-1, :-1], data.free_gram[-1, :-1] @ mean
    squares = data.free_gram[-1, -1] - explained
    if np.ptp(regression.scores.dof):
        # Under a flat prior the coefficients' own uncertainty adds to the sum of squares.
        squares += (products * spread).sum() + mean @ products @ mean - explained
    inverse = np.linalg.inv(data.gram[:k0, :k0])
    extension = np.vstack([-inverse @ data.gram[:k0, k0:-1], np.eye(len(mean))])
    center = extension @ mean
    center[:k0] += inverse @ data.gram[:k0, -1]
    covariance = extension @ spread @ extension.T
    covariance[:k0, :k0] += inverse * squares / max(regression.dof - 2, 1)
    return replace(average, mean=center, covariance=covariance)
