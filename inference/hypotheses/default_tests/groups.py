"""The sufficient statistics of grouped normal data, for many completed tables at once."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats


class Groups(NamedTuple):
    """Sizes and means, tables by groups, and each table's sum of squares within groups."""

    sizes: Floats
    means: Floats
    within: Floats


def summarise(y: Floats, codes: Floats, k: int) -> Groups:
    """Reduce responses and group codes below `k`, both tables by rows. No group may be empty."""
    m = len(y)
    cells = (codes.astype(np.intp) + k * np.arange(m)[:, None]).ravel()
    sizes = np.bincount(cells, minlength=m * k).astype(float)
    means = np.bincount(cells, y.ravel(), m * k) / sizes
    # A second pass recovers what a running sum loses when the values are far from zero.
    means += np.bincount(cells, y.ravel() - means[cells], m * k) / sizes
    within = np.square(y - means[cells].reshape(y.shape)).sum(axis=1)
    return Groups(sizes.reshape(m, k), means.reshape(m, k), within)


class Contrast(NamedTuple):
    """A mean, or the second of two means less the first, in each table.

    The estimate's variance is that of one observation divided by `size`.
    """

    estimate: Floats
    t: Floats
    size: Floats
    df: float


def contrast(groups: Groups, mu: float = 0.0) -> Contrast:
    """Compute Student's t against `mu`, for one group or for two with a common variance."""
    k = groups.sizes.shape[1]
    estimate = groups.means @ np.array([-1.0, 1.0])[-k:]
    size, df = 1 / (1 / groups.sizes).sum(axis=1), float(groups.sizes[0].sum() - k)
    return Contrast(estimate, (estimate - mu) * np.sqrt(size * df / groups.within), size, df)
