"""Maximum likelihood by Fisher scoring, which also copes with data that have no maximum."""

from functools import partial
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.newton import Expansion, Spectrum, climb, no_lower
from missbma.inference.responses.families.basis import Basis, orthogonal_basis
from missbma.inference.responses.families.likelihood import Likelihood, Sample

TOLERANCE = 1e-9
"""Scoring stops when a step promises to raise twice the log likelihood by less than this."""


class Maximum(NamedTuple):
    """The result of `maximize`.

    Attributes
    ----------
    values, covariance : numpy.ndarray
        The estimates and the inverse of their expected information, times the dispersion. They
        mean something only if `problem` is empty.
    log_likelihood : float
        Its supremum, if `converged`.
    rank : int
        The number of parameters that the columns can identify, whatever the response.
    converged : bool
        Whether the supremum was reached.
    separated : bool
        Whether it lies on the edge of the parameter space, as when a response level is absent.
    """

    values: Floats
    covariance: Floats
    log_likelihood: float
    rank: int
    converged: bool
    separated: bool

    @property
    def problem(self) -> str:
        """Why the estimates cannot be used; empty if they can."""
        if self.rank < len(self.values):
            return "the columns are collinear"
        if self.separated:
            return "some responses are predicted perfectly (separation), so an estimate is infinite"
        if not self.converged:
            return "the fit did not converge"
        return "" if np.isfinite(self.covariance).all() else "no residual variation is left"


def maximize(family: Likelihood, sample: Sample, start: Floats | None = None) -> Maximum:
    """Fit one or more rows. `start` may be the estimates from similar data."""
    basis = orthogonal_basis(sample.x, family.thresholds)
    sample_z = sample._replace(x=basis.z)
    with np.errstate(all="ignore"):  # A trial step may overflow; it is then halved.
        cold = family.start(sample_z)
        to_user = parameter_map(family, basis, family.predictors(sample), len(cold))
        if family.thresholds and len(present := np.unique(sample.y)) < sample.levels:
            # An absent level gets an empty interval, which leaves the model of the other levels.
            rest = sample._replace(y=np.searchsorted(present, sample.y), levels=len(present))
            unknown = np.full((len(to_user),) * 2, np.nan)
            return maximize(family, rest)._replace(
                values=unknown[0], covariance=unknown, rank=len(cold), separated=True
            )
        fit = None
        if start is not None and np.isfinite(start).all():
            fit = _score(family, sample_z, in_basis(family, sample, basis, start))
        if fit is None or fit.problem:
            fit = _score(family, sample_z, cold)
        dispersion = np.atleast_2d(family.dispersion(fit.values, sample_z))
        scale = np.kron(dispersion, np.eye(len(cold) // len(dispersion)))
        return fit._replace(
            values=to_user @ fit.values,
            covariance=to_user @ scale @ fit.covariance @ to_user.T,
            log_likelihood=fit.log_likelihood + family.log_constant(sample),
        )


def parameter_map(family: Likelihood, basis: Basis, predictors: int, size: int) -> Floats:
    """Return the matrix that takes parameters for the basis to parameters for the columns."""
    slopes = np.kron(np.eye(predictors), basis.weights)
    rows, columns = slopes.shape
    matrix = np.pad(slopes, (0, size - columns))
    matrix[rows:, columns:] = np.eye(size - columns)
    if family.thresholds:
        matrix[rows:, :columns] = basis.centre @ basis.weights
    return matrix


def in_basis(family: Likelihood, sample: Sample, basis: Basis, theta: Floats) -> Floats:
    """Express parameters for the columns as parameters for the basis."""
    predictors, columns = family.predictors(sample), sample.x.shape[-1]
    slopes, rest = np.split(theta, [predictors * columns])
    eta = (sample.x @ slopes.reshape(predictors, columns).T).reshape(-1, predictors)
    projected = eta.T @ basis.z.reshape(len(eta), basis.z.shape[-1]) / len(eta)
    return np.append(projected, rest - basis.centre @ slopes if family.thresholds else rest)


def _score(family: Likelihood, sample: Sample, theta: Floats) -> Maximum:
    def expand(point: Floats) -> Expansion:
        height = float(family.log_likelihood(point, sample))
        return height, partial(family.derivatives, point, sample)

    theta, height, curvature, step, converged = climb(expand, theta, TOLERANCE, Spectrum)
    separated = False
    if converged and len(theta):
        separated = curvature.singular or _still_moving(family, sample, theta, step)
        if no_lower(reached := expand(theta + step)[0], height):
            theta, height = theta + step, reached
    return Maximum(theta, curvature.power(-1), height, len(theta), converged, separated)


def _still_moving(family: Likelihood, sample: Sample, theta: Floats, step: Floats) -> bool:
    """Tell whether a step that gains nothing still moves a predictor: it is bound for infinity."""
    predictors, columns = family.predictors(sample), sample.x.shape[-1]
    reached, moved = (
        np.abs(sample.x @ v[: predictors * columns].reshape(predictors, columns).T).max()
        for v in (theta, step)
    )
    return bool(moved > 1e-2 + 1e-5 * reached)
