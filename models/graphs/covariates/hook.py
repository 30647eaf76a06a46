"""Calls a covariate model, checks what it returns, and records that in the graph."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from missbma.data.design import Design
from missbma.data.errors import DataError, listing
from missbma.diagnostics.variables import base_variables
from missbma.inference.arrays import Floats
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.models.pymc_adapter import evaluate_near_start

CovariateHook: TypeAlias = Callable[[pd.DataFrame], tuple[Any, Any]]

# What the regression saw. A hook may use the plain names for anything, in any order.
CELLS = "missbma_x_missing"
COVARIANCE = "missbma_x_cov"
NUMBERS = "missbma_numbers"

RESERVED = ("gamma", "g", "term", "marginal_likelihood", CELLS, COVARIANCE)


class BesideLevels(NamedTuple):
    """A hook for the numbers behind a design that is not plain, and a model of its `levels`.

    `x` holds the continuous variables, and then the dummies of the complete discrete ones.
    """

    hook: CovariateHook
    x: pd.DataFrame
    levels: MixedModel

    @classmethod
    def of(cls, hook: CovariateHook, design: Design, y: Floats) -> "BesideLevels":
        """Model every incomplete discrete variable given the numbers, or raise `DataError`."""
        own, base = base_variables(design, levels_first=True), design.base
        lacking, spec = np.isnan(base).any(axis=0), design.spec
        scarce = lacking & ~np.isin(range(len(lacking)), sum(own.plan.linked, ()))
        plan = own.plan.conditioning(base, own.recipe.n_levels, own.later, scarce)
        if not len(own.continuous):
            raise DataError(
                "covariate_model is for numbers, and every variable here has levels. Remove the "
                "override to use the built-in logits, which build_model can add to."
            )
        if tied := [j for j in plan.chain if lacking[j] and j not in plan.given_numbers]:
            raise DataError(
                f"other columns determine {listing(spec.variables[j].name for j in tied)} in part, "
                "which a covariate_model cannot keep true in the gaps. Leave one of them out."
            )
        columns = {spec.variables[j].name: base[:, j] for j in own.continuous}
        for j in own.discrete[: own.complete]:
            name, levels = spec.variables[j].name, spec.variables[j].levels or ()
            columns |= {f"{name}[{x}]": 1.0 * (base[:, j] == i) for i, x in enumerate(levels) if i}
        levels_model = MixedModel.of(base_variables(design, plan=plan), y, "ridge")
        return cls(hook, pd.DataFrame(columns, design.frame.index), levels_model)


def call_hook(
    hook: CovariateHook, x: pd.DataFrame, beside_levels: bool = False
) -> tuple[TensorVariable, TensorVariable]:
    """Add the covariate model to the current graph; return its completed matrix and covariance."""
    model = pm.modelcontext(None)
    values = x.to_numpy(dtype=float, na_value=np.nan)
    before, returned = len(model.free_RVs), hook(x.copy())
    for variable in model.free_RVs[before:]:
        variable.tag.missbma_hook = True
    if taken := [name for name in RESERVED if name in model.named_vars or name in model.coords]:
        raise DataError(
            f"covariate_model uses the name {taken[0]!r}, which the regression needs. Rename it."
        )
    try:
        completed, covariance = (
            pt.as_tensor_variable(part.to_numpy(float) if isinstance(part, pd.DataFrame) else part)
            for part in returned
        )
    except (TypeError, ValueError, NotImplementedError) as error:
        raise DataError(
            "covariate_model must return two tensors: the completed matrix and its covariance."
        ) from error

    start, nearby = evaluate_near_start(model, [completed, covariance])
    _check_shapes(x, *start)
    _check_cells(x, ~np.isfinite(start[0]), "left NaN or an infinite value in", "Fill every gap")
    # A start is often so regular (zeros, an identity matrix) that it hides a mistake.
    for matrix, sigma in (start, nearby):
        changed = np.abs(matrix - values) > 1e-6 * column_scales(values)[1]
        _check_cells(x, changed, "changed the observed value in", "Fill only the gaps")
        if sigma is start[1] or np.isfinite(sigma).all():
            _check_covariance(sigma)

    gaps = np.nonzero(np.isnan(values))
    if beside_levels:  # The graph's own x_missing will have those too.
        if (own := model.named_vars.pop("x_missing", None)) is not None:
            own.name = NUMBERS
            model.add_named_variable(own)
    else:
        if gaps[0].size:
            pm.Deterministic(CELLS, completed[gaps])
        pm.Deterministic(COVARIANCE, covariance)
    return completed, covariance


def column_scales(values: Floats) -> tuple[Floats, Floats]:
    """Return the mean and sd of each column's observed cells. A constant column gets sd 1."""
    varies = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    return np.nanmean(values, axis=0), np.where(varies, np.nanstd(values, axis=0), 1.0)


def _check_shapes(x: pd.DataFrame, completed: Floats, covariance: Floats) -> None:
    square = (x.shape[1], x.shape[1])
    if completed.shape != x.shape or covariance.shape != square:
        raise DataError(
            f"covariate_model returned shapes {completed.shape} and {covariance.shape}. Return "
            f"the completed matrix, {x.shape}, and then its covariance, {square}."
        )


def _check_cells(x: pd.DataFrame, wrong: Any, fault: str, remedy: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise DataError(
            f"covariate_model {fault} column {x.columns[column]!r}, row {x.index[row]} "
            f"({wrong.sum()} in all). {remedy}, on the scale of x; fill_gaps(x) does that."
        )


def _check_covariance(covariance: Floats) -> None:
    if np.isfinite(covariance).all() and (np.diag(covariance) > 0).all():
        sd = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(sd, sd)
        if np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > 0:
            return
    raise DataError(
        "covariate_model returned a covariance that is not symmetric and positive definite. "
        "If it is a Cholesky factor, return chol @ chol.T."
    )
