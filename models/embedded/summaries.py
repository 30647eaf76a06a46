"""The Rao-Blackwell layer, for draws that a user made."""

from typing import Any

import numpy as np
import pymc as pm

from missbma.data.errors import DataError, choose, listing
from missbma.diagnostics.arguments import refusing
from missbma.models import options
from missbma.models.graphs.overrides import require_closed_form, selection_in
from missbma.models.graphs.roles import Indicators, indicators_in
from missbma.models.linear.averaging import Averaging
from missbma.models.linear.graph_runs import SampledGraph
from missbma.models.priors.base import positive
from missbma.models.pymc_adapter import Trace
from missbma.models.scheme import Scheme

FEWEST_DRAWS = 10


def summarize(
    idata: Any,
    model: Any,
    name: str | None = None,
    *,
    tolerance: float = 0.02,
    random_seed: options.RandomSeed = 0,
) -> Any:
    """Turn the draws of a PyMC graph into a fit, with its tables and plots.

    Inclusion probabilities average each term's probability given the rest of a draw, which is more
    precise than counting the draws that hold it.

    Parameters
    ----------
    idata
        What `pm.sample` returned, with any sampler.
    model
        The `pm.Model` that holds a `Selection`; or a scheme, or the graph from its `build_model`.
        If you added to that graph, pass the graph.
    name
        Which `Selection`, if there are several.
    tolerance
        A larger Monte Carlo error in a probability brings a `ConvergenceWarning`.
    random_seed
        For what is drawn afterwards, such as coefficients that the graph integrates out.

    Returns
    -------
    Fit
        Of the scheme's own kind. Under a likelihood of your own it refuses, by name, whatever
        would need that: `predict`, `log_predictive_score`, `plot_predictions` and `to_arviz`.

    Examples
    --------
    >>> import pymc as pm
    >>> import missbma as mb
    >>> model = mb.LinearBMA("y ~ Po1 + Ineq + U1", mb.load_dataset("uscrime"))
    >>> idata = pm.sample(200, model=model.build_model(), random_seed=1)  # doctest: +SKIP
    >>> mb.summarize(idata, model).median_model  # doctest: +SKIP
    ('Po1', 'Ineq')
    """
    if not isinstance(model, pm.Model | Scheme):
        raise DataError(
            "summarize(idata, model) takes the pm.Model that was sampled, or the scheme whose "
            f"graph it is, not a {type(model).__name__}."
        )
    positive("tolerance", tolerance)
    trace, seed = Trace.of(idata), options.as_seed(random_seed)
    if trace.shape[1] < FEWEST_DRAWS:
        raise DataError(f"a summary needs {FEWEST_DRAWS} draws a chain, not {trace.shape[1]}.")
    graph = model.root if isinstance(model, pm.Model) else None
    claims = (getattr(x.tag, "missbma_scheme", None) for x in (graph.free_RVs if graph else ()))
    scheme = next(filter(None, claims), model)
    with refusing(), options.as_runner(1, None, False) as runner:
        if isinstance(scheme, pm.Model | Averaging):
            role = _chosen(graph := graph or scheme.build_model(), name)
            sampled = SampledGraph(graph, role, trace, np.random.default_rng(seed))
            fit = role.scheme._summarise(sampled, tolerance, seed, runner, None)
        else:
            fit = scheme._summarise_trace(graph, trace, runner, seed)
    options.raise_doubts(fit.warnings)
    return fit


def _chosen(graph: Any, name: str | None) -> Indicators:
    roles = {role.prefix.removesuffix("::"): role for role in indicators_in(graph)}
    if not roles:
        raise DataError(
            "the model holds no Selection, and is no scheme's graph. Pass the one that was sampled."
        )
    if name is None and "" not in roles and len(roles) > 1:
        raise DataError(
            f"the model holds the selections {listing(roles)}. Say which, as in "
            f"summarize(idata, model, {next(iter(roles))!r})."
        )
    role = selection_in(graph) if name is None else choose("Selection", name, roles)
    if graph[role.name("gamma")] not in graph.free_RVs:
        raise DataError(
            f"this graph has {role.name('gamma')!r} fixed, so there are no models to average. Read "
            f"{role.name('beta')!r} with az.summary."
        )
    require_closed_form(graph, role)
    return role
