"""From one regression to its evidence and its draws, exactly or by bridge sampling."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.chains import DEFAULT_DRAWS, Budget, Chains
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.evidence.bridge import Constant, bridge
from missbma.inference.evidence.observed import Observed
from missbma.inference.evidence.path import Path, follow
from missbma.inference.evidence.paths import ToNormalErrors, ToNullModel
from missbma.inference.evidence.posterior import JointDensity
from missbma.inference.numerics import mixing
from missbma.inference.parts import NoGaps
from missbma.inference.priors.scores import lookup
from missbma.inference.regression import Regression
from missbma.inference.responses.errors.laws import ErrorLaw
from missbma.inference.responses.errors.response import ErrorResponse, Weighted
from missbma.inference.responses.gaussian.complete import draw_parameters, least_squares
from missbma.inference.running.runner import Runner
from missbma.inference.search.subset import Subset
from missbma.inference.selection.sampler import SearchPlan, joint_chain
from missbma.inference.sweep import Chain, Sweeps
from missbma.inference.table import Standardised

MOST_DRAWS = 16_000
"""Per chain, unless the covariance's draws would first pass `_MOST_VALUES` numbers."""
_MOST_VALUES = 10_000_000
_VALUES_PER_TASK = 400_000
_MIXED = 1.03

Density: TypeAlias = Callable[[Floats], Floats]
Bridged: TypeAlias = Callable[[dict[str, Floats]], tuple[Density, Floats, int]]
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
    regression: Regression, model: Bools, budget: Budget, runner: Runner, rng: np.random.Generator
) -> Evidence:
    """Weigh the model that has these free columns, under the regression's g-prior."""
    if regression.data.is_complete:
        log = lookup(regression.scores, *least_squares(regression, model[None]))[0][0]
        gamma = np.tile(model, (budget.chains, budget.draws or DEFAULT_DRAWS, 1))
        draws = draw_parameters(regression, gamma, rng)
        return Evidence(float(log), 0.0, draws["coefficients"], draws["sigma"])
    if isinstance(regression.covariates, MixedModel):
        return _along(ToNullModel(regression, model), budget, runner, rng)
    start = partial(joint_chain, regression, SearchPlan.of(regression, Subset, 0, model), False)
    observed, columns = Observed.of(regression.data.table, None), np.flatnonzero(model)
    bridged = partial(
        _with_gaps, observed, columns, cast(NormalModel, regression.covariates), regression
    )
    return _simulate(start, len(regression.data.order), bridged, budget, runner, rng)


def of_errors(
    data: Standardised,
    covariates: NormalModel | MixedModel | None,
    law: ErrorLaw,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> Evidence:
    """Weigh a law of the errors, under a flat prior on the coefficients and log sigma."""
    table = data.table
    if isinstance(covariates, MixedModel):
        return _along(ToNormalErrors(data, covariates, law), budget, runner, rng)
    if covariates is None:
        table = data.regression_columns(data.responded)
        if law.is_normal:
            fit = Weighted.of(law.whiten(table))
            shape = budget.chains, budget.draws or DEFAULT_DRAWS
            coefficients, sigma = fit.draw(shape[0] * shape[1], rng)
            log = fit.log_evidence() - law.log_det / 2
            return Evidence(log, 0.0, coefficients.reshape(*shape, -1), sigma.reshape(shape))
        bridged = partial(_without_gaps, table, law)
    else:
        columns = np.arange(data.width - 1)
        bridged = partial(_with_gaps, Observed.of(table, law), columns, covariates, None)
    start, modelled = partial(_error_chain, data, covariates, law), len(data.order)
    return _simulate(start, modelled * (not data.is_complete), bridged, budget, runner, rng)


def _error_chain(
    data: Standardised, covariates: NormalModel | None, law: ErrorLaw, rng: np.random.Generator
) -> Chain:
    part = NoGaps.of() if covariates is None else covariates.start(data, np.arange(0), False, rng)
    return Chain(ErrorResponse(data, law), part, Subset.of_no_terms())


def _with_gaps(
    observed: Observed,
    columns: Floats,
    covariates: NormalModel,
    regression: Regression | None,
    draws: dict[str, Floats],
) -> tuple[Density, Floats, int]:
    frames = JointDensity.frames_for(draws)
    posterior = JointDensity(observed, columns, covariates.parts, frames, regression)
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
    start: Callable[[np.random.Generator], Chain],
    modelled: int,
    bridged: Bridged,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> Evidence:
    """Sample a model of `modelled` covariates and bridge, until the error is small."""
    chains = Chains(Sweeps(start), budget, runner, rng)

    @cache
    def estimate(length: int) -> Evidence:
        density, points, cost = bridged(chains.draws())
        constant = bridge(partial(_in_pieces, density, cost, runner), points, rng)
        return _with_draws(constant, chains, float(mixing.r_hat(points).max()))

    def error(_: Chains) -> float:
        evidence = estimate(chains.length)
        return evidence.mcse if evidence.r_hat <= _MIXED else math.inf

    room = _MOST_VALUES // (budget.chains * (modelled + 2) * (modelled + 3) // 2)
    chains.sample(error, most=min(room, MOST_DRAWS), most_thin=1)
    return estimate(chains.length)


def _along(path: Path, budget: Budget, runner: Runner, rng: np.random.Generator) -> Evidence:
    """Weigh a model against the end of its path."""
    return _with_draws(*follow(path, budget, MOST_DRAWS, runner, rng))


def _with_draws(constant: Constant, chains: Chains, r_hat: float) -> Evidence:
    first = chains.budget.draws or DEFAULT_DRAWS
    kept = np.arange(first) * chains.length // first
    coefficients, sigma = (chains[name][:, kept] for name in ("coefficients", "sigma"))
    return Evidence(*constant, coefficients, sigma, chains.length, r_hat)


def _in_pieces(density: Density, cost: int, runner: Runner, points: Floats) -> Floats:
    step = min(max(_VALUES_PER_TASK // cost, 1), 500)
    pieces = [points[start : start + step] for start in range(0, len(points), step)]
    return np.concatenate(runner.collect("Bridging", density, pieces, len(pieces)))
