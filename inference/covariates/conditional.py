"""The normal conditional of a row's gaps given its other cells, under many draws at once.

`NormalRegression` has the compiled form, for the one draw that a chain holds.
"""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints


class GapConditional(NamedTuple):
    """By draw, x_m - mu_m given x_o is normal about (x_o - mu_o)' `slopes`, with `covariance`."""

    slopes: Floats
    covariance: Floats

    @classmethod
    def of(cls, precision: Floats, missing: Ints, seen: Ints) -> "GapConditional":
        """For precisions Q, the covariance is Q_mm^-1 and the slopes are -Q_om Q_mm^-1."""
        covariance = np.linalg.inv(precision[:, missing[:, None], missing])
        return cls(-precision[:, seen[:, None], missing] @ covariance, covariance)

    def variance(self, beta: Floats) -> Floats:
        """Return the variance of x_m' beta, for the gaps' coefficients by draw."""
        return np.einsum("si,sij,sj->s", beta, self.covariance, beta)


def linear_moments(
    x: Floats, beta: Floats, mean: Floats, precision: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and variance of x'beta given each row's observed cells, by draw and row.

    `beta`, `mean` and `precision` have one leading entry per draw.
    """
    center, variance = np.empty((2, len(beta), len(x)))
    patterns, which = np.unique(np.isnan(x), axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        rows, missing, seen = map(np.flatnonzero, (which == number, pattern, ~pattern))
        law = GapConditional.of(precision, missing, seen)
        # What the missing cells would have contributed passes to the cells that predict them.
        passed = np.einsum("som,sm->so", law.slopes, beta[:, missing])
        offset = (beta * mean)[:, missing].sum(axis=1) - (passed * mean[:, seen]).sum(axis=1)
        center[:, rows] = (beta[:, seen] + passed) @ x[rows][:, seen].T + offset[:, None]
        variance[:, rows] = law.variance(beta[:, missing])[:, None]
    return center, variance
