"""Estimates of a factor model and their covariance, for many covariance matrices."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.hypotheses.factor.scoring import as_correlations, minimize, starting_values
from missbma.inference.hypotheses.factor.structure import Structure, information

SINGULAR = 1e-10


class FactorFits(NamedTuple):
    """Estimates (m, k), their covariances (m, k, k), and flags (m,)."""

    values: Floats
    covariances: Floats
    converged: Bools
    identified: Bools
    collinear: Bools
    heywood: Bools


def reference_solution(structure: Structure, covariance: Floats) -> Floats:
    """Fit one matrix on the correlation scale, with each factor's first loading positive."""
    correlations = as_correlations(covariance[None])
    start = starting_values(structure, correlations)
    theta, converged = minimize(structure, correlations, start)
    first = np.zeros(structure.sizes[0])
    first[np.unique(structure.loadings[1], return_index=True)[1]] = 1
    return _oriented(structure, theta if converged[0] else start, first)[0]


def fit_factors(
    structure: Structure, covariances: Floats, n: int, reference: Floats, standardize: bool
) -> FactorFits:
    """Fit covariance matrices of n rows, starting from `reference` and keeping its signs.

    The model is the same in any units, so it is fitted to the correlations and rescaled.
    """
    correlations = as_correlations(covariances)
    collinear = np.linalg.eigvalsh(correlations)[:, 0] < SINGULAR
    correlations[collinear] = structure.implied(reference[None])
    theta, converged = minimize(structure, correlations, np.tile(reference, (len(correlations), 1)))
    if (again := ~converged).any():
        start = starting_values(structure, correlations[again])
        theta[again], converged[again] = minimize(structure, correlations[again], start)
    theta[~converged] = reference
    theta = _oriented(structure, theta, reference[: structure.sizes[0]])

    precision = np.linalg.pinv(structure.implied(theta), hermitian=True)
    spectrum, axes = np.linalg.eigh(information(*structure.directions(theta), precision))
    identified = spectrum[:, 0] > SINGULAR
    inverse = (axes / np.maximum(spectrum, SINGULAR)[:, None]) @ axes.swapaxes(1, 2) / n
    _, phi, psi = structure.matrices(theta)
    heywood = (np.linalg.eigvalsh(phi)[:, 0] < 0) | (np.linalg.eigvalsh(psi)[:, 0] < 0)
    if standardize:
        values, jacobian = _standardized(structure, theta)
        inverse = jacobian @ inverse @ jacobian.swapaxes(1, 2)
    else:
        units = np.exp(np.log(np.diagonal(covariances, axis1=1, axis2=2)) @ _powers(structure).T)
        values, inverse = theta * units, inverse * units[:, :, None] * units[:, None]
    return FactorFits(values, inverse, converged, identified, collinear, heywood)


def _oriented(structure: Structure, theta: Floats, target: Floats) -> Floats:
    """Reverse each factor whose loadings point away from the `target` loadings."""
    factor, (f, g) = structure.loadings[1], structure.correlations
    agreement = (theta[:, : len(factor)] * target) @ np.eye(structure.factors)[factor]
    sign = np.where(agreement < 0, -1.0, 1.0)
    unchanged = np.ones((len(theta), structure.sizes[2]))
    return theta * np.hstack([sign[:, factor], sign[:, f] * sign[:, g], unchanged])


def _powers(structure: Structure) -> Floats:
    """Return (k, p): the power of each indicator's variance in each parameter's unit."""
    half = np.eye(structure.indicators) / 2
    none = np.zeros((structure.sizes[1], structure.indicators))
    return np.vstack([half[structure.loadings[0]], none, half[structure.residuals].sum(axis=0)])


def _standardized(structure: Structure, theta: Floats) -> tuple[Floats, Floats]:
    """Return the standardised parameters and their Jacobian.

    Loadings and residual variances are divided by powers of the implied variances, and residual
    covariances by the residual sds, which makes them correlations.
    """
    p, k, first = structure.indicators, theta.shape[1], sum(structure.sizes[:2])
    u, v = structure.directions(theta)
    implied = np.diagonal(structure.implied(theta), axis1=1, axis2=2)
    variances = np.hstack([implied, theta[:, first : first + p]])
    own = np.broadcast_to(np.eye(k)[first : first + p], (len(theta), p, k))
    log_slopes = np.hstack([2 * (u * v).swapaxes(1, 2), own]) / variances[:, :, None]
    powers = np.pad(_powers(structure), ((0, 0), (0, p)))
    powers[first + p :] = np.roll(powers[first + p :], p, axis=1)
    factor = np.exp(-np.log(np.abs(variances)) @ powers.T)
    return theta * factor, factor[:, :, None] * (
        np.eye(k) - theta[:, :, None] * (powers @ log_slopes)
    )
