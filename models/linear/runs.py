"""Runs one sampler on a regression, and says in words what was done."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.errors import DataError
from missbma.diagnostics.convergence import divergence_doubts
from missbma.inference.arrays import Floats
from missbma.inference.chains import DEFAULT_DRAWS, Budget
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.regression import Regression
from missbma.inference.responses.robust.response import Rule
from missbma.inference.running.runner import Runner
from missbma.inference.search.all_models import AllModels
from missbma.inference.search.subset import Subset
from missbma.inference.selection import solve
from missbma.inference.selection.families import criteria
from missbma.inference.selection.families.regression import FamilyRegression
from missbma.inference.selection.families.sampler import family_sampler
from missbma.inference.selection.result import ModelPosterior
from missbma.inference.selection.robust import solve as robust
from missbma.inference.selection.robust.parameters import Influence
from missbma.inference.selection.sampler import SearchPlan
from missbma.inference.sweep import Draws
from missbma.models.linear.method import (
    check_plain,
    choose_family_search,
    choose_robust_search,
    choose_search,
)

# The variables and dimensions of a fit's posterior.
TAKEN = frozenset(
    {"intercept", "beta", "sigma", "gamma", "inclusion", "model_size", "g", "shrinkage"}
    | {"x_missing", "y_missing", "x_mean", "x_cov", *MixedModel.parameters}
    | {"chain", "draw", "term", "coefficient", "cell", "covariate", "covariate_bis"}
)


@dataclass(frozen=True)
class Run:
    """A posterior, how it was computed, and any reasons for doubt beyond its reported errors."""

    selection: ModelPosterior
    method: str
    doubts: list[str] = field(default_factory=list)


def run_compiled(
    regression: Regression, search: str, budget: Budget, runner: Runner, rng: np.random.Generator
) -> Run:
    """Enumerate or search complete data; sample incomplete data jointly."""
    chosen = choose_search(regression, search, once=regression.data.is_complete)
    if not regression.data.is_complete:
        selection = solve.sample_jointly(regression, chosen, budget, runner, rng)
        return Run(selection, f"joint Gibbs sampler, {_describe_chains(selection, chosen)}")
    if chosen is AllModels:
        selection = solve.enumerate_exactly(regression, budget, runner, rng)
        return Run(selection, f"exact {_describe_enumeration(regression)}")
    selection = solve.search_models(regression, budget, runner, rng)
    return Run(selection, f"MCMC over models, {_describe_chains(selection, chosen)}")


def run_family(
    regression: FamilyRegression,
    search: str,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> tuple[Run, Draws]:
    """Sample under a prior, or average under a criterion. Also return any exact means."""
    chosen = choose_family_search(regression, search)
    if regression.penalty is None:
        sampler = family_sampler(regression, SearchPlan.of(regression, chosen, budget.tune))
        selection = solve.run_to_tolerance(regression, sampler, budget, runner, rng)
        return Run(
            selection, f"MCMC of the exact posterior, {_describe_chains(selection, chosen)}"
        ), {}
    if chosen is AllModels:
        selection, means = criteria.enumerate_exactly(regression, budget, runner, rng)
        return Run(selection, f"maximum likelihood, by {_describe_enumeration(regression)}"), means
    selection = criteria.search_models(regression, budget, runner, rng)
    how = f"maximum likelihood, by MCMC over models, {_describe_chains(selection, chosen)}"
    return Run(selection, how), {}


def run_plain(
    regression: Regression, search: str, budget: Budget, runner: Runner, rng: np.random.Generator
) -> Run:
    """Apply the paper's estimator. Without gaps there is nothing to average over."""
    if regression.data.is_complete:
        return run_compiled(regression, search, budget, runner, rng)
    draws = budget.chains * (budget.draws or DEFAULT_DRAWS)
    check_plain(regression, search, draws)
    choose_search(regression, "enumerate", once=False)
    selection = solve.weigh_imputations(regression, budget, runner, rng)
    effective = selection.effective_draws or 0.0
    counted = f"{effective:,.1f} effective draws of {draws:,}"
    run = Run(selection, f"imputations that ignore the response, weighted; {counted}")
    if solve.weights_collapsed(effective, draws):
        run.doubts.append(
            f"The importance weights collapsed, to {counted}: the results and their errors "
            "cannot be trusted. Use sampler='gibbs'."
        )
    return run


def run_pymc(
    regression: Regression,
    graph: Any,
    covariates: pd.DataFrame,
    overridden: bool,
    search: str,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> Run:
    """Sample the graph with PyMC's default samplers, and Rao-Blackwellise the draws."""
    from missbma.models.graphs.draws import sample_selection

    chosen = choose_search(regression, search, once=False)
    imputing = None if regression.data.is_complete else regression
    drawn = sample_selection(
        graph, covariates, budget, runner, rng, overridden=overridden, regression=imputing
    )
    given = {name: x for name, x in vars(drawn).items() if isinstance(x, np.ndarray)}
    selection = solve.condition_on(regression, chosen, given | drawn.covariates, rng)
    return _pymc_run(selection, drawn, None if overridden else chosen)


def run_robust(
    regression: Regression,
    rule: Rule,
    search: str,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> tuple[Run, Influence]:
    """Enumerate or search the robust models, once or in every imputation."""
    enumerated = choose_robust_search(regression, search) is AllModels
    how = _describe_enumeration(regression) if enumerated else "MCMC over models"
    if not regression.data.is_complete:
        selection, by_row = robust.pool_imputations(
            regression, rule, enumerated, budget, runner, rng
        )
        return Run(selection, f"{how} in each of {selection.imputations:,} imputations"), by_row
    if enumerated:
        selection, by_row = robust.enumerate_exactly(regression, rule, budget, runner, rng)
        return Run(selection, f"exact {how}"), by_row
    selection, by_row = robust.search_models(regression, rule, budget, runner, rng)
    return Run(selection, f"{how}, {_describe_chains(selection, None)}"), by_row


def run_robust_pymc(
    regression: Regression,
    rule: Rule,
    graph: Any,
    covariates: pd.DataFrame,
    overridden: bool,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> tuple[Run, Influence]:
    """Sample the graph, and take each term's conditional probability from the graph itself."""
    from missbma.models.graphs.draws import WAY_OUT, sample_selection
    from missbma.models.graphs.linear import REGRESSORS

    if REGRESSORS not in getattr(graph, "coords", ()):
        raise DataError(f"build_model must return RobustBMA's own graph, extended. {WAY_OUT}")
    drawn = sample_selection(graph, covariates, budget, runner, rng, overridden=True)
    selection, by_row = robust.condition_on(
        regression, rule, vars(drawn), runner, rng, 1, not overridden
    )
    return _pymc_run(selection, drawn, None), by_row


def _pymc_run(selection: ModelPosterior, drawn: Any, search: type[Subset] | None) -> Run:
    """Add a subclass's variables to the draws, and PyMC's divergences to the doubts."""
    selection = replace(selection, draws=selection.draws | _added_draws(drawn.extra))
    method = f"PyMC, {_describe_chains(selection, search)}"
    return Run(selection, method, divergence_doubts(drawn.divergences))


def _added_draws(extra: dict[str, Floats]) -> dict[str, Floats]:
    """Name a subclass's variables, with `custom_` before a name that is taken."""
    added = {}
    for name, values in extra.items():
        label = name
        while label in TAKEN or (label != name and label in extra):
            label = f"custom_{label}"
        added[label] = values
    return added


def _describe_enumeration(regression: Regression) -> str:
    rules = regression.null_space.size or regression.space.parents.size
    return f"enumeration of {'up to ' if rules else ''}{regression.space.count:,} models"


def _describe_chains(selection: ModelPosterior, search: type[Subset] | None) -> str:
    """Say how long the chains are, and what was averaged."""
    chains, draws = selection.shape
    over = "over all models" if search is AllModels else "term by term"
    return f"{chains} chain{'s' * (chains > 1)} of {draws:,} draws, Rao-Blackwellised {over}"
