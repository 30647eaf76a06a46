"""A rough normal fit, to start chains and scale a graph's variables. It enters no posterior."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.covariates.normal_law import NormalParts

PILOT_STEPS = 30


class Pilot(NamedTuple):
    """A normal fit's expected cross-products, and each cell's conditional mean and sd."""

    cross_products: Floats
    filled: Floats
    spread: Floats


def pilot_fit(table: Floats, parts: NormalParts) -> Pilot:
    """Fit a normal by a few EM steps to a table whose first column is 1."""
    z, ridge = table[:, 1:], {"ridge": 1.0, "huang-wand": 0.1}.get(parts.prior, 1e-6)
    n, d = z.shape
    patterns, pattern_of = np.unique(np.isnan(z), axis=0, return_inverse=True)
    groups = [
        (np.flatnonzero(pattern_of.ravel() == index), np.flatnonzero(pattern))
        for index, pattern in enumerate(patterns)
        if pattern.any()
    ]
    mean, covariance = np.zeros(d), np.eye(d)
    filled, spread = np.nan_to_num(z), np.zeros((n, d))
    for _ in range(PILOT_STEPS if groups else 1):
        precision, unseen = np.linalg.inv(covariance), np.zeros((d, d))
        for rows, gaps in groups:
            conditional = np.linalg.inv(precision[np.ix_(gaps, gaps)])
            filled[np.ix_(rows, gaps)] -= (filled[rows] - mean) @ precision[:, gaps] @ conditional
            spread[np.ix_(rows, gaps)] = np.sqrt(np.diag(conditional))
            unseen[np.ix_(gaps, gaps)] += len(rows) * conditional
        mean = filled.mean(axis=0)
        covariance = (unseen + ridge * np.eye(d) + (filled - mean).T @ (filled - mean)) / n
    filled, spread = np.column_stack([table[:, 0], filled]), np.pad(spread, [(0, 0), (1, 0)])
    return Pilot(filled.T @ filled + np.pad(unseen, (1, 0)), filled, spread)
