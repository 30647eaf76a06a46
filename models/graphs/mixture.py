"""g as a PyMC variable, for a prior that is known only through its density."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from missbma.inference.priors.g_density import GDensity


def tabulated_g(density: GDensity, k: Any) -> Any:
    """Create g from the table that the compiled sampler reads, given k columns."""
    k = pt.minimum(pt.cast(k, "int64"), len(density.lower) - 1)
    lower, inverse_width, center, width, first, last, values = (
        pt.constant(field)[k] for field in density.as_dict().values()
    )
    u = pm.Flat("g_position")
    nodes = density.log_density.shape[1]
    place = (u - first) / (last - first) * (nodes - 1)
    node = pt.cast(pt.clip(pt.floor(place), 0, nodes - 2), "int64")
    log_density = values[node] + (place - node) * (values[node + 1] - values[node])
    log_density += pt.log(width * pt.cosh(u))
    pm.Potential("g_prior", pt.switch((u > first) & (u < last), log_density, float("-inf")))
    return lower + 1 / (pt.exp(-center - width * pt.sinh(u)) + inverse_width)
