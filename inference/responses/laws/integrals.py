"""A response's density when its linear predictor is normal, as it is in a row with gaps."""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import copy
from missbma.inference.numerics.structs import State
from missbma.inference.responses.laws.base import (
    CONSTANTS,
    INFORMATION,
    LOGS,
    PREPARE,
    SCORES,
    AnyLaw,
)
from missbma.inference.responses.laws.callback import passing_errors_on
from missbma.inference.responses.laws.outcome import Outcome

_REACH, _SPACING = 6.5, 0.8
"""How far the grid goes, and how fine it is, in standard deviations."""
_MOST_NODES = 4096
_NEWTON_STEPS = 6


class Points(State):
    """Rows of a law, and room for its answers."""

    y: Floats
    factor: Floats
    weight: Floats
    eta: Floats
    first: Floats
    second: Floats
    constants: Floats

    def ask(self, law: AnyLaw, request: int, count: int, out: Floats) -> None:
        """Put a request about the first `count`."""
        law.serve(request, self.y[:count], self.factor, self.weight, self.eta, out)


def log_densities(outcome: Outcome, parameters: Floats, center: Floats, variance: Floats) -> Floats:
    """Integrate each row's density over N(center, variance), by draw and row.

    The trapezoid rule converges geometrically here. Its grid covers the normal and the
    integrand's mode, and is as fine as the narrower of the normal and the likelihood.
    """
    law, count = outcome.take(slice(0)).law, len(outcome.y)
    rows = Points(outcome.y, outcome.factor, outcome.weight, *np.zeros((4, count)))
    result, grid = np.zeros(center.shape), Points(*np.zeros((7, _MOST_NODES)))
    parameters, center, variance = (np.array(x, order="C") for x in (parameters, center, variance))
    with passing_errors_on():
        _integrate(AnyLaw.of(law), law.widest, rows, grid, parameters, center, variance, result)
    return result


@kernel
def _integrate(
    law: AnyLaw,
    widest: float,
    rows: Points,
    grid: Points,
    parameters: Floats,
    center: Floats,
    variance: Floats,
    result: Floats,
) -> None:
    count, constants = len(rows.y), rows.constants
    for draw in range(len(center)):
        copy(law.parameters, parameters[draw])
        law.ask(PREPARE)
        if draw == 0 or len(law.parameters):
            rows.ask(law, CONSTANTS, count, constants)
        copy(rows.eta, center[draw])
        rows.ask(law, LOGS, count, rows.first)
        uncertain = False
        for i in range(count):
            result[draw, i] = constants[i] + (0.0 if variance[draw, i] else rows.first[i])
            uncertain |= variance[draw, i] > 0.0
        if uncertain:
            _find_modes(law, widest, rows, center[draw], variance[draw])
        for i in range(count):
            if variance[draw, i]:
                sd = math.sqrt(variance[draw, i])
                result[draw, i] += _trapezoid(law, widest, rows, i, grid, center[draw, i], sd)


@kernel
def _find_modes(law: AnyLaw, widest: float, rows: Points, center: Floats, variance: Floats) -> None:
    """Move `eta` near the integrands' modes, and leave the information there in `second`."""
    for _ in range(_NEWTON_STEPS):
        rows.ask(law, SCORES, len(center), rows.first)
        rows.ask(law, INFORMATION, len(center), rows.second)
        for i in range(len(center)):
            pull = variance[i] * rows.first[i] + center[i] - rows.eta[i]
            rows.eta[i] += min(max(pull / (1.0 + variance[i] * rows.second[i]), -widest), widest)


@kernel
def _trapezoid(
    law: AnyLaw, widest: float, rows: Points, i: int, grid: Points, center: float, sd: float
) -> float:
    width = min(sd / math.sqrt(1.0 + sd * sd * rows.second[i]), widest)
    low = min(center - _REACH * sd, rows.eta[i] - _REACH * width)
    span = max(center + _REACH * sd, rows.eta[i] + _REACH * width) - low
    count, largest, total = int(min(span / (_SPACING * width) + 2.0, _MOST_NODES)), -1e300, 0.0
    for node in range(count):
        grid.y[node], grid.factor[node], grid.weight[node] = (
            rows.y[i],
            rows.factor[i],
            rows.weight[i],
        )
        grid.eta[node] = low + span * node / (count - 1)
    grid.ask(law, LOGS, count, grid.first)
    for node in range(count):
        grid.first[node] -= 0.5 * ((grid.eta[node] - center) / sd) ** 2
        largest = max(largest, grid.first[node])
    for node in range(count):
        total += math.exp(grid.first[node] - largest)
    return largest + math.log(total * span / ((count - 1) * sd * math.sqrt(2.0 * math.pi)))
