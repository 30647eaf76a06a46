"""Compiles and samples PyMC graphs, in the same way on PyMC 5 and 6."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.chains import DEFAULT_DRAWS, Budget
from missbma.inference.running.runner import Runner

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


def sample(
    model: "pm.Model",
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> tuple["xr.Dataset", int]:
    """Run PyMC's default samplers; return the posterior and the number of divergences.

    The posterior also holds the transformed variables, at which the model's logp is evaluated.
    Judging convergence is left to the caller. The draws do not depend on the cores.
    """
    import pymc as pm
    import xarray as xr

    draws, chains = budget.draws or DEFAULT_DRAWS, budget.chains
    with _quiet():
        trace = pm.sample(
            model=model,
            draws=draws,
            tune=budget.tune,
            chains=chains,
            cores=min(runner.cores, chains),
            random_seed=rng,
            progressbar=runner.progressbar,
            nuts_sampler="pymc",  # PyMC 6 would take nutpie where it is installed.
            compute_convergence_checks=False,
            idata_kwargs={"include_transformed": True},
        )
    # PyMC 5 returns groups that are Datasets, and PyMC 6 nodes of a DataTree.
    group = trace["posterior"]
    posterior = group if isinstance(group, xr.Dataset) else group.to_dataset()
    # PyMC swallows Ctrl-C and returns what it has, which must not pass for a whole run.
    if (posterior.sizes["chain"], posterior.sizes["draw"]) != (chains, draws):
        raise KeyboardInterrupt
    if "sample_stats" not in trace or "diverging" not in trace["sample_stats"]:
        return posterior, 0  # Only discrete variables, so no NUTS.
    return posterior, int(trace["sample_stats"]["diverging"].sum())


def compile_logp(model: "pm.Model") -> Callable[[dict[str, Any]], Any]:
    """Compile the joint log density, a function of the model's value variables by name."""
    with _quiet():
        return model.compile_logp()


def logp_of_alternatives(
    model: "pm.Model", draws: dict[str, Any], name: str, alternatives: Callable[[Any], Any]
) -> Floats:
    """Evaluate the joint density at each draw, with the variable `name` set to other values.

    `alternatives` maps its drawn value to those values, which form the result's last axis. NaN
    counts as impossible, as it does for the samplers.
    """
    logp, shape, densities = compile_logp(model), draws[name].shape[:2], []
    with _quiet():
        for draw in np.ndindex(shape):
            point = {v.name: np.array(draws[v.name][draw], v.dtype) for v in model.value_vars}
            values = np.asarray(alternatives(point[name]), point[name].dtype)
            densities.append([logp(point | {name: np.asarray(value)}) for value in values])
    log = np.reshape(densities, (*shape, -1))
    return np.where(np.isnan(log), -np.inf, log)


def evaluate_near_start(model: "pm.Model", tensors: Sequence[Any]) -> list[list[Floats]]:
    """Evaluate tensors at the model's initial point and at one close to it, compiling nothing."""
    import pytensor

    with _quiet(), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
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
def _quiet() -> Iterator[None]:
    """Silence PyMC's log, and warnings that say nothing about the user's model."""
    loggers = [logging.getLogger(name) for name in ("pymc", "pytensor.tensor.blas")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            warnings.filterwarnings("ignore", "This process .* is multi-threaded")
            warnings.filterwarnings("ignore", "Numba will use object mode to run NullMixturePrior")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
