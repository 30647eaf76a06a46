"""The covariance that estimates would have if the groups of rows were of equal size."""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.responses.families.basis import orthogonal_basis
from missbma.inference.responses.families.likelihood import Likelihood, Sample
from missbma.inference.responses.families.scoring import in_basis, parameter_map


def balancing_weights(groups: Ints) -> Floats:
    """Weigh each of N rows by N / (G N_g), so that all G groups count alike."""
    sizes = np.bincount(groups)
    return len(groups) / (np.count_nonzero(sizes) * sizes[groups])


def balanced_covariance(family: Likelihood, sample: Sample, theta: Floats, groups: Ints) -> Floats:
    """Invert the sum of the groups' expected information at `theta`, under `balancing_weights`."""
    basis = orthogonal_basis(sample.x, family.thresholds)
    theta, sample = in_basis(family, sample, basis, theta), sample._replace(x=basis.z)
    weights, order = balancing_weights(groups), np.argsort(groups, kind="stable")
    information = np.zeros((len(theta), len(theta)))
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        information += weights[rows[0]] * family.derivatives(theta, sample.take(rows))[1]
    dispersion = np.atleast_2d(family.dispersion(theta, sample))
    scale = np.kron(dispersion, np.eye(len(theta) // len(dispersion)))
    to_user = parameter_map(family, basis, family.predictors(sample), len(theta))
    return to_user @ scale @ np.linalg.pinv(information, hermitian=True) @ to_user.T
