"""Rubin's rules, with Barnard and Rubin's degrees of freedom."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats


class Pooled(NamedTuple):
    """Estimates combined over `m` imputations.

    `within` and `between` are covariance matrices, or only their diagonals.
    """

    mean: Floats
    within: Floats
    between: Floats
    m: int

    @property
    def added(self) -> Floats:
        """What the imputations' disagreement adds to the variance."""
        return (1 + 1 / self.m) * self.between

    @property
    def total(self) -> Floats:
        """The variance of the pooled estimates."""
        return self.within + self.added

    @property
    def share(self) -> Floats:
        """The share of each variance that is due to the gaps."""
        return self.added / np.where(self.total > 0, self.total, 1.0)


def rubin(estimates: Floats, variances: Floats) -> Pooled:
    """Pool estimates (m, k), given their variances (m, k) or their covariances (m, k, k)."""
    # Subtracting the first row makes the spread of identical estimates exactly 0.
    m, shifted = len(estimates), estimates - estimates[0]
    deviations = shifted - (shift := shifted.mean(axis=0))
    matrices = variances.ndim > estimates.ndim
    squares = deviations.T @ deviations if matrices else (deviations**2).sum(axis=0)
    return Pooled(estimates[0] + shift, variances.mean(axis=0), squares / max(m - 1, 1), m)


def joint_missing_information(pooled: Pooled, n: float) -> float:
    """Return the fraction for all parameters together, from covariances of `n` rows each.

    This is (43) to (48) of Hoijtink et al. (2019). It is 0 when the estimates do not vary, as with
    a single table, where (48) would give about 2 / n.
    """
    variances = np.diag(pooled.total)
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))
    units = np.outer(scale, scale)
    # Parameters may be linearly dependent, so the average is over the directions that vary.
    values, vectors = np.linalg.eigh(pooled.total / units)
    kept = values > 1e-12 * values[-1]
    shares = np.diag(vectors.T @ (pooled.added / units) @ vectors)[kept] / values[kept]
    share = np.clip(shares.sum() / max(kept.sum(), 1), 0, 1)
    return float(missing_information(share, degrees_of_freedom(share, pooled.m, n - len(scale))))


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
    pooled, unsteady = rubin(means, variances), rubin(variances, variances).between
    spread = np.sqrt(2 * pooled.added**2 / (m - 1) + unsteady / m)
    return np.asarray(np.hypot(mcse, width / 4 * spread / np.maximum(pooled.total, 1e-300)))
