"""Distributions that PyMC lacks, and a way to name any other.

An improper prior cannot be drawn from, yet Graphviz and prior predictive sampling draw every
variable. So each one here has a proper *stand-in*, which forward draws use and no density does.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import ancestors, graph_replace
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import CategoricalRV
from pytensor.tensor.random.op import RandomVariable

IN_NUMPY = (
    "Numba will use object mode to run "
    "(flat|logFlat|ModelPrior|SpikeAndSlab|TabulatedG|(Normal|Logit)Rows|CoxPartial|Family|NullMix)"
)
"""PyMC 6 would warn of each of our operations that runs in NumPy. Most only make forward draws."""
warnings.filterwarnings("ignore", IN_NUMPY)


class _FlatRV(RandomVariable):
    name, signature, dtype = "flat", "(),()->()", "floatX"
    _print_name = ("Flat", r"\operatorname{Flat}")

    def rng_fn(self, rng: Any, mu: Any, sigma: Any, size: Any) -> Any:
        return rng.normal(mu, sigma, size)


class Flat(pm.Normal):
    """A constant density. Its stand-in is N(mu, sigma^2), and samplers start at mu."""

    rv_op = _FlatRV()
    support_point = pm.Normal.support_point

    def logp(value: Any, mu: Any, sigma: Any) -> Any:
        """Return 0."""
        return pt.zeros_like(value)


class _LogFlatRV(RandomVariable):
    name, signature, dtype = "logFlat", "(),()->()", "floatX"
    _print_name = ("LogFlat", r"\operatorname{LogFlat}")

    def rng_fn(self, rng: Any, mu: Any, sigma: Any, size: Any) -> Any:
        return rng.lognormal(mu, sigma, size)


class LogFlat(pm.LogNormal):
    """The density 1/x. Its stand-in is log-normal."""

    rv_op = _LogFlatRV()
    support_point = pm.LogNormal.support_point

    def logp(value: Any, mu: Any, sigma: Any) -> Any:
        """Return -log x."""
        return pt.switch(value > 0, -pt.log(value), -np.inf)


class _LevelsRV(CategoricalRV):
    name = "levels"
    _print_name = ("Levels", r"\operatorname{Levels}")


class Levels(pm.Categorical):
    """A constant density on the levels whose p is positive. Its stand-in is categorical."""

    rv_op = _LevelsRV()

    def logp(value: Any, p: Any) -> Any:
        """Return 0 where a level is allowed."""
        held = pt.eq(value[..., None], pt.arange(p.shape[-1]))
        return pt.switch(pt.any(held & (p > 0), axis=-1), 0.0, -np.inf).astype("float64")


def named(
    name: str | None,
    label: str,
    start: Any,
    parameters: Sequence[Any],
    logp: Callable[..., Any],
    draw: Callable[..., Any] | None = None,
    **options: Any,
) -> TensorVariable:
    """Create a variable shaped like `start`, where samplers begin; or, with no name, its law.

    Its density is ``logp(value, *parameters)``, and ``draw(rng, *parameters)`` draws it in NumPy.
    """
    inputs = [pt.as_tensor(x) for x in (start, *parameters)]
    axes = [f"({','.join(f'd{i}x{j}' for j in range(x.ndim))})" for i, x in enumerate(inputs)]
    options |= {
        "logp": lambda value, _, *given: logp(value, *given),
        "random": draw and (lambda _, *given, rng, size: draw(rng, *given)),
        "support_point": lambda variable, size, first, *given: first,
        "signature": f"{','.join(axes)}->{axes[0]}",
        "dtype": inputs[0].dtype,
        "class_name": label,
    }
    if name is None:
        return pm.CustomDist.dist(*inputs, **options)
    return pm.CustomDist(name, *inputs, **options)


def with_density(
    name: str, label: str, size: int, log_density: Callable[[Any], Any]
) -> TensorVariable:
    """Create a vector whose log density may read earlier variables. Its stand-in is N(0, I)."""
    value = pt.tensor(shape=(size,))
    log, free = log_density(value), pm.modelcontext(None).root.free_RVs
    read = set(ancestors([log], blockers=free))
    parents = [variable for variable in free if variable in read]

    def logp(*given: Any) -> Any:
        return graph_replace(log, dict(zip([value, *parents], given, strict=True)), strict=False)

    return named(name, label, np.zeros(size), parents, logp, lambda rng, *_: rng.normal(size=size))
