"""Imputes a design: the one entry for every scheme that analyses completed tables."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError, choose, listing, whole_number
from missbma.data.gaps.completions import Completions, joint_table
from missbma.diagnostics.imputation.convergence import convergence_table, imputation_doubts
from missbma.inference.arrays import Floats
from missbma.inference.chains import Budget
from missbma.inference.covariates.imputation import chained, normal
from missbma.inference.covariates.imputation.thinning import CHAINS, Imputed, run_imputer
from missbma.inference.numerics import mixing
from missbma.inference.running.runner import Runner
from missbma.models.imputation.equations import (
    chained_imputer,
    incomplete_products,
    is_far_from_normal,
    model_name,
)
from missbma.models.imputation.joint import discrete_gaps, joint_mixed, joint_normal
from missbma.models.pymc_adapter import Trace

if TYPE_CHECKING:
    import pymc as pm

IMPUTERS = ("auto", "normal", "chained")
GRAPH_TUNE = 500
GRAPH_DRAWS = 250
"""The fewest draws a chain from which PyMC's convergence is judged."""


def impute_design(
    design: Design,
    m: int,
    method: str,
    runner: Runner,
    rng: np.random.Generator,
    count_offset: Floats | None = None,
    family: str = "poisson",
) -> Completions:
    """Draw `m` nearly independent imputations of every variable and response.

    `count_offset`, which may be all 0, says that the response follows a log-linear regression of
    the `family`. `auto` is `normal`, unless it does, or a factor, a two-valued column or a product
    has gaps. Doubts are returned in `warnings`, for the caller to raise.
    """
    choose("imputer", method, IMPUTERS)
    m = whole_number("m", m, 1)
    if not np.isnan(joint_table(design)).any():
        return Completions(design, np.empty((1, 0)))
    unsuited = count_offset is not None or discrete_gaps(design) or incomplete_products(design)
    if method == "chained" or (method == "auto" and unsuited):
        return impute_chained(design, m, runner, rng, count_offset, family)
    completions = _normal(design, m, runner, rng)
    if count_offset is None:
        return completions
    doubt = (
        "The normal imputer relates the response linearly to its covariates and exposure, which "
        "can badly bias a log-linear regression. Use the imputer 'auto'."
    )
    return replace(completions, warnings=(*completions.warnings, doubt))


def _normal(design: Design, m: int, runner: Runner, rng: np.random.Generator) -> Completions:
    joint = joint_normal(design)
    values = joint.table.to_numpy()
    imputer = normal.NormalImputer.of(joint.data, joint.model)
    run = run_imputer(imputer, m, normal.PILOT_SWEEPS, runner, rng)
    for cells in (cells for chain in run.draws["x_missing"] for cells in chain):
        cells[:] = joint.model.exact_cells(joint.data, cells, np.zeros(len(values)))
    draws = {name: x for name, x in run.draws.items() if name != "x_missing"}
    notes = list(joint.notes)
    if odd := [
        joint.table.columns[j] for j in imputer.incomplete if is_far_from_normal(values[:, j])
    ]:
        notes.append(
            f"Imputed values of {listing(odd)} are normal, though the observed ones are discrete "
            "or skewed. The imputer 'chained' would keep to observed values."
        )
    if products := incomplete_products(design):
        notes.append(
            f"The normal model ignores {listing(p.name for p in products)} while imputing, which "
            "biases such effects towards 0. The imputer 'chained' respects them."
        )
    result = _completions(design, run, "joint normal model", "normal", notes)
    return replace(result, draws=draws, labels=tuple(joint.table.columns))


def impute_chained(
    design: Design,
    m: int,
    runner: Runner,
    rng: np.random.Generator,
    count_offset: Floats | None,
    family: str,
    match_all: bool = False,
) -> Completions:
    """Impute a design with gaps by chained equations. The options are `chained_imputer`'s."""
    imputer = chained_imputer(design, count_offset, family, match_all)
    run = run_imputer(imputer, m, chained.PILOT_SWEEPS, runner, rng)
    gaps = np.count_nonzero(np.isnan(imputer.table), axis=0)
    by_column = {equation.column: model_name(equation) for equation in imputer.equations}
    models = [by_column[int(j)] for j in np.flatnonzero(gaps)]
    notes = []
    if any(equation.levels for equation in imputer.equations):
        notes.append(
            "Levels are imputed by logit models with weak normal priors, whose posteriors are "
            "approximated as normal."
        )
    if (tied := imputer.identities.involved & (gaps > 0)).any():
        variables = design.spec.variables + design.spec.outcomes
        names = listing(variables[j].name for j in np.flatnonzero(tied))
        notes.append(f"Imputations of {names} keep the exact identities of the observed rows.")
    if "matching" in models:
        notes.append("Matching borrows observed values, so it never imputes beyond their range.")
    if "residuals" in models:
        notes.append(
            "Numbers far from normal get a linear prediction plus another row's residual. If they "
            "depend on the other covariates along a curve, estimates can be biased."
        )
    if count_offset is not None:
        notes.append(
            "Imputations follow a log-linear regression of the response on the formula's terms, "
            "whose posterior is approximated as normal."
        )
    elif products := incomplete_products(design):
        notes.append(
            f"Imputations respect {listing(p.name for p in products)} through a regression of the "
            "response on the formula's terms: normal for a number and logit for a factor. That is "
            "an approximation if the analysis is of another kind."
        )
    return _completions(design, run, "chained equations", models, notes)


def _completions(
    design: Design, run: Imputed, method: str, models: str | list[str], notes: list[str]
) -> Completions:
    cells = np.concatenate(list(run.draws["x_missing"]))
    convergence = convergence_table(design, models, run.r_hat, run.ess)
    return Completions(
        design,
        cells,
        chains=len(run.draws["x_missing"]),
        method=f"{method}, {CHAINS} chains thinned by {run.thin}",
        notes=tuple(notes),
        warnings=imputation_doubts(design, convergence, len(cells)),
        convergence=convergence,
        trace=run.trace,
    )


def from_graph(
    design: Design, graph: "pm.Model | Trace", m: int, runner: Runner, rng: np.random.Generator
) -> Completions:
    """Take `m` imputations from a PyMC graph or its draws. `x_missing` has the gaps row by row."""
    from missbma.models.graphs.covariates.mixed import holds_levels
    from missbma.models.graphs.sampling import sample

    m, table = whole_number("m", m, 1), joint_table(design)
    columns = np.nonzero(np.isnan(table))[1]
    if not columns.size:
        return Completions(design, np.empty((1, 0)))
    contract = (
        f"build_model must give a variable 'x_missing' with the {columns.size} gaps, row by row, "
        "and level codes for factors. Start from super().build_model()."
    )
    if "x_missing" not in (graph.draws if isinstance(graph, Trace) else graph.named_vars):
        raise DataError(contract)
    if not isinstance(drawn := graph, Trace):
        each = -(-m // CHAINS)
        budget = Budget(each * -(-GRAPH_DRAWS // each), GRAPH_TUNE, CHAINS)
        drawn = sample(drawn, budget, runner, rng)
    cells, divergences = drawn.draws["x_missing"].astype(float), drawn.divergences
    thin = cells.shape[1] // (each := -(-m // len(cells)))
    if cells.shape[2:] != columns.shape:
        raise DataError(contract)
    if discrete_gaps(design) and not holds_levels(joint_mixed(design).variables, cells):
        raise DataError(contract)
    unit = (cells - np.nanmean(table, axis=0)[columns]) / np.nanstd(table, axis=0)[columns]
    trace = np.stack([unit[..., columns == j].mean(axis=2) for j in np.unique(columns)], axis=2)
    kept = cells[:, thin - 1 :: thin][:, :each]
    kept = np.concatenate(list(kept))[None, :m] if m % len(cells) else kept
    ess = np.minimum(mixing.ess(trace), m)
    run = Imputed({"x_missing": kept}, thin, trace, mixing.r_hat(trace), ess)
    notes = []
    if products := incomplete_products(design):
        notes.append(
            f"Unless your graph adds them, the imputations ignore "
            f"{listing(p.name for p in products)}, which biases such effects towards 0."
        )
    result = _completions(design, run, "build_model sampled by PyMC", "graph", notes)
    if divergences:
        doubt = f"PyMC had {divergences:,} divergences, so the imputations may be biased."
        return replace(result, warnings=(*result.warnings, doubt))
    return result
