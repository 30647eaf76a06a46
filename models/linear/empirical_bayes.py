"""Finds the one g that maximises the evidence summed over models."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from missbma.inference.arrays import Floats, Ints
from missbma.inference.chains import Budget
from missbma.inference.priors.mixtures import log_bayes_factor
from missbma.inference.responses.gaussian.complete import least_squares
from missbma.inference.running.runner import Runner
from missbma.inference.search.all_models import AllModels
from missbma.inference.selection import solve
from missbma.models.linear.method import choose_search
from missbma.models.linear.specification import Specification, least_residual
from missbma.models.priors.fixed import EstimatedG
from missbma.models.priors.saved import name_and_arguments

_RANGE = (-15.0, 50.0)
"""Of log g. At the lower end the data are pure noise, and every model is the null."""
_SEARCH_ROUNDS = 8


def estimate_global_g(
    specification: Specification,
    search: str,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> Specification:
    """Return the specification with its g at the maximum."""
    from scipy.optimize import minimize_scalar

    if choose_search(specification.regression, search, once=True) is AllModels:

        def loss(log_g: float) -> float:
            return -solve.enumerate_gram(
                _at(specification, log_g).regression, runner, rng, 1
            ).log_mass

        # The evidence can have a second peak near g = 0, so bracket the highest one first.
        grid = np.arange(_RANGE[0], _RANGE[1], 2.5)
        best = grid[np.argmin([loss(log_g) for log_g in grid])]
        bounds, precision = (best - 2.5, best + 2.5), {"xatol": 1e-7}
        return _at(specification, minimize_scalar(loss, bounds=bounds, options=precision).x)

    log_g = float(np.log(specification.regression.data.n))
    for round_ in range(_SEARCH_ROUNDS):
        regression = _at(specification, log_g).regression
        effort = budget if round_ == _SEARCH_ROUNDS - 1 else replace(budget, draws=250, tune=50)
        gamma = solve.search_models(regression, effort, runner, rng).draws["gamma"]
        k, r = least_squares(regression, gamma.reshape(-1, regression.space.terms) > 0)
        log_g = _reweighted_maximum(log_g, regression.dof, k, r)
    return _at(specification, log_g)


def _reweighted_maximum(log_g: float, dof: float, k: Ints, r: Floats) -> float:
    """Maximise the evidence as estimated from models drawn at `log_g`, which holds near it."""
    from scipy.optimize import minimize_scalar

    drawn_at = log_bayes_factor(np.exp(log_g), dof, k, r)

    def loss(trial: float) -> float:
        return -logsumexp(log_bayes_factor(np.exp(trial), dof, k, r) - drawn_at)

    return float(minimize_scalar(loss, bounds=(log_g - 3, log_g + 3)).x)


def _at(specification: Specification, log_g: float) -> Specification:
    prior = EstimatedG(float(np.exp(log_g))).for_data(specification.prior.dimensions)
    scores = prior.score_table(least_residual(specification.regression.data))
    regression = replace(specification.regression, g=prior.g, scores=scores)
    priors = specification.priors | {"coefficients": name_and_arguments(prior)}
    return replace(specification, prior=prior, regression=regression, priors=priors)
