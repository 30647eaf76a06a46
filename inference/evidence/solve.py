"""From one regression to its evidence and its draws, exactly or by bridge sampling."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.chains import DEFAULT_DRAWS, Budget, Chains, Sampler
from missbma.inference.evidence.bridge import bridge
from missbma.inference.evidence.errors import ErrorLaw
from missbma.inference.evidence.observed import Observed
from missbma.inference.evidence.posterior import Posterior
from missbma.inference.evidence.sampler import ErrorSampler, Weighted
from missbma.inference.numerics import mixing
from missbma.inference.priors.scores import lookup
from missbma.inference.running.runner import Runner
from missbma.inference.selection.moves.state import ONE_MODEL
from missbma.inference.selection.problem import Problem, Standardised
from missbma.inference.selection.samplers.complete import draw_parameters, least_squares
from missbma.inference.selection.samplers.joint import JointSampler

MOST_DRAWS = 16_000
"""Per chain, unless the covariance's draws would first pass `_MOST_VALUES` numbers."""
_MOST_VALUES = 20_000_000
_VALUES_PER_TASK = 400_000
_MIXED = 1.03

Density: TypeAlias = Callable[[Floats], Floats]
Target: TypeAlias = Callable[[dict[str, Floats]], tuple[Density, Floats, int]]
"""Given draws: the log density, the draws as its points, and the numbers held per point."""


class Evidence(NamedTuple):
    """A log marginal likelihood, up to a constant shared by the models compared.

    The draws are shaped (chain, draw, ...), on the standardised scale. `sampled` is how many a
    chain took, and 0 if the evidence is exact.
    """

    log: float
    mcse: float
    coefficients: Floats
    sigma: Floats
    sampled: int = 0
    r_hat: float = 1.0


def of_terms(
    problem: Problem, model: Bools, budget: Budget, runner: Runner, rng: np.random.Generator
) -> Evidence:
    """Weigh the model that has these free columns, under the problem's g-prior."""
    if problem.data.is_complete:
        log = lookup(problem.scores, *least_squares(problem, model[None]))[0][0]
        gamma = np.tile(model, (budget.chains, budget.draws or DEFAULT_DRAWS, 1))
        draws = draw_parameters(problem, gamma, rng)
        return Evidence(float(log), 0.0, draws["coefficients"], draws["sigma"])
    sampler = JointSampler.of(problem, ONE_MODEL, budget.tune, model.astype(np.int8))
    sampler = replace(sampler, cell_order=sampler.cell_order[:0])
    observed, columns = Observed.of(problem.data.table, None), np.flatnonzero(model)
    target = partial(_with_gaps, observed, columns, problem.covariate_prior, problem)
    return _simulate(sampler, target, budget, runner, rng)


def of_errors(
    data: Standardised,
    covariate_prior: int,
    law: ErrorLaw,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> Evidence:
    """Weigh a law of the errors, under a flat prior on the coefficients and log sigma."""
    table = data.table
    if data.is_complete:
        table = table[np.ix_(data.responded, np.r_[: data.width, -1])]
        if law.is_normal:
            fit = Weighted.of(law.whiten(table))
            shape = budget.chains, budget.draws or DEFAULT_DRAWS
            coefficients, sigma = fit.draw(shape[0] * shape[1], rng)
            log = fit.log_evidence() - law.log_det / 2
            return Evidence(log, 0.0, coefficients.reshape(*shape, -1), sigma.reshape(shape))
        target = partial(_without_gaps, table, law)
    else:
        columns = np.arange(data.width - 1)
        target = partial(_with_gaps, Observed.of(table, law), columns, covariate_prior, None)
    sampler = ErrorSampler.of(table, data.width, law, covariate_prior)
    found = _simulate(sampler, target, budget, runner, rng)
    return found._replace(coefficients=found.coefficients[..., : data.width])


def _with_gaps(
    observed: Observed,
    columns: Floats,
    covariate_prior: int,
    problem: Problem | None,
    draws: dict[str, Floats],
) -> tuple[Density, Floats, int]:
    early = draws["x_cov"][:, : draws["x_cov"].shape[1] // 2].mean(axis=(0, 1))
    frame = np.tril(np.linalg.inv(np.linalg.cholesky(early)))
    posterior = Posterior(observed, columns, covariate_prior, frame, problem)
    return posterior.log_density, posterior.coordinates(draws), observed.cost


def _without_gaps(
    table: Floats, law: ErrorLaw, draws: dict[str, Floats]
) -> tuple[Density, Floats, int]:
    points = np.dstack([draws["coefficients"], np.log(draws["sigma"])])
    return partial(_log_complete, table, law), points, len(table) * len(law.factors)


def _log_complete(table: Floats, law: ErrorLaw, points: Floats) -> Floats:
    residuals = table[:, -1] - points[:, :-1] @ table[:, :-1].T
    return law.log_likelihood(residuals, np.exp(points[:, -1]), np.zeros(residuals.shape))


def _simulate(
    sampler: Sampler, target: Target, budget: Budget, runner: Runner, rng: np.random.Generator
) -> Evidence:
    """Sample and bridge. Without `budget.draws`, double the chains until the error is small."""
    first = budget.draws or DEFAULT_DRAWS
    chains = Chains(sampler, replace(budget, draws=first), runner, rng)
    while True:
        chains.sample()
        draws = chains.draws()
        density, points, cost = target(draws)
        found = bridge(partial(_in_pieces, density, cost, runner), points, rng)
        full = chains.length >= MOST_DRAWS or 4 * points.size > _MOST_VALUES
        r_hat = float(mixing.r_hat(points).max())
        if budget.draws or full or (found.mcse <= budget.tolerance and r_hat <= _MIXED):
            break
        chains.budget = replace(budget, draws=chains.length)
    kept = slice(None, None, chains.length // first)
    coefficients, sigma = (draws[name][:, kept].copy() for name in ("coefficients", "sigma"))
    return Evidence(*found, coefficients, sigma, chains.length, r_hat)


def _in_pieces(density: Density, cost: int, runner: Runner, points: Floats) -> Floats:
    step = min(max(_VALUES_PER_TASK // cost, 1), 500)
    pieces = [points[start : start + step] for start in range(0, len(points), step)]
    runner.stage("Bridging", len(pieces))
    values = []
    for value in runner.map(density, pieces):
        values.append(value)
        runner.advance()
    return np.concatenate(values)
