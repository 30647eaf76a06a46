"""The draws of a linear fit, labelled for ArviZ."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from missbma.data.design import Design, Variable
from missbma.data.errors import DataError
from missbma.diagnostics.arviz_adapter import Group, default_dims
from missbma.diagnostics.linear.predictive import NewRows, Predictive
from missbma.diagnostics.variables import fitted_variables
from missbma.inference.arrays import Floats
from missbma.inference.covariates.mixed.variables import BaseVariables
from missbma.inference.selection.result import ModelPosterior

_MOST_VALUES = 500_000_000
_MOST_REPEATED = 5_000_000
_DIMS = {
    # Not "column", which ArviZ 1 reserves for the layout of its forest plot.
    "beta": ("coefficient",),
    "gamma": ("term",),
    "inclusion": ("term",),
    "thresholds": ("threshold",),
    "x_missing": ("cell",),
    "y_missing": ("row_without_response",),
    "x_mean": ("covariate",),
    "x_cov": ("covariate", "covariate_bis"),
    "base_logit": ("logit",),
    "base_slopes": ("regressor", "continuous"),
    "base_cov": ("continuous", "continuous_bis"),
}


def groups(
    design: Design, selection: ModelPosterior, free_terms: Sequence[str], priors: dict[str, Any]
) -> dict[str, Group]:
    """`posterior`, `observed_data`, and `posterior_<name>` for each thinned variable.

    Where `x_missing` holds level codes, `constant_data` lists them.
    """
    coords = {"term": list(free_terms), "coefficient": list(design.spec.columns)}
    if "y_missing" in selection.draws:
        coords["row_without_response"] = list(_row_labels(design)[np.isnan(design.y)])
    others = {}
    if "base_cov" in selection.draws or ("x_missing" in selection.draws and not design.is_plain):
        coords |= _base_coords(design, fitted_variables(design, priors))
        others = _level_codes(design)
    elif selection.draws.keys() & {"x_missing", "x_mean", "x_cov"}:
        coords |= _covariate_coords(design)
    variables = {
        name: (_dims(name, values), values)
        for name, values in selection.draws.items()
        # ArviZ cannot summarise a variable with no entries, such as gamma with no free term.
        if values.size
    }
    for name, stride in selection.strides.items():
        if stride > 1 and name in variables:
            kept = stride * np.arange(1, selection.draws[name].shape[1] + 1) - 1
            others[f"posterior_{name}"] = Group(
                {name: variables.pop(name)}, {**coords, "draw": kept}
            )
    if design.spec.outcomes:
        others["observed_data"] = _observed(design)
    return {"posterior": Group(variables, coords), **others}


def with_repeated_imputations(selection: ModelPosterior) -> ModelPosterior:
    """Put each imputation beside all the draws made given it, where that takes little memory."""
    draws, strides = dict(selection.draws), dict(selection.strides)
    for name, stride in selection.strides.items():
        if stride > 1 and draws[name].size * stride <= _MOST_REPEATED:
            draws[name] = np.repeat(draws[name], strides.pop(name), axis=1)
    return replace(selection, draws=draws, strides=strides)


def with_pointwise(
    plain: dict[str, Group], predictive: Predictive, new: NewRows, y: Floats, names: Sequence[str]
) -> dict[str, Group]:
    """Add `log_likelihood` and `posterior_predictive`, thinning the posterior if they need it."""
    chains, length = predictive.draws.shape
    stride = predictive.common_stride(new.base)
    shape = (chains, length // stride, len(y))
    if np.prod(shape) * len(names) > _MOST_VALUES:
        raise DataError(
            f"{len(y):,} rows at {chains * shape[1]:,} draws would take more than 4 GB. "
            "Fit with fewer draws, or use cross_validate."
        )
    values, rng = {name: np.empty(shape) for name in names}, np.random.default_rng(predictive.seed)
    for rows, mixture in predictive.mixtures(new, stride):
        if "log_likelihood" in values:
            values["log_likelihood"][..., rows] = mixture.log_densities(y[rows])
        if "posterior_predictive" in values:
            values["posterior_predictive"][..., rows] = mixture.sample(rng)
    ((response, (dims, _)),) = plain["observed_data"].variables.items()
    variables, coords = plain["posterior"]
    kept = {name: (d, np.asarray(x)[:, stride - 1 :: stride]) for name, (d, x) in variables.items()}
    added = {
        name: Group({response: (("chain", "draw", *dims), x)}, plain["observed_data"].coords)
        for name, x in values.items()
    }
    return plain | {"posterior": Group(kept, coords)} | added


def _dims(name: str, values: Floats) -> tuple[str, ...]:
    return ("chain", "draw", *_DIMS[name]) if name in _DIMS else default_dims(name, values)


def _covariate_coords(design: Design) -> dict[str, list[str]]:
    names = [str(name) for name in design.covariates.columns]
    rows = _row_labels(design)
    gaps = np.argwhere(design.covariates.isna().to_numpy())
    cells = [f"{names[column]}, row {rows[row]}" for row, column in gaps]
    return {"covariate": names, "covariate_bis": names, "cell": cells}


def _base_coords(design: Design, model: BaseVariables) -> dict[str, list[str]]:
    variables, rows, (factors, numbers) = design.spec.variables, _row_labels(design), model.before
    dummies = [label for j in model.discrete[:factors] for label in _levels(variables[j])[1:]]
    regressors = ["Intercept", *dummies]
    continuous = [variables[j].name for j in model.continuous[:numbers]]
    read = regressors + [""] * (model.starts[-1] - len(regressors)) + continuous
    return {
        "cell": [f"{variables[j].name}, row {rows[i]}" for i, j in zip(*model.gaps, strict=True)],
        "logit": [f"{regressors[j]} ~ {read[i]}" for i, j in np.argwhere(model.logit_mask())],
        "regressor": regressors,
        "continuous": continuous,
        "continuous_bis": continuous,
    }


def _level_codes(design: Design) -> dict[str, Group]:
    incomplete = compress(design.spec.variables, np.isnan(design.base).any(axis=0))
    levels = [pair for variable in incomplete for pair in enumerate(_levels(variable))]
    if not levels:
        return {}
    codes, labels = zip(*levels, strict=True)
    return {"constant_data": Group({"level_code": (("level",), codes)}, {"level": labels})}


def _levels(variable: Variable) -> list[str]:
    return [f"{variable.name}[{level}]" for level in variable.levels or ()]


def _observed(design: Design) -> Group:
    y = np.ravel(design.y)
    seen = ~np.isnan(y)
    name = design.spec.responses[0]
    # netCDF reads a slash as a path, and xarray would take a variable named like its dimension
    # for that dimension's labels.
    dim = "case" if name == "observation" else "observation"
    return Group({name.replace("/", "_"): ((dim,), y[seen])}, {dim: _row_labels(design)[seen]})


def _row_labels(design: Design) -> NDArray[Any]:
    """The table's own labels, or positions where those would not tell the rows apart."""
    index = design.frame.index
    if not index.is_unique:
        return np.arange(len(index))
    labels = index.to_numpy()
    return labels if labels.dtype.kind in "iu" else np.array([str(label) for label in index])
