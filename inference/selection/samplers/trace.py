"""What a sampler records of the regression at each draw."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import leaf_kernel
from missbma.inference.numerics.linalg import add_scaled
from missbma.inference.selection.moves.state import Regression

AVERAGED = ("inclusion", "expected")


class Trace(NamedTuple):
    """By draw, on the standardised scale. See `Regression` for the meanings."""

    inclusion: Floats
    expected: Floats
    gamma: Ints
    coefficients: Floats
    sigma: Floats
    g: Floats


def empty_trace(draws: int, regression: Regression) -> Trace:
    """Allocate room for draws."""
    by_term, by_column = (draws, len(regression.gamma)), (draws, len(regression.coefficients))
    return Trace(
        inclusion=np.zeros(by_term),
        expected=np.zeros(by_column),
        gamma=np.zeros(by_term, np.int8),
        coefficients=np.zeros(by_column),
        sigma=np.zeros(draws),
        g=np.zeros(draws),
    )


@leaf_kernel
def record_sweep(trace: Trace, draw: int, thin: int, regression: Regression) -> None:
    """Add one of a draw's `thin` sweeps to its averages, and make it the draw's state."""
    add_scaled(trace.inclusion[draw], 1.0 / thin, regression.inclusion)
    add_scaled(trace.expected[draw], 1.0 / thin, regression.expected)
    for term in range(len(regression.gamma)):
        trace.gamma[draw, term] = regression.gamma[term]
    for column in range(len(regression.coefficients)):
        trace.coefficients[draw, column] = regression.coefficients[column]
    trace.sigma[draw], trace.g[draw] = regression.sigma[0], regression.g[0]


def scattered_start(terms: int, rng: np.random.Generator) -> Ints:
    """Pick a small random model, so that chains start apart."""
    return (rng.random(terms) * max(terms, 10) < 5).astype(np.int8)
