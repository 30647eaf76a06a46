"""Chooses and runs one method for `RobustBMA`, and says in words what was done."""

from typing import Any

import numpy as np
import pandas as pd

from missbma.data.errors import DataError, choose
from missbma.inference.chains import Budget
from missbma.inference.responses.gaussian.exact import count_models
from missbma.inference.selection.robust import solve
from missbma.inference.responses.robust.model import Rule
from missbma.inference.selection.robust.parameters import Influence
from missbma.inference.running.runner import Runner
from missbma.inference.regression import Problem
from missbma.models.linear import runs
from missbma.models.linear.method import SEARCHES, choose_sampler, require_consecutive_sizes

# Each pair: up to which power of 2 "auto" enumerates, and up to which enumeration is allowed.
MODELS_ONCE = 18, 28
MODELS_PER_IMPUTATION = 10, 16


def require_complete(problem: Problem) -> None:
    """Refuse a graph for incomplete covariates."""
    if not problem.data.is_complete:
        raise DataError(
            "with gaps in the covariates RobustBMA pools over imputations, which is no joint "
            "model and has no PyMC graph. Use the built-in model with the default sampler, or "
            "pass a completed table, such as one of fit.imputations(m)."
        )


def needs_graph(problem: Problem, sampler: str, search: str, overridden: list[str]) -> bool:
    """Check the options, and tell whether PyMC must sample."""
    choose("sampler", sampler, ("auto", "gibbs", "pymc"))
    choose("search", search, SEARCHES)
    if choose_sampler(sampler, overridden) != "pymc":
        return False
    require_complete(problem)
    if search == "enumerate":
        raise DataError("PyMC samples the models, so it cannot enumerate them. Leave out search=.")
    return True


def run_compiled(
    problem: Problem,
    rule: Rule,
    search: str,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> tuple[runs.Run, Influence]:
    """Enumerate or search the models, once or in every imputation."""
    enumerated = _enumerates(problem, search)
    rules = problem.null_space.size or problem.space.parents.size
    how = "MCMC over models"
    if enumerated:
        how = f"enumeration of {'up to ' if rules else ''}{count_models(problem.space):,} models"
    if not problem.data.is_complete:
        found, by_row = solve.pool_imputations(problem, rule, enumerated, budget, runner, rng)
        how += f" in each of {np.prod(found.draws['x_missing'].shape[:2]):,} imputations"
    elif enumerated:
        found, by_row = solve.enumerate_exactly(problem, rule, budget, runner, rng)
        how = f"exact {how}"
    else:
        found, by_row = solve.search_models(problem, rule, budget, runner, rng)
        how += f", {runs.describe_chains(found, None)}"
    return runs.Run(found, how), by_row


def run_pymc(
    problem: Problem,
    rule: Rule,
    graph: Any,
    covariates: pd.DataFrame,
    overridden: bool,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> tuple[runs.Run, Influence]:
    """Sample the graph, and take each term's conditional probability from the graph itself."""
    from missbma.models.graphs.draws import WAY_OUT, sample_selection
    from missbma.models.graphs.linear import REGRESSORS

    if REGRESSORS not in getattr(graph, "coords", ()):
        raise DataError(f"build_model must return RobustBMA's own graph, extended. {WAY_OUT}")
    drawn = sample_selection(graph, covariates, budget, runner, rng, overridden=True)
    assert drawn.inclusion is not None  # An overridden graph always has it.
    given = {"gamma": drawn.gamma, "inclusion": drawn.inclusion}
    found, by_row = solve.condition_on(problem, rule, given, runner, rng, 1, not overridden)
    return runs.pymc_run(found, drawn, None), by_row


def _enumerates(problem: Problem, search: str) -> bool:
    models = count_models(problem.space)
    cheap, possible = MODELS_ONCE if problem.data.is_complete else MODELS_PER_IMPUTATION
    if search == "enumerate" and models > 2**possible:
        raise DataError(
            f"{problem.terms} free terms give about 2^{models.bit_length() - 1} models, and here "
            f"enumeration takes 2^{possible} at most. Use search='mcmc', or set max_size=."
        )
    if search == "enumerate" or (search == "auto" and models <= 2**cheap):
        return True
    require_consecutive_sizes(problem)
    return False
