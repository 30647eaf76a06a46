"""Incomplete covariates: the posterior over models, in each of the joint sampler's imputations."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.chains import Budget, Chains
from missbma.inference.errors import Unsolvable
from missbma.inference.numerics import mixing
from missbma.inference.regression import Regression
from missbma.inference.responses.robust.response import (
    RobustResponse,
    RobustTable,
    Rule,
    posteriors,
)
from missbma.inference.running.runner import Runner
from missbma.inference.search.all_models import AllModels
from missbma.inference.search.enumeration import NO_MODEL, model_batches
from missbma.inference.search.moves import Moves
from missbma.inference.selection.sampler import SearchPlan, joint_sampler, search_sampler

# With fewer to begin with, R-hat would raise false alarms.
FIRST_IMPUTATIONS, MOST_IMPUTATIONS = 50, 500
MODELS_PER_IMPUTATION = 40
_SWEEPS_BETWEEN = 5
_TUNE_PER_IMPUTATION = 20
_FEW_TERMS = 6


class ByImputation(NamedTuple):
    """Arrays shaped (chain, imputation, ...). `gamma` holds several models for each."""

    inclusion: Floats
    gamma: Ints
    covariates: dict[str, Floats]


def pool(
    regression: Regression,
    rule: Rule,
    enumerated: bool,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> ByImputation:
    """Take `budget.draws` imputations a chain, or add more until within the tolerance."""
    # Few terms are cheap to sum over, and only that crosses a gap in the allowed sizes.
    space = regression.space
    search = AllModels if space.skips_a_size or space.terms <= _FEW_TERMS else Moves
    sampler = joint_sampler(regression, SearchPlan.of(regression, search, budget.tune))
    imputer = Chains(sampler, budget, runner, rng)
    imputer.thin = _SWEEPS_BETWEEN
    models: Bools | SearchPlan = SearchPlan.of(regression, Moves)
    if enumerated:
        models = np.concatenate(list(model_batches(space, space.count)))
    weighed: list[tuple[Floats, Ints]] = []

    def weigh_new_imputations() -> list[Floats]:
        cells = imputer["x_missing"].swapaxes(0, 1).reshape(imputer.length * budget.chains, -1)
        new = cells[len(weighed) :]
        tasks = ((RobustTable.of(regression, rule, x), models, rng.spawn(1)[0]) for x in new)
        runner.stage("Pooling imputations", len(new))
        for result in runner.map(_weigh_models, tasks):
            weighed.append(result)
            runner.advance()
        return [
            np.reshape(x, (imputer.length, budget.chains, *x[0].shape)).swapaxes(0, 1)
            for x in zip(*weighed, strict=True)
        ]

    def error(_: Chains) -> float:
        return float(mixing.mcse(weigh_new_imputations()[0]).max(initial=0))

    imputer.sample(error, FIRST_IMPUTATIONS, MOST_IMPUTATIONS, most_thin=1)
    inclusion, gamma = weigh_new_imputations()
    names = "x_missing", "y_missing", *regression.covariates.parameters
    return ByImputation(inclusion, gamma, {name: imputer[name] for name in names})


def _weigh_models(
    task: tuple[RobustTable, Bools | SearchPlan, np.random.Generator],
) -> tuple[Floats, Ints]:
    """Return one completed table's inclusion probabilities, and draws of its model."""
    table, models, rng = task
    if isinstance(models, SearchPlan):
        chain = search_sampler(RobustResponse.of(table), models).start(rng)
        chain.run(1, _TUNE_PER_IMPUTATION, rng)
        draws = chain.run(MODELS_PER_IMPUTATION, 1, rng)
        if np.isinf(table.space.log_size_weight[draws["gamma"][-1].sum()]):
            raise Unsolvable(NO_MODEL)
        return draws["inclusion"].mean(axis=0), draws["gamma"]
    log_weight = posteriors(table, models, weights_only=True).log_weight
    if np.isinf(log_weight).all():
        raise Unsolvable(NO_MODEL)
    prob = softmax(log_weight)
    drawn = rng.choice(len(models), MODELS_PER_IMPUTATION, p=prob)
    return prob @ models, models[drawn].astype(np.int8)
