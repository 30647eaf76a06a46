"""Survival curves of a Cox fit, and the measures that compare them with observed times."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from missbma.diagnostics.families.predictive import FamilyPredictive
from missbma.diagnostics.linear.predictive import FEWEST_DRAWS, NewRows
from missbma.diagnostics.linear.predictor import Predictor, Transform
from missbma.inference.arrays import Floats
from missbma.inference.responses.laws.risk_sets import RiskSets
from missbma.inference.running.tasks import checkpoint
from missbma.inference.selection.result import ModelPosterior
from missbma.inference.sweep import Draws

_MOST_CELLS = 30_000_000


def curves(
    predictive: FamilyPredictive,
    posterior: ModelPosterior,
    new: NewRows,
    times: Floats,
    interval: float,
) -> Floats:
    """Summarise exp(-H0(t) e^eta), by row, time and column of a prediction."""
    values = np.empty((len(new.base), len(times), 6))
    for parts in _by_time(predictive, posterior, new, times):
        eta = parts[0].sample(predictive.seed)
        for j, part in enumerate(parts):
            values[part.rows, j] = part.summary(_SURVIVING, eta, interval)
    return values


def mean_curves(
    predictive: FamilyPredictive, posterior: ModelPosterior, new: NewRows, times: Floats
) -> Floats:
    """Return the means alone, from fewer draws, by row and time."""
    values = np.empty((len(new.base), len(times)))
    for parts in _by_time(predictive, posterior, new, times, cost=4):
        for j, part in enumerate(parts):
            values[part.rows, j] = part.expectation(_SURVIVING).mean(axis=(0, 1))
    return values


def _by_time(
    predictive: FamilyPredictive,
    posterior: ModelPosterior,
    new: NewRows,
    times: Floats,
    cost: int = 1,
) -> Iterator[list[Predictor]]:
    """Yield blocks of rows, each with the log baseline hazard at every time."""
    chains, length = posterior.shape
    unit = math.lcm(predictive.common_stride(new.base), posterior.strides.get("x_missing", 1))
    cells = max(len(predictive.design.y), 4 * cost * len(new.base) * len(times)) * chains * length
    stride = unit * max(min(cells // _MOST_CELLS + 1, length // FEWEST_DRAWS) // unit, 1)
    baseline = _baseline_hazards(predictive, posterior, times, stride)
    for part in predictive.predictors(new, stride, fine=False):
        yield [part._replace(own={"baseline": baseline[..., j]}) for j in range(len(times))]


def _surviving(eta: Floats, own: Draws) -> Floats:
    return np.exp(-np.exp(np.minimum(own["baseline"] + eta, 300)))


_SURVIVING = Transform(_surviving, steep=True)


def _baseline_hazards(
    predictive: FamilyPredictive, posterior: ModelPosterior, times: Floats, stride: int
) -> Floats:
    """Draw log H0 at these times, given every so many draws of the slopes and the gaps."""
    design, draws, seen = predictive.design, posterior.draws, predictive.design.responded
    outcome, rng = (
        predictive.regression.outcome.take(seen),
        np.random.default_rng([predictive.seed, 5]),
    )
    risk, kept = outcome.risk_sets(), posterior.strides.get("x_missing", 1)
    passed = np.searchsorted(outcome.time[risk.order[risk.end - 1]][::-1], times, side="right")
    chains, length = posterior.shape
    hazards, x = np.empty((chains, length // stride, len(times))), design.x
    for chain, place in np.ndindex(hazards.shape[:2]):
        checkpoint()
        draw = (place + 1) * stride - 1
        if "x_missing" in draws:
            x = design.spec.expand(design.filled_base(draws["x_missing"][chain, draw // kept]))
        eta = (
            draws["intercept"][chain, draw] + x[seen] @ draws["beta"][chain, draw] + outcome.offset
        )
        risk.log_likelihood(outcome.y, outcome.weight, eta)
        risk.draw_hazards(eta, rng)
        steps = np.log(risk.steps) - risk.level[risk.end]
        hazards[chain, place] = np.append(-np.inf, np.logaddexp.accumulate(steps[::-1]))[passed]
    return hazards


def kaplan_meier(time: Floats, event: Floats, times: Floats) -> Floats:
    """Return the product-limit estimate at these times."""
    distinct, deaths = np.unique(time[event == 1], return_counts=True)
    at_risk = len(time) - np.searchsorted(np.sort(time), distinct)
    return np.append(1, np.cumprod(1 - deaths / at_risk))[np.searchsorted(distinct, times, "right")]


def held_out_scores(time: Floats, event: Floats, eta: Floats) -> dict[str, float]:
    """Return Harrell's concordance, and minus the log partial likelihood per event."""
    risk, pairs = (
        RiskSets.of(time, event, np.ones(len(time))),
        partial(_ranked_pairs, time, event, eta),
    )
    agreeing, compared = np.sum([pairs(i) for i in np.flatnonzero(event).tolist()], axis=0)
    log_score = -risk.log_likelihood(event, np.ones(len(eta)), eta.copy()) / event.sum()
    return {"concordance": agreeing / compared if compared else 0.5, "log_score": log_score}


def _ranked_pairs(time: Floats, event: Floats, eta: Floats, i: int) -> tuple[float, int]:
    later = eta[(time > time[i]) | ((time == time[i]) & (event == 0))]
    return float((np.sign(eta[i] - later) + 1).sum() / 2), len(later)
