"""Samples a graph for a fit."""

import numpy as np
import pymc as pm

from missbma.inference.chains import DEFAULT_DRAWS, Budget
from missbma.inference.running.runner import Runner
from missbma.models.graphs.step.method import SelectionStep, suited
from missbma.models.pymc_adapter import Trace, quietly


def sample(model: pm.Model, budget: Budget, runner: Runner, rng: np.random.Generator) -> Trace:
    """Run `SelectionStep` and PyMC's steps. The draws do not depend on the cores.

    They include the transformed variables, at which the model's logp is evaluated. Judging
    convergence is left to the caller.
    """
    draws, chains = budget.draws or DEFAULT_DRAWS, budget.chains
    with quietly():
        idata = pm.sample(
            model=model,
            step=SelectionStep(model=model) if suited(model) else None,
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
    # PyMC swallows Ctrl-C and returns what it has, which must not pass for a whole run.
    if (trace := Trace.of(idata)).shape != (chains, draws):
        raise KeyboardInterrupt
    return trace
