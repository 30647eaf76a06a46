"""Evaluates PyMC graphs and reads their draws, in the same way on PyMC 5 and 6."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from missbma.data.errors import DataError, listing
from missbma.inference.arrays import Floats

if TYPE_CHECKING:
    import pymc as pm


class Trace(NamedTuple):
    """The posterior's and the sampler's arrays, shaped (chain, draw, ...), and their labels."""

    draws: dict[str, Any]
    statistics: dict[str, Any]
    labels: dict[str, tuple[Any, ...]]

    @classmethod
    def of(cls, idata: Any) -> "Trace":
        """Read PyMC 5's InferenceData, PyMC 6's DataTree, or just the posterior of either."""
        groups = {name: getattr(idata, name, None) for name in ("posterior", "sample_stats")}
        posterior = idata if groups["posterior"] is None else groups["posterior"]
        if not {"chain", "draw"} <= set(getattr(posterior, "sizes", ())):
            raise DataError(
                f"this {type(idata).__name__} has no posterior with chains and draws. Pass what "
                "pm.sample returned."
            )
        draws, statistics = (
            {
                str(name): x.transpose("chain", "draw", ...).to_numpy()
                for name, x in getattr(group, "data_vars", {}).items()
                if {"chain", "draw"} <= set(x.dims)
            }
            for group in (posterior, groups["sample_stats"])
        )
        labels = {dim: tuple(x.to_numpy().ravel().tolist()) for dim, x in posterior.coords.items()}
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        return cls(draws, {k: x for k, x in statistics.items() if x.shape[:2] == shape}, labels)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of chains, and of draws in each."""
        return next(iter(self.draws.values())).shape[:2]

    def points(self, model: "pm.Model") -> list[dict[str, Any]]:
        """Put each draw on the samplers' scale, at which the model's logp is evaluated."""
        import pytensor

        free, outputs = model.free_RVs, []
        if lacking := [variable.name for variable in free if variable.name not in self.draws]:
            raise DataError(f"the draws lack {listing(lacking)}. Pass the model they came from.")
        for x in free:
            transform = model.rvs_to_transforms[x]
            outputs.append(transform.forward(x, *x.owner.inputs) if transform else x.copy())
        forward = pytensor.function(free, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
        names = [model.rvs_to_values[x].name for x in free]
        draws = (
            [self.draws[x.name][i].astype(x.dtype) for x in free] for i in np.ndindex(self.shape)
        )
        return [dict(zip(names, forward(*values), strict=True)) for values in draws]

    @property
    def divergences(self) -> int:
        """How many NUTS reported."""
        return int(np.sum(self.statistics.get("diverging", 0)))


def compile_logp(model: "pm.Model") -> Callable[[dict[str, Any]], Any]:
    """Compile the joint log density, a function of the model's value variables by name."""
    with quietly():
        return model.compile_logp()


def logp_of_alternatives(
    model: "pm.Model", trace: Trace, name: str, alternatives: Sequence[Any]
) -> Floats:
    """Evaluate the joint density at each draw, with the variable `name` set to other values.

    Those form the result's last axis. NaN counts as impossible, as it does for the samplers.
    """
    logp, values = compile_logp(model), np.asarray(alternatives, model[name].dtype)
    with quietly():
        log = np.array([[logp(x | {name: value}) for value in values] for x in trace.points(model)])
    log = log.reshape(*trace.shape, -1)
    return np.where(np.isnan(log), -np.inf, log)


def evaluate_near_start(model: "pm.Model", tensors: Sequence[Any]) -> list[list[Floats]]:
    """Evaluate tensors at the model's initial point and at one close to it, compiling nothing."""
    import pytensor

    # If this is first imported without a compiler, every later graph runs in a slower loop.
    with suppress(ImportError):
        import_module("pytensor.link.c.cvm")
    with quietly(), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        start = model.initial_point(random_seed=0) if model.free_RVs else {}
        outputs = model.replace_rvs_by_values(list(tensors))
        function = pytensor.function(model.value_vars, outputs, on_unused_input="ignore")
        rng = np.random.default_rng(0)
        nearby = dict(start)
        for variable in model.continuous_value_vars:
            value = start[variable.name]
            nearby[variable.name] = (value + rng.uniform(0, 0.1, value.shape)).astype(value.dtype)
        return [[np.array(out) for out in function(**point)] for point in (start, nearby)]


@contextmanager
def quietly() -> Iterator[None]:
    """Silence PyMC's log, and warnings that say nothing about the user's model."""
    loggers = [logging.getLogger(name) for name in ("pymc", "pytensor.tensor.blas")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            warnings.filterwarnings("ignore", "This process .* is multi-threaded")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
