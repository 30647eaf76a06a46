"""Checks what a subclass's `build_model` returned, before anything is sampled."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors

from missbma.data.errors import DataError
from missbma.models.graphs.roles import Indicators, indicators_in

_ADD = "Start from super().build_model() and add to that graph."
_LIKELIHOOD = (
    "To change the response's model, subclass BMA and override likelihood(self, eta, y), or put a "
    "Selection in a graph of your own."
)


def selection_in(graph: Any) -> Indicators:
    """Return the scheme's own selection, or else the graph's only one."""
    if not isinstance(graph, pm.Model):
        raise DataError(f"build_model returned {type(graph).__name__}, not a pm.Model. {_ADD}")
    roles = indicators_in(graph)
    if len(own := [role for role in roles if not role.prefix] or roles) != 1:
        raise DataError(
            f"build_model returned a graph with {len(own) or 'none'} of missbma's selections, so a "
            f"fit cannot tell what its coefficients are. {_ADD} {_LIKELIHOOD}"
        )
    require_closed_form(graph, own[0])
    return own[0]


def require_closed_form(graph: pm.Model, role: Indicators) -> None:
    """Where the coefficients are integrated out, refuse another likelihood for the response.

    They would be drawn from the plain regression all the same. A term may read y only to say why
    cells are missing.
    """
    if role.explicit:
        return
    if graph.named_vars.get("marginal_likelihood") not in graph.potentials:
        raise DataError(f"the graph has lost its 'marginal_likelihood'. {_LIKELIHOOD}")
    gaps = [graph[name] for name in graph.named_vars if name.endswith("x_missing")]
    for term in added_terms(graph, role):
        read, observed = set(ancestors([term])), graph.rvs_to_values.get(term)
        of_gaps = not read.isdisjoint(gaps) and graph["gamma"] not in read
        data = [
            *ancestors([observed] if term in graph.observed_RVs else []),
            *[*read] * (not of_gaps),
        ]
        if graph["marginal_likelihood"] in read or any(_is_response(x, role) for x in data):
            raise DataError(
                f"{term.name!r} changes the response's likelihood, but this graph has the "
                "coefficients integrated out under the plain regression, which is what a fit "
                f"would report. {_LIKELIHOOD}"
            )


def added_terms(graph: pm.Model, role: Indicators) -> list[Any]:
    """List the random variables and potentials that the library did not put there."""
    return [x for x in (*graph.basic_RVs, *graph.potentials) if x.name not in role.built_in]


def changes_the_prior(graph: pm.Model, role: Indicators) -> bool:
    """Tell whether an added term reads the indicators, other than through the coefficients."""
    stops = [graph[role.name("beta")]] if role.explicit else []
    return graph[role.name("gamma")] in ancestors(added_terms(graph, role), blockers=stops)


def _is_response(tensor: Any, role: Indicators) -> bool:
    """Tell whether a tensor is data that rise or fall with y, in all rows or those that have it."""
    if not isinstance(tensor, Constant | SharedVariable):
        return False
    values = tensor.data if isinstance(tensor, Constant) else tensor.get_value(borrow=True)
    y, seen = role.data.table[:, -1], role.data.responded
    if not isinstance(values, np.ndarray) or values.size not in (len(y), seen.sum()):
        return False
    values = np.ravel(values)[seen] if values.size == len(y) else np.ravel(values)
    steps = np.diff(values[np.lexsort((values, y[seen]))].astype(float))
    distinct = len(np.unique(values)) >= min(3, len(np.unique(y[seen])))
    return distinct and bool((steps >= 0).all() or (steps <= 0).all())
