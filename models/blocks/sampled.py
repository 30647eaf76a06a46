"""Block averaging from PyMC's draws of the grand model's posterior and prior."""

from dataclasses import replace
from typing import Any

import numpy as np

from missbma.data.errors import DataError
from missbma.inference.arrays import Bools, Floats
from missbma.inference.blocks.conjugate.averaging import all_models
from missbma.inference.blocks.conjugate.kernel import Guess
from missbma.inference.blocks.conjugate.two_sample import GrandDraws, solve_two_sample
from missbma.inference.blocks.result import BlockResult
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.blocks.separate import separate_estimates
from missbma.inference.blocks.space import Fits
from missbma.inference.chains import Budget
from missbma.inference.numerics import mixing
from missbma.inference.running.runner import Runner
from missbma.models import pymc_adapter
from missbma.models.blocks.conjugate import prior_notes

WORST_R_HAT = 1.05
_POSTERIOR_MEANS = (
    "With your build_model, all estimates are posterior means in place of maximum likelihood, so "
    "the prior pulls them toward its guess. Intervals treat each model's posterior as normal."
)


def sample_blocks(
    graph: Any,
    rows: RowsByPattern,
    guess: Guess,
    fits: Fits | None,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
) -> BlockResult:
    """Apply the two-sample estimator to the grand model of `rows`.

    The kernels are the graph's own joint density, so that every term a subclass added counts.
    Maximum likelihood would not see such terms: without `fits`, posterior means are averaged.
    """
    from missbma.models.graphs.blocks import delta_patterns
    from missbma.models.graphs.sampling import sample

    _check(graph)
    logp = pymc_adapter.compile_logp(graph)
    samples, doubts = [], []
    for label, power in (("posterior", 1.0), ("prior", 0.0)):
        graph["likelihood_power"].set_value(np.array(power))
        trace = sample(graph, budget, runner, rng)
        draws, divergences = trace.draws, trace.divergences
        values = {v.name: draws[v.name] for v in graph.value_vars}
        samples.append(_grand_draws(graph, logp, values, power))
        if power:
            focus = draws["beta"]
        if divergences:
            doubts.append(
                f"PyMC had {divergences} divergences in the grand model's {label}. Take a larger "
                "precision, or use the factorised estimator (sampler='auto')."
            )
        if (r_hat := mixing.r_hat(samples[-1].points).max()) > WORST_R_HAT:
            doubts.append(f"R-hat is {r_hat:.2f} in the grand model's {label}. Take more draws.")
    graph["likelihood_power"].set_value(np.array(1.0))
    owner = delta_patterns(rows, guess)
    block = np.concatenate(
        [
            owner if name == "delta_raw" else np.zeros(value[0, 0].size, int)
            for name, value in values.items()
        ]
    )
    log_prior = rows.model_prior.log(all_models(rows.blocks))
    result = solve_two_sample(samples[0], samples[1], block, rows.blocks, fits or focus, log_prior)
    separate = separate_estimates(rows, len(result.mean)) if fits else None
    notes = () if fits else (_POSTERIOR_MEANS,)
    return replace(
        result,
        separate=separate,
        notes=notes + prior_notes(guess, rows),
        warnings=(*result.warnings, *doubts),
    )


def _check(graph: Any) -> None:
    import pymc as pm

    needed = {"beta", "beta_raw", "likelihood_power", "has_block"}
    if not isinstance(graph, pm.Model) or not needed <= set(graph.named_vars):
        raise DataError(
            "build_model must return the grand model as a pm.Model. Start from "
            "super().build_model() and add to that graph."
        )
    if graph.discrete_value_vars:
        raise DataError("the two-sample estimator needs continuous variables. Sum out the others.")


def _grand_draws(graph: Any, logp: Any, values: dict[str, Floats], power: float) -> GrandDraws:
    flat = [value.reshape(*value.shape[:2], -1) for value in values.values()]
    ends = np.cumsum([each.shape[2] for each in flat])[:-1]

    def at(point: Floats) -> float:
        pieces = zip(values.items(), np.split(point, ends), strict=True)
        return float(logp({name: x.reshape(like.shape[2:]) for (name, like), x in pieces}))

    def log_kernel(points: Floats, model: Bools) -> Floats:
        _switch(graph, power, model)
        with np.errstate(all="ignore"):
            log = np.array([at(point) for point in points])
        _switch(graph, 1.0, np.ones_like(model))
        return log

    return GrandDraws(np.concatenate(flat, axis=2), log_kernel)


def _switch(graph: Any, power: float, model: Bools) -> None:
    graph["likelihood_power"].set_value(np.array(power))
    graph["has_block"].set_value(np.append(1.0, model))
