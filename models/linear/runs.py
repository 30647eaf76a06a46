"""Runs one sampler on a regression, and says in words what was done."""

from dataclasses import dataclass, field

import numpy as np

from missbma.inference.chains import DEFAULT_DRAWS, Budget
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


@dataclass(frozen=True)
class Run:
    """A posterior, how it was computed, and any reasons for doubt beyond its reported errors."""

    selection: ModelPosterior
    method: str
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def run_compiled(
    regression: Regression, search: str, budget: Budget, runner: Runner, rng: np.random.Generator
) -> Run:
    """Enumerate or search complete data; sample incomplete data jointly."""
    chosen = choose_search(regression, search, once=regression.data.is_complete)
    if not regression.data.is_complete:
        selection = solve.sample_jointly(regression, chosen, budget, runner, rng)
        return Run(selection, f"joint Gibbs sampler, {describe_chains(selection, chosen)}")
    if chosen is AllModels:
        selection = solve.enumerate_exactly(regression, budget, runner, rng)
        return Run(selection, f"exact {_describe_enumeration(regression)}")
    selection = solve.search_models(regression, budget, runner, rng)
    return Run(selection, f"MCMC over models, {describe_chains(selection, chosen)}")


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
            selection, f"MCMC of the exact posterior, {describe_chains(selection, chosen)}"
        ), {}
    if chosen is AllModels:
        selection, means = criteria.enumerate_exactly(regression, budget, runner, rng)
        return Run(selection, f"maximum likelihood, by {_describe_enumeration(regression)}"), means
    selection = criteria.search_models(regression, budget, runner, rng)
    how = f"maximum likelihood, by MCMC over models, {describe_chains(selection, chosen)}"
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
    return Run(selection, f"{how}, {describe_chains(selection, None)}"), by_row


def _describe_enumeration(regression: Regression) -> str:
    rules = regression.null_space.size or regression.space.parents.size
    return f"enumeration of {'up to ' if rules else ''}{regression.space.count:,} models"


def describe_chains(selection: ModelPosterior, search: type[Subset] | None) -> str:
    """Say how long the chains are, and what was averaged."""
    chains, draws = selection.shape
    over = "over all models" if search is AllModels else "term by term"
    return f"{chains} chain{'s' * (chains > 1)} of {draws:,} draws, Rao-Blackwellised {over}"
