"""Rubin's rules, with Barnard and Rubin's degrees of freedom."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats


class Pooled(NamedTuple):
    """Estimates combined over imputations.

    `within`, `between` and `total` are covariance matrices, and `df` has one entry per parameter.
    `missing_information` is the fraction for all parameters together.
    """

    mean: Floats
    within: Floats
    between: Floats
    total: Floats
    df: Floats
    missing_information: float


def rubin(estimates: Floats, covariances: Floats, n: float) -> Pooled:
    """Pool estimates (m, k) and their covariances (m, k, k), each from `n` rows.

    The missing information is (43) to (48) of Hoijtink et al. (2019). It is 0 when the estimates
    do not vary, as with a single table, where (48) would give about 2 / n.
    """
    m, k = estimates.shape
    # Subtracting the first row makes the spread of identical estimates exactly 0.
    shifted = estimates - estimates[0]
    deviations = shifted - shifted.mean(axis=0)
    within, between = covariances.mean(axis=0), deviations.T @ deviations / max(m - 1, 1)
    added = (1 + 1 / m) * between
    total = within + added
    scale = np.sqrt(np.where(np.diag(total) > 0, np.diag(total), 1.0))
    units = np.outer(scale, scale)
    # Parameters may be linearly dependent, so the average is over the directions that vary.
    values, vectors = np.linalg.eigh(total / units)
    kept = values > 1e-12 * values[-1]
    shares = np.diag(vectors.T @ (added / units) @ vectors)[kept] / values[kept]
    share = np.clip(shares.sum() / max(kept.sum(), 1), 0, 1)
    joint = missing_information(share, degrees_of_freedom(share, m, n - k))
    df = degrees_of_freedom(np.diag(added / units), m, n - k)
    return Pooled(estimates[0] + shifted.mean(axis=0), within, between, total, df, float(joint))


def missing_information(share: Floats, df: Floats) -> Floats:
    """Return the fraction of missing information, from the variance's share due to the gaps."""
    return np.where(share > 0, share + 2 * (1 - share) / (df + 3), 0.0)


def degrees_of_freedom(share: Floats, m: int, complete: float) -> Floats:
    """Return Barnard and Rubin's degrees of freedom; `complete` is their number without gaps."""
    complete = max(complete, 1.0)
    observed = (1 - 2 / (complete + 3)) * complete * np.maximum(1 - share, 1e-12)
    with np.errstate(divide="ignore"):
        return np.where(share > 0, 1 / (share**2 / max(m - 1, 1) + 1 / observed), complete)


def interval_error(means: Floats, variances: Floats, mcse: Floats, width: Floats) -> Floats:
    """Approximate the Monte Carlo error of an interval's ends, given imputations by quantities.

    An end moves with the pooled mean, whose error is `mcse`, and with the pooled variance.
    """
    m = len(means)
    if m == 1:
        return mcse
    added = (1 + 1 / m) * (means - means[0]).var(axis=0, ddof=1)
    spread = np.sqrt(2 * added**2 / (m - 1) + (variances - variances[0]).var(axis=0, ddof=1) / m)
    total = np.maximum(variances.mean(axis=0) + added, 1e-300)
    return np.asarray(np.hypot(mcse, width / 4 * spread / total))
