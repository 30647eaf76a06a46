"""Runs one sampler on a linear model, and says in words what was done."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from missbma.diagnostics.convergence import divergence_doubts
from missbma.inference.arrays import Floats
from missbma.inference.chains import DEFAULT_DRAWS, Budget
from missbma.inference.covariates.mixed.model import PARAMETERS
from missbma.inference.responses.gaussian.exact import count_models
from missbma.inference.running.runner import Runner
from missbma.inference.selection import solve
from missbma.inference.selection.moves.state import ALL_MODELS
from missbma.inference.regression import Problem
from missbma.inference.selection.result import Selection
from missbma.models.linear.method import check_plain, choose_search

# The variables and dimensions of a fit's posterior.
TAKEN = frozenset(
    {"intercept", "beta", "sigma", "gamma", "inclusion", "model_size", "g", "shrinkage"}
    | {"x_missing", "x_mean", "x_cov", *PARAMETERS}
    | {"chain", "draw", "term", "coefficient", "cell", "covariate", "covariate_bis"}
)


@dataclass(frozen=True)
class Run:
    """A posterior, how it was computed, and any reasons for doubt beyond its reported errors."""

    selection: Selection
    method: str
    doubts: list[str] = field(default_factory=list)


def run_compiled(
    problem: Problem, search: str, budget: Budget, runner: Runner, rng: np.random.Generator
) -> Run:
    """Enumerate or search complete data; sample incomplete data jointly."""
    chosen = choose_search(problem, search, once=problem.data.is_complete)
    if not problem.data.is_complete:
        selection = solve.sample_jointly(problem, chosen, budget, runner, rng)
        return Run(selection, f"joint Gibbs sampler, {describe_chains(selection, chosen)}")
    if chosen == ALL_MODELS:
        selection = solve.enumerate_exactly(problem, budget, runner, rng)
        rules = problem.null_space.size or problem.space.parents.size
        count = f"{'up to ' if rules else ''}{count_models(problem.space):,}"
        return Run(selection, f"exact enumeration of {count} models")
    selection = solve.search_models(problem, budget, runner, rng)
    return Run(selection, f"MCMC over models, {describe_chains(selection, chosen)}")


def run_plain(
    problem: Problem, search: str, budget: Budget, runner: Runner, rng: np.random.Generator
) -> Run:
    """Apply the paper's estimator. Without gaps there is nothing to average over."""
    if problem.data.is_complete:
        return run_compiled(problem, search, budget, runner, rng)
    draws = budget.chains * (budget.draws or DEFAULT_DRAWS)
    check_plain(problem, search, draws)
    choose_search(problem, "enumerate", once=False)
    selection = solve.weigh_imputations(problem, budget, runner, rng)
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
    problem: Problem,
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

    chosen = choose_search(problem, search, once=False)
    mixed = None if problem.data.is_complete else problem.mixed
    drawn = sample_selection(
        graph, covariates, budget, runner, rng, overridden=overridden, mixed=mixed
    )
    given = {name: x for name, x in vars(drawn).items() if isinstance(x, np.ndarray)}
    if "x_cov" in given:
        given |= problem.data.covariate_draws_from_user(given)
    selection = solve.condition_on(problem, chosen, given, rng)
    return pymc_run(selection, drawn, None if overridden else chosen)


def pymc_run(selection: Selection, drawn: Any, search: int | None) -> Run:
    """Add a subclass's variables to the draws, and PyMC's divergences to the doubts."""
    selection = replace(selection, draws=selection.draws | _added_draws(drawn.extra))
    method = f"PyMC, {describe_chains(selection, search)}"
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


def describe_chains(selection: Selection, search: int | None) -> str:
    """Say how long the chains are, and what was averaged."""
    chains, draws = selection.draws["sigma"].shape
    over = "over all models" if search == ALL_MODELS else "term by term"
    return f"{chains} chain{'s' * (chains > 1)} of {draws:,} draws, Rao-Blackwellised {over}"
