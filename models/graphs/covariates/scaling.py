"""Rough estimates that set the origin and units of a graph's variables, never its posterior."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats

PILOT_STEPS = 30


class Pilot(NamedTuple):
    """A normal fit, with each cell's conditional mean (`filled`) and sd (`spread`)."""

    mean: Floats
    covariance: Floats
    filled: Floats
    spread: Floats


def column_scales(values: Floats) -> tuple[Floats, Floats]:
    """Return the mean and sd of each column's observed cells. A constant column gets sd 1."""
    varies = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    return np.nanmean(values, axis=0), np.where(varies, np.nanstd(values, axis=0), 1.0)


def pilot_fit(z: Floats, ridge: float) -> Pilot:
    """Fit a normal to standardised columns by a few EM steps, adding `ridge` I to the scatter."""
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
        precision, scatter = np.linalg.inv(covariance), ridge * np.eye(d)
        for rows, gaps in groups:
            conditional = np.linalg.inv(precision[np.ix_(gaps, gaps)])
            filled[np.ix_(rows, gaps)] -= (filled[rows] - mean) @ precision[:, gaps] @ conditional
            spread[np.ix_(rows, gaps)] = np.sqrt(np.diag(conditional))
            scatter[np.ix_(gaps, gaps)] += len(rows) * conditional
        mean = filled.mean(axis=0)
        covariance = (scatter + (filled - mean).T @ (filled - mean)) / n
    return Pilot(mean, covariance, filled, spread)
