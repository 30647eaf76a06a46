"""Checks what a subclass's `build_model` returned, before anything is sampled."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors

from missbma.data.errors import DataError
from missbma.models.graphs.roles import Indicators, has_marginal, indicators_in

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

    They would be drawn from the plain regression all the same. A term may read y to explain
    something else, such as why cells are missing.
    """
    if role.explicit:
        return
    if not has_marginal(graph):
        raise DataError(f"the graph's 'marginal_likelihood' was removed or replaced. {_LIKELIHOOD}")
    for term in added_terms(graph, role):
        read = set(ancestors([term]))
        if term in graph.observed_RVs:
            data = _data_in(graph.rvs_to_values[term], role)
        else:
            data = _data_in(term, role) * (term in graph.potentials)
            data *= graph["gamma"] in read or not any(_marks_gaps(x, role) for x in data)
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


def _data_in(tensor: Any, role: Indicators) -> list[np.ndarray]:
    """List the arrays that a term reads itself, and not through one of our variables."""
    named = [x for x in ancestors([tensor]) if x.name in role.built_in]
    leaves = (x for x in ancestors([tensor], named) if isinstance(x, Constant | SharedVariable))
    values = (x.data if isinstance(x, Constant) else x.get_value(borrow=True) for x in leaves)
    return [x for x in values if isinstance(x, np.ndarray) and x.dtype.kind in "biuf"]


def _marks_gaps(values: np.ndarray, role: Indicators) -> bool:
    """Tell whether data say which rows lack a column."""
    gaps = np.isnan(role.data.table[:, :-1])
    if values.shape[:1] != gaps.shape[:1]:
        return False
    differ = (values.reshape(len(gaps), -1, 1) > 0) != gaps[:, None, gaps.any(axis=0)]
    return bool((differ.all(axis=0) | ~differ.any(axis=0)).any())


def _is_response(values: np.ndarray, role: Indicators) -> bool:
    """Tell whether data are most of the responses, their differences, or rise or fall with them."""
    y, seen, values = role.scheme.design.y, role.data.responded, values.ravel().astype(float)
    distinct, own = np.unique(values[~np.isnan(values)]), np.unique(y[seen])
    if len(values) < seen.sum() / 2 or len(distinct) < min(3, len(own)):
        return False
    if (own % 1).any() and any(np.isin(distinct, x).all() for x in (own, np.diff(y[seen]))):
        return True
    if len(values := values[seen] if len(values) == len(y) else values) != seen.sum():
        return False
    steps = (np.diff(values[np.lexsort((values, x[seen]))]) for x in (y, role.data.table[:, -1]))
    return any((x >= 0).all() or (x <= 0).all() for x in steps)
