"""The choice among levels whose utilities have independent standard normal errors.

    P(q) = integral of phi(t) prod_{r != q} Phi(t + eta_q - eta_r) dt

The integrand is log-concave. Gauss-Hermite nodes are centred and scaled at its mode, which keeps
the relative error small however far in the tail P(q) lies.

References
----------
Liu and Pierce (1994), A note on Gauss-Hermite quadrature.
"""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import inlined, kernel
from missbma.inference.responses.laws.functions import log_normal_cdf, log_normal_density

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2
_NEWTON_STEPS = 4


def log_probabilities(eta: Floats, with_slopes: bool = False) -> tuple[Floats, Floats]:
    """Take (..., level) to log P(q), and perhaps to its slopes in each eta_r, by (row, q, r)."""
    rows = np.ascontiguousarray(eta.reshape(-1, eta.shape[-1]), float)
    logs, slopes = np.empty(rows.shape), np.zeros((len(rows) * with_slopes, *eta.shape[-1:] * 2))
    _integrate(rows, _NODES, _LOG_WEIGHTS, logs, slopes, np.empty(rows.shape[1]))
    return logs.reshape(eta.shape), slopes


@inlined
def _mills(z: float, log_cdf: float) -> float:
    return math.exp(log_normal_density(z) - log_cdf)


@kernel
def _mode(eta: Floats, q: int) -> tuple[float, float, float]:
    """Return the integrand's mode, its width there, and about its log height."""
    t = bend = height = 0.0
    for _ in range(_NEWTON_STEPS):
        slope, bend, height = -t, 1.0, log_normal_density(t)
        for r in range(len(eta)):
            if r != q:
                z = t + eta[q] - eta[r]
                log_cdf = log_normal_cdf(z)
                ratio = _mills(z, log_cdf)
                slope, height = slope + ratio, height + log_cdf
                bend += min(max(ratio * (z + ratio), 0.0), 1.0)
        t += slope / bend
    return t, 1.0 / math.sqrt(bend), height


@kernel
def _integrate(
    eta: Floats, nodes: Floats, log_weights: Floats, logs: Floats, slopes: Floats, each: Floats
) -> None:
    for i in range(len(eta)):
        for q in range(eta.shape[1]):
            (mode, width, height), total = _mode(eta[i], q), 0.0
            for k in range(len(nodes)):
                t = mode + width * nodes[k]
                log = log_weights[k] + log_normal_density(t) - height
                for r in range(eta.shape[1]):
                    each[r] = 0.0 if r == q else log_normal_cdf(t + eta[i, q] - eta[i, r])
                    log += each[r]
                weight = math.exp(log)
                total += weight
                for r in range(eta.shape[1] if len(slopes) else 0):
                    if r != q:
                        pull = weight * _mills(t + eta[i, q] - eta[i, r], each[r])
                        slopes[i, q, r] -= pull
                        slopes[i, q, q] += pull
            logs[i, q] = min(height + math.log(total * width), 0.0)
            for r in range(eta.shape[1] if len(slopes) else 0):
                slopes[i, q, r] /= total
