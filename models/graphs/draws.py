"""Reads from the draws of a selection's graph what the Rao-Blackwell layer needs."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
from pytensor.graph import ancestors

from missbma.data.errors import DataError, listing
from missbma.inference.arrays import Floats
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.selection.summaries import OWN_PARAMETERS
from missbma.inference.sweep import Draws
from missbma.models.graphs.covariates.hook import CELLS, COVARIANCE, NUMBERS
from missbma.models.graphs.covariates.mixed import variable_shapes
from missbma.models.graphs.likelihoods import RAW
from missbma.models.graphs.roles import Indicators, role_of
from missbma.models.graphs.step.density import GraphDensity
from missbma.models.graphs.step.terms import term_update
from missbma.models.pymc_adapter import Trace, quietly

_COORDINATES = ("x_mean_raw", "x_precision_raw", "x_missing_raw")
"""How the names of the covariates' own variables begin. They mean nothing to a reader."""


@dataclass(frozen=True)
class GraphDraws:
    """Arrays shaped (chain, draw, ...), on the user's scale.

    Attributes
    ----------
    own
        `gamma`; `g` if it is random; `beta` and what a built-in likelihood adds, if the graph has
        those; and any `x_missing`, `y_missing` and parameters of the covariate model.
    extra
        The variables that a user added.
    """

    own: Draws
    extra: Draws


def read_draws(
    graph: pm.Model, role: Indicators, trace: Trace, values: Floats, random_g: bool
) -> GraphDraws:
    """Sort a trace's variables. `values` are the selection's covariates, with their gaps."""
    names = ["gamma", *["g"] * random_g, *["beta"] * role.explicit]
    if RAW[0] in role.built_in:
        names += [name for name in ("intercept", *OWN_PARAMETERS) if name in role.built_in]
    sources = {name: role.name(name) for name in names} | _covariate_sources(graph, role)
    if lacking := [name for name in sources.values() if name not in trace.draws]:
        raise DataError(
            f"the draws lack {listing(lacking)}. Pass the model that they came from, and sample "
            "it without var_names=, or with those in it."
        )
    own = {name: trace.draws[source] for name, source in sources.items()}
    shape, dim = own["gamma"].shape[:2], graph.named_vars_to_dims[sources["gamma"]][0]
    if trace.labels.get(dim, graph.coords[dim]) != graph.coords[dim] or (
        own["gamma"].shape[2:] != (role.space.terms,)
    ):
        raise DataError("the draws have other terms than this model. Pass the one they came from.")
    own["gamma"] = own["gamma"].astype(np.int8)
    if "x_cov" in own:
        cells = own.setdefault("x_missing", np.empty((*shape, 0)))
        if own.get("x_mean", cells[..., :0]).shape != own["x_cov"].shape[:3]:
            own["x_mean"] = _completed_means(values, cells)
    own = {name: np.empty((*shape, *x)) for name, x in _mixed_shapes(role).items()} | own
    added = _added_names(graph, role, sources)
    return GraphDraws(own, {name: trace.draws[name] for name in added if name in trace.draws})


def conditional_inclusion(
    graph: pm.Model, role: Indicators, trace: Trace, rng: np.random.Generator
) -> Floats:
    """Return each term's probability given the rest of each draw, under the graph's own density.

    `SelectionStep` records those. For another sampler's draws it makes one update at each, and if
    some variables were not kept, the indicators stand for themselves.
    """
    gamma = trace.draws[role.name("gamma")]
    if (recorded := trace.statistics.get(role.name("inclusion"))) is not None:
        return recorded.reshape(gamma.shape)
    if not all(variable.name in trace.draws for variable in graph.free_RVs):
        return gamma.astype(float)
    with quietly():
        points, inclusion = trace.points(graph), np.empty(gamma.shape)
        update = term_update(GraphDensity(graph, start=points[0]), role)
        update.expect(points)
        for draw, point in zip(np.ndindex(gamma.shape[:2]), points, strict=True):
            inclusion[draw] = update.update(point, False, rng)
    return inclusion


def _covariate_sources(graph: pm.Model, role: Indicators) -> dict[str, str]:
    """Name the variable that holds each of the covariate model's draws."""
    if COVARIANCE in role.built_in:
        found = {"x_cov": COVARIANCE, "x_missing": CELLS, "x_mean": "x_mean"}
        return {name: source for name, source in found.items() if source in role.built_in}
    if not role.has_own_covariate_model:
        return {"x_missing": role.name("x_missing")} if role.imputed else {}
    names = ["x_missing", "y_missing", "x_mean", "x_cov", "auxiliary_slopes", "auxiliary_cov"]
    held = role.built_in & set(graph.named_vars)
    return {x: role.name(x) for x in (*names, *MixedModel.parameters) if role.name(x) in held}


def _mixed_shapes(role: Indicators) -> dict[str, tuple[int, ...]]:
    """The built-in mixed model has all its draws in a fit, even those with no entries."""
    model = role.imputed.model if role.imputed and role.has_own_covariate_model else None
    return variable_shapes(model.variables) if isinstance(model, MixedModel) else {}


def _completed_means(values: Floats, cells: Floats) -> Floats:
    in_column = np.nonzero(np.isnan(values))[1][:, None] == np.arange(values.shape[1])
    return (np.nansum(values, axis=0) + cells @ in_column) / len(values)


def _added_names(graph: pm.Model, role: Indicators, sources: dict[str, str]) -> list[str]:
    ours = {role.name(name) for name in ("x_missing", "x_mean", "x_cov", *RAW)} & role.built_in
    ours |= {NUMBERS, *sources.values()}
    if "g" in sources:
        ours |= {variable.name for variable in ancestors([graph[sources["g"]]]) if variable.name}
    ours |= {x.name for x in graph.free_RVs if role_of(x) and not x.name.endswith("gamma")}
    names = [variable.name for variable in graph.unobserved_RVs]
    ours |= {name for name in names if name.rpartition("::")[2].startswith(_COORDINATES)}
    # PyMC's automatic imputation records the whole completed table, which x_missing already tells.
    return [name for name in names if name not in ours and f"{name}_unobserved" not in names]
