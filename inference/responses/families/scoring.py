"""Maximum likelihood by Fisher scoring, which also copes with data that have no maximum."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.responses.families.basis import Basis, orthogonal_basis
from missbma.inference.responses.families.likelihood import Likelihood, Sample

TOLERANCE = 1e-9
"""Scoring stops when a step promises to raise twice the log likelihood by less than this."""

ROUNDING = 1e-14
MAX_STEPS = 200
MAX_HALVINGS = 60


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
        found = None
        if start is not None and np.isfinite(start).all():
            found = _climb(family, sample_z, _in_basis(family, sample, basis, start))
        if found is None or found.problem:
            found = _climb(family, sample_z, cold)
        dispersion = np.atleast_2d(family.dispersion(found.values, sample_z))
        scale = np.kron(dispersion, np.eye(len(cold) // len(dispersion)))
        return found._replace(
            values=to_user @ found.values,
            covariance=to_user @ scale @ found.covariance @ to_user.T,
            log_likelihood=found.log_likelihood + family.log_constant(sample),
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


def _in_basis(family: Likelihood, sample: Sample, basis: Basis, theta: Floats) -> Floats:
    """Express parameters for the columns as parameters for the basis."""
    predictors, columns = family.predictors(sample), sample.x.shape[-1]
    slopes, rest = np.split(theta, [predictors * columns])
    eta = (sample.x @ slopes.reshape(predictors, columns).T).reshape(-1, predictors)
    projected = eta.T @ basis.z.reshape(len(eta), basis.z.shape[-1]) / len(eta)
    return np.append(projected, rest - basis.centre @ slopes if family.thresholds else rest)


def _climb(family: Likelihood, sample: Sample, theta: Floats) -> Maximum:
    size, height = len(theta), float(family.log_likelihood(theta, sample))
    inverse, arrived, separated = np.full((size, size), np.nan), False, False
    if not size:
        return Maximum(theta, inverse, height, 0, True, False)
    for _ in range(MAX_STEPS):
        score, information = family.derivatives(theta, sample)
        if not (np.isfinite(information).all() and np.isfinite(score.sum() + height)):
            break
        spectrum, axes = np.linalg.eigh(information)
        floor = max(ROUNDING * spectrum[-1], 1e-100)
        inverse = (axes / np.maximum(spectrum, floor)) @ axes.T
        step = inverse @ score
        noise = ROUNDING * abs(height)
        arrived = bool(score @ step < TOLERANCE + noise)
        if arrived:
            separated = bool(spectrum[0] < 10 * floor) or _still_moving(family, sample, theta, step)
        for _ in range(1 if arrived else MAX_HALVINGS):
            trial = float(family.log_likelihood(theta + step, sample))
            if trial >= height - 100 * noise:
                theta, height = theta + step, trial
                break
            step = step / 2
        else:
            break
        if arrived:
            break
    return Maximum(theta, inverse, height, size, arrived, separated)


def _still_moving(family: Likelihood, sample: Sample, theta: Floats, step: Floats) -> bool:
    """Tell whether a step that gains nothing still moves a predictor: it is bound for infinity."""
    predictors, columns = family.predictors(sample), sample.x.shape[-1]
    reached, moved = (
        np.abs(sample.x @ v[: predictors * columns].reshape(predictors, columns).T).max()
        for v in (theta, step)
    )
    return bool(moved > 1e-2 + 1e-5 * reached)
