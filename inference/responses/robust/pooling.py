"""Incomplete covariates: the posterior over models, in each of the joint sampler's imputations."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.chains import Budget, Chains
from missbma.inference.errors import Unsolvable
from missbma.inference.numerics import mixing
from missbma.inference.responses.gaussian.exact import count_models
from missbma.inference.responses.robust.enumeration import NO_MODEL, numbered_models
from missbma.inference.responses.robust.model import Rule, Target, log_weights
from missbma.inference.responses.robust.search import Search
from missbma.inference.running.runner import Runner
from missbma.inference.selection.moves.state import ALL_MODELS, TERM_BY_TERM
from missbma.inference.selection.problem import Problem
from missbma.inference.selection.samplers.mixed import joint_sampler

# With fewer to begin with, R-hat would raise false alarms.
FIRST_IMPUTATIONS, MOST_IMPUTATIONS = 50, 500
MODELS_PER_IMPUTATION = 40
_SWEEPS_BETWEEN = 5
_TUNE_PER_IMPUTATION = 20
_FEW_TERMS = 6


class Pooled(NamedTuple):
    """Arrays shaped (chain, imputation, ...). `gamma` holds several models for each."""

    inclusion: Floats
    gamma: Ints
    covariates: dict[str, Floats]


def pool(
    problem: Problem,
    rule: Rule,
    enumerated: bool,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> Pooled:
    """Take `budget.draws` imputations a chain, or add more until within the tolerance."""
    # Few terms are cheap to sum over, and only that crosses a gap in the allowed sizes.
    gapped = (np.diff(np.flatnonzero(np.isfinite(problem.space.log_size_weight))) > 1).any()
    search = ALL_MODELS if gapped or problem.terms <= _FEW_TERMS else TERM_BY_TERM
    imputer = Chains(joint_sampler(problem, search, budget.tune), budget, runner, rng)
    imputer.thin = _SWEEPS_BETWEEN
    space = problem.space
    models = numbered_models(space, np.arange(count_models(space))) if enumerated else None
    found: list[tuple[Floats, Ints]] = []
    wanted = budget.draws or FIRST_IMPUTATIONS
    while True:
        done = imputer.length
        imputer.budget = Budget(wanted - done)
        imputer.sample()
        cells = np.concatenate(imputer["x_missing"][:, done:].swapaxes(0, 1))
        tasks = ((Target.of(problem, rule, x), models, rng.spawn(1)[0]) for x in cells)
        runner.stage("Pooling imputations", len(cells))
        for result in runner.map(_weigh_models, tasks):
            found.append(result)
            runner.advance()
        inclusion, gamma = (
            np.reshape(x, (wanted, budget.chains, *x[0].shape)).swapaxes(0, 1)
            for x in zip(*found, strict=True)
        )
        excess = mixing.mcse(inclusion).max(initial=0) / budget.tolerance
        if budget.draws or excess <= 1 or wanted == MOST_IMPUTATIONS:
            covariates = {name: imputer[name] for name in problem.covariate_draws}
            return Pooled(inclusion, gamma, covariates)
        wanted = min(math.ceil(1.2 * wanted * excess**2), MOST_IMPUTATIONS)


def _weigh_models(task: tuple[Target, Bools | None, np.random.Generator]) -> tuple[Floats, Ints]:
    """Return one completed table's inclusion probabilities, and draws of its model."""
    target, models, rng = task
    if models is None:
        search = Search(target)
        state = search.start(rng)
        search.advance(state, 1, _TUNE_PER_IMPUTATION, rng)
        records = search.advance(state, MODELS_PER_IMPUTATION, 1, rng)
        return records["inclusion"].mean(axis=0), records["gamma"]
    log_weight = log_weights(target, models)
    if np.isinf(log_weight).all():
        raise Unsolvable(NO_MODEL)
    prob = softmax(log_weight)
    drawn = rng.choice(len(models), MODELS_PER_IMPUTATION, p=prob)
    return prob @ models, models[drawn].astype(np.int8)
