"""Samples a selection graph, and reads from it what the Rao-Blackwell layer needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph import ancestors
from scipy.special import expit

from missbma.data.errors import DataError
from missbma.inference.arrays import Floats, Ints
from missbma.inference.chains import Budget
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.regression import Regression
from missbma.inference.running.runner import Runner
from missbma.models import pymc_adapter
from missbma.models.graphs.covariates.hook import CELLS, COVARIANCE
from missbma.models.graphs.covariates.mixed import holds_levels, variable_shapes
from missbma.models.graphs.covariates.normal import COORDINATES
from missbma.models.graphs.linear import REGRESSORS

WAY_OUT = "Start from super().build_model() and add to that graph."


@dataclass(frozen=True)
class GraphDraws:
    """Arrays shaped (chain, draw, ...), on the user's scale.

    Attributes
    ----------
    gamma
        int8, by free term.
    g
        None if it is fixed.
    covariates
        `x_missing`, which lists the gaps row by row and may be empty, any `y_missing`, and the
        parameters of the covariate model. Without such a model it is empty.
    inclusion
        For an overridden graph, each term's probability given all its other variables.
    extra
        The variables that a subclass added, in either hook.
    """

    gamma: Ints
    inclusion: Floats | None
    divergences: int
    extra: dict[str, Floats]
    g: Floats | None
    covariates: dict[str, Floats]


def sample_selection(
    model: pm.Model,
    covariates: pd.DataFrame,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
    *,
    overridden: bool,
    regression: Regression | None = None,
) -> GraphDraws:
    """Sample a graph built on `covariates`, for a `regression` if that imputes.

    If `overridden`, the graph may hold any further structure.
    """
    values = covariates.to_numpy(dtype=float, na_value=np.nan)
    modelled, shapes = regression and regression.covariates, {}
    if isinstance(modelled, MixedModel):
        shapes = variable_shapes(modelled.variables)
    elif isinstance(modelled, NormalModel) and (later := len(modelled.parts.auxiliary.columns)):
        d = values.shape[1] - later
        shapes = {"x_missing": (int(np.isnan(values).sum()),), "x_mean": (d,), "x_cov": (d, d)}
        shapes |= {"auxiliary_slopes": (d + 2, later), "auxiliary_cov": (later, later)}
    if regression and regression.data.draws_response:
        shapes["y_missing"] = (len(values) - regression.data.n,)
    sources = _find_sources(model, values, shapes)
    posterior, divergences = pymc_adapter.sample(model, budget, runner, rng)
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    arrays = {str(name): variable.to_numpy() for name, variable in posterior.data_vars.items()}
    drawn = {role: arrays[name] for role, name in sources.items()}
    if "x_cov" in drawn:
        cells = drawn.setdefault("x_missing", np.empty((chains, draws, 0)))
        if "x_mean" not in drawn:
            drawn["x_mean"] = _completed_means(values, cells)
    drawn = {name: np.empty((chains, draws, *shape)) for name, shape in shapes.items()} | drawn
    if isinstance(modelled, MixedModel) and not holds_levels(
        modelled.variables, drawn["x_missing"]
    ):
        raise DataError(
            f"the graph's 'x_missing' must hold level codes for discrete variables. {WAY_OUT}"
        )
    return GraphDraws(
        gamma=drawn.pop("gamma").astype(np.int8),
        g=drawn.pop("g", None),
        covariates=drawn,
        inclusion=_conditional_inclusion(model, arrays) if overridden else None,
        divergences=divergences,
        extra={name: arrays[name] for name in _added_names(model, sources)},
    )


def _find_sources(model: Any, values: Floats, needed: dict[str, tuple[int, ...]]) -> dict[str, str]:
    """Name the variable that plays each role, so that an unusable graph fails before sampling."""
    if not isinstance(model, pm.Model):
        raise DataError(f"build_model returned {type(model).__name__}, not a pm.Model. {WAY_OUT}")
    if "gamma" not in [variable.name for variable in model.free_RVs]:
        raise DataError(f"the graph has no free variable 'gamma'. {WAY_OUT}")
    gamma = model["gamma"]
    if gamma.ndim != 1 or not isinstance(gamma.owner.op, pm.Bernoulli):
        raise DataError(f"the graph's 'gamma' must be a Bernoulli vector, by free term. {WAY_OUT}")

    recorded = {variable.name for variable in model.unobserved_RVs}
    d, gaps = values.shape[1], int(np.isnan(values).sum())
    wanted: dict[str, tuple[str, tuple[int, ...]]] = {"g": ("g", ())} if _has_g(model) else {}
    by_hook = COVARIANCE in recorded
    has_gaps = "x_likelihood" in model.named_vars if REGRESSORS in model.coords else gaps > 0
    if needed:
        wanted |= {name: (name, shape) for name, shape in needed.items() if all(shape)}
    elif by_hook or has_gaps or (REGRESSORS not in model.coords and "x_cov" in recorded):
        wanted["x_cov"] = (COVARIANCE if by_hook else "x_cov", (d, d))
        if gaps:
            wanted["x_missing"] = (CELLS if by_hook else "x_missing", (gaps,))

    names = sorted(recorded & {"x_mean", *(name for name, _ in wanted.values())})
    start = pymc_adapter.evaluate_near_start(model, [model[name] for name in names])[0]
    shapes = {name: value.shape for name, value in zip(names, start, strict=True)}
    for name, shape in wanted.values():
        if shapes.get(name) != shape:
            raise DataError(f"the graph needs a variable {name!r} of shape {shape}. {WAY_OUT}")
    sources = {"gamma": "gamma"} | {role: name for role, (name, _) in wanted.items()}
    if "x_cov" in sources and shapes.get("x_mean") == (d,):
        sources["x_mean"] = "x_mean"
    return sources


def _has_g(model: pm.Model) -> bool:
    """Whether the regression's g is random. Where it is fixed, a subclass may reuse the name."""
    if "g" not in [variable.name for variable in model.unobserved_RVs]:
        return False
    return REGRESSORS not in model.coords or model["g"] in ancestors([model["marginal_likelihood"]])


def _completed_means(values: Floats, cells: Floats) -> Floats:
    in_column = np.nonzero(np.isnan(values))[1][:, None] == np.arange(values.shape[1])
    return (np.nansum(values, axis=0) + cells @ in_column) / len(values)


def _conditional_inclusion(model: pm.Model, arrays: dict[str, Any]) -> Floats:
    """Flip each indicator in the graph's own joint density, so that every added term counts."""
    gamma = arrays["gamma"]
    # The first row flips nothing.
    flips = np.eye(gamma.shape[2] + 1, gamma.shape[2], k=-1, dtype=int)
    log = pymc_adapter.logp_of_alternatives(model, arrays, "gamma", lambda drawn: drawn ^ flips)
    gain = log[..., 1:] - log[..., :1]
    return expit(np.where(gamma == 1, -gain, gain))


def _added_names(model: pm.Model, sources: dict[str, str]) -> list[str]:
    ours = {"x_missing", "x_mean", "x_cov", "auxiliary_logit", *sources.values()}
    if "g" in sources:
        ours |= {variable.name for variable in ancestors([model["g"]]) if variable.name}
    names = [variable.name for variable in model.unobserved_RVs]
    ours |= {name for name in names if name.startswith(COORDINATES)}
    # PyMC's automatic imputation records the whole completed table, which x_missing already tells.
    return [name for name in names if name not in ours and f"{name}_unobserved" not in names]
