"""What the walk remembers of single models: masses, the best models, and posterior draws."""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.fastmath import UNDERFLOW
from missbma.inference.responses.gaussian.exact.weights import LOG_WEIGHT, SHARE

# A mass is TOTAL * e^LOG_SCALE, which cannot underflow.
LOG_SCALE, TOTAL = range(2)


@kernel
def add_mass(masses: Floats, i: int, scale: float, total: float) -> None:
    """Add total * e^scale to row i, which is such a (scale, total) pair too."""
    gap = scale - masses[i, LOG_SCALE]
    if gap == 0.0:
        masses[i, TOTAL] += total
    elif masses[i, TOTAL] == 0.0:
        masses[i, LOG_SCALE], masses[i, TOTAL] = scale, total
    elif gap > 0.0:
        masses[i, LOG_SCALE] = scale
        masses[i, TOTAL] = masses[i, TOTAL] * math.exp(-gap) + total
    elif gap > UNDERFLOW:
        masses[i, TOTAL] += total * math.exp(gap)


def log_mass(masses: Floats) -> Floats:
    """Turn (scale, total) pairs into logarithms."""
    with np.errstate(divide="ignore"):
        return masses[..., LOG_SCALE] + np.log(masses[..., TOTAL])


@kernel
def keep_best(
    scores: Floats, models: Ints, node: Floats, lane_masks: Ints, mask: int, live: int
) -> None:
    """Offer a node's models to a heap that has the worst of the best at its root."""
    for lane in range(live):
        score = node[LOG_WEIGHT, lane]
        if score <= scores[0]:
            continue
        hole, child = 0, 1
        while child < len(scores):
            if child + 1 < len(scores) and scores[child + 1] < scores[child]:
                child += 1
            if scores[child] >= score:
                break
            scores[hole], models[hole] = scores[child], models[child]
            hole, child = child, 2 * child + 1
        scores[hole], models[hole] = score, lane_masks[lane] | mask


@kernel
def redraw(
    sampled: Ints,
    hazard: float,
    wait: float,
    node: Floats,
    lane_masks: Ints,
    mask: int,
    live: int,
    rng: np.random.Generator,
) -> float:
    """Replace each draw by one of this node's models, with probability 1 - e^-hazard.

    When that is the node's share of the mass so far, every draw is an independent weighted
    reservoir of one. An exponential `wait`, in units of hazard, jumps to the next replacement;
    what is left of it is returned.
    """
    for lane in range(1, live):
        node[SHARE, lane] += node[SHARE, lane - 1]
    slot = 0
    while wait < hazard * (len(sampled) - slot):
        slot = min(slot + int(wait / hazard), len(sampled) - 1)
        target = rng.random() * node[SHARE, live - 1]
        low, count = 0, live
        while count > 1:
            half = count // 2
            low += half * (node[SHARE, low + half - 1] <= target)
            count -= half
        sampled[slot] = lane_masks[low] | mask
        slot += 1
        wait = -math.log(1.0 - rng.random())
    return wait - hazard * (len(sampled) - slot)
