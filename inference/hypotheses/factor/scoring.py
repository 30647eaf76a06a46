"""Fisher scoring of a factor model on many correlation matrices at once.

The matrices are small, so stepping them together is about 20 times as fast as calling
`newton.climb` for each.
"""

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.hypotheses.factor.structure import Structure, information

TOLERANCE = 1e-12
"""Scoring stops when a step promises to lower the discrepancy by less than this."""

ROUNDING = 1e-13
MAX_STEPS = 300
MAX_HALVINGS = 30
RIDGE = 1e-12
"""Keeps one singular matrix from stopping the whole batch."""


def starting_values(structure: Structure, correlations: Floats) -> Floats:
    """Let each factor be the first principal component of its indicators, shrunk a little."""
    indicator, factor = structure.loadings
    lam = np.zeros((len(correlations), structure.indicators, structure.factors))
    for f in range(structure.factors):
        own = indicator[factor == f]
        spectrum, axes = np.linalg.eigh(correlations[:, own][:, :, own])
        lam[:, own, f] = 0.8 * axes[:, :, -1] * np.sqrt(spectrum[:, -1:])
    lam /= np.bincount(indicator)[:, None] ** 2
    phi = as_correlations(lam.swapaxes(1, 2) @ correlations @ lam)
    residuals = np.zeros((len(lam), structure.sizes[2]))
    residuals[:, : structure.indicators] = 1 - ((lam @ phi) * lam).sum(axis=2)
    return np.hstack([lam[:, indicator, factor], phi[:, *structure.correlations], residuals])


def as_correlations(covariances: Floats) -> Floats:
    """Rescale matrices to a unit diagonal."""
    sd = np.sqrt(np.maximum(np.diagonal(covariances, axis1=-2, axis2=-1), 1e-300))
    return covariances / sd[..., :, None] / sd[..., None, :]


def minimize(structure: Structure, correlations: Floats, start: Floats) -> tuple[Floats, Bools]:
    """Minimise log|S| + tr(S^-1 R), and tell which of the fits converged."""
    theta, converged = start.copy(), np.zeros(len(start), dtype=bool)
    height = _discrepancy(structure, theta, correlations)
    active = np.flatnonzero(np.isfinite(height))
    for _ in range(MAX_STEPS):
        if not active.size:
            break
        step, gain = _scoring_step(structure, theta[active], correlations[active])
        arrived = np.abs(gain) < TOLERANCE
        converged[active[arrived]] = True
        active, step = active[~arrived], step[~arrived]
        pending, gain = active, gain[~arrived]
        for _ in range(MAX_HALVINGS):
            if not pending.size:
                break
            trial = _discrepancy(structure, theta[pending] + step, correlations[pending])
            # Demanding part of the promised gain stops a misfitting model's steps from zigzagging.
            better = trial <= height[pending] - gain / 4 + ROUNDING
            theta[pending[better]] += step[better]
            height[pending[better]] = trial[better]
            pending, step, gain = pending[~better], step[~better] / 2, gain[~better] / 2
        active = np.setdiff1d(active, pending)
    return theta, converged


def _scoring_step(
    structure: Structure, theta: Floats, correlations: Floats
) -> tuple[Floats, Floats]:
    precision = np.linalg.inv(structure.implied(theta))
    u, v = structure.directions(theta)
    score = ((u @ (precision @ correlations @ precision - precision)) * v).sum(axis=2)
    matrix = information(u, v, precision)
    identity = np.eye(theta.shape[1])
    step = np.linalg.solve(matrix * (1 + RIDGE * identity) + RIDGE * identity, score[:, :, None])[
        :, :, 0
    ]
    return step, (score * step).sum(axis=1)


def _discrepancy(structure: Structure, theta: Floats, correlations: Floats) -> Floats:
    """Infinite where the implied covariance is not positive definite."""
    spectrum, axes = np.linalg.eigh(structure.implied(theta))
    proper = spectrum[:, 0] > 1e-13 * np.abs(spectrum[:, -1])
    spectrum[~proper] = 1
    spread = (axes * (correlations @ axes)).sum(axis=1)
    return np.where(proper, (np.log(spectrum) + spread / spectrum).sum(axis=1), np.inf)
