"""Weighs the models of a comparison whose graph a subclass changed."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from missbma.data.errors import DataError, listing
from missbma.inference.arrays import Floats
from missbma.inference.chains import Budget
from missbma.inference.numerics import mixing
from missbma.inference.running.runner import Runner
from missbma.models import pymc_adapter
from missbma.models.pymc_adapter import Trace

LEAST_ENTRIES = 10
"""A model that the chains entered less often than this has not been measured."""


class Sampled(NamedTuple):
    """Log evidences, the errors of their pairwise differences, and the graph's draws."""

    log: Floats
    mcse: Floats
    r_hat: Floats
    draws: dict[str, Floats]
    divergences: int


def sample_balanced(
    graph: Any,
    names: tuple[str, ...],
    guess: Floats,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> Sampled:
    """Sample the graph with each model's weight divided by a `guess` of its evidence.

    The chains then visit all models about equally, however large their Bayes factors.
    """
    import pymc as pm
    import pytensor.tensor as pt

    from missbma.models.graphs.sampling import sample

    if not isinstance(graph, pm.Model) or "model" not in [v.name for v in graph.free_RVs]:
        raise DataError(
            "build_model must return a pm.Model with the free variable 'model'. Start from "
            "super().build_model() and add to that graph."
        )
    with graph:
        pm.Potential("model_balance", -pt.as_tensor(guess - guess.max())[graph["model"]])
    return weigh(graph, names, sample(graph, budget, runner, rng), guess)


def weigh(graph: Any, names: tuple[str, ...], trace: Trace, guess: Floats | float = 0.0) -> Sampled:
    """Average each model's probability given the rest of a draw, and undo any `guess`."""
    # Every model is tried in the graph's own joint density, so that every added term counts.
    log = pymc_adapter.logp_of_alternatives(graph, trace, "model", range(len(names)))
    arrays = trace.draws
    path = arrays["model"]
    entries = np.bincount(path[:, 1:][np.diff(path) != 0], minlength=len(names))
    if rare := [name for name, count in zip(names, entries, strict=True) if count < LEAST_ENTRIES]:
        raise DataError(
            f"the chains hardly moved in and out of {listing(rare)}, so they cannot measure the "
            "Bayes factors of your graph. Take more draws, or compare closer models."
        )
    share = softmax(log, axis=-1)
    mean = share.mean(axis=(0, 1))
    relative = share / mean
    differences = relative[..., :, None] - relative[..., None, :]
    mcse = mixing.mcse(differences.reshape(*path.shape, -1)).reshape(len(names), -1)
    draws = {
        variable.name: arrays[variable.name]
        for variable in graph.unobserved_RVs
        if variable.name in arrays
    }
    return Sampled(np.log(mean) + guess, mcse, mixing.r_hat(share), draws, trace.divergences)
