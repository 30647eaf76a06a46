"""The law of a linear predictor when some of a row's covariates are unknown."""

import numpy as np

from missbma.inference.arrays import Floats


def linear_moments(
    x: Floats, beta: Floats, mean: Floats, precision: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and variance of x'beta given each row's observed cells, by draw and row.

    `beta`, `mean` and `precision` have one leading entry per draw. Given x_o, the missing part
    is normal with precision Q_mm and mean mu_m - Q_mm^-1 Q_mo (x_o - mu_o).
    """
    center, variance = np.empty((2, len(beta), len(x)))
    patterns, which = np.unique(np.isnan(x), axis=0, return_inverse=True)
    for number, missing in enumerate(patterns):
        rows, block = np.flatnonzero(which == number), precision[:, missing]
        solved = np.linalg.solve(block[:, :, missing], beta[:, missing, None])[..., 0]
        # What the missing cells would have contributed passes to the cells that predict them.
        passed = np.einsum("sm,smo->so", solved, block[:, :, ~missing])
        offset = (beta * mean)[:, missing].sum(axis=1) + (passed * mean[:, ~missing]).sum(axis=1)
        center[:, rows] = (beta[:, ~missing] - passed) @ x[rows][:, ~missing].T + offset[:, None]
        variance[:, rows] = (solved * beta[:, missing]).sum(axis=1, keepdims=True)
    return center, variance
