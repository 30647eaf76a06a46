"""g as a PyMC variable."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import softmax

from missbma.inference.priors.g_density import GDensity
from missbma.models.graphs.distributions import named

GraphOfG: TypeAlias = float | Callable[[TensorVariable], Any]
"""A number, or a function that is given the number of columns, creates variables and returns g."""


def create_g(g: GraphOfG, mask: TensorVariable) -> Any:
    """Return g for the model with these columns. If it is random, it is recorded."""
    if not callable(g):
        return float(g)
    value, graph = pt.as_tensor(g(mask.sum().astype("int64"))), pm.modelcontext(None)
    return value if graph.name_for("g") in graph.named_vars else pm.Deterministic("g", value)


def tabulated_g(density: GDensity, k: Any) -> Any:
    """Create g from the table that the compiled sampler reads, given k columns."""
    k, nodes = pt.minimum(pt.cast(k, "int64"), len(density.lower) - 1), density.log_density.shape[1]

    def logp(u: Any, k: Any) -> Any:
        *_, width, first, last, values = (pt.constant(x)[k] for x in density.as_dict().values())
        place = (u - first) / (last - first) * (nodes - 1)
        node = pt.cast(pt.clip(pt.floor(place), 0, nodes - 2), "int64")
        log = values[node] + (place - node) * (values[node + 1] - values[node])
        return pt.switch((u > first) & (u < last), log + pt.log(width * pt.cosh(u)), -np.inf)

    def draw(rng: np.random.Generator, k: int) -> float:
        u, step = np.linspace(density.first[k], density.last[k], nodes, retstep=True)
        mass = softmax(density.log_density[k] + np.log(np.cosh(u)))[1:-1]
        return rng.choice(u[1:-1], p=mass / mass.sum()) + step * (rng.random() - 0.5)

    u = named("g_position", "TabulatedG", np.float64(0), [k], logp, draw)
    lower, inverse_width, center, width, *_ = (
        pt.constant(field)[k] for field in density.as_dict().values()
    )
    return lower + 1 / (pt.exp(-center - width * pt.sinh(u)) + inverse_width)
