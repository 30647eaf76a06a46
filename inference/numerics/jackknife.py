"""The error that comes of having only so many imputations or draws."""

from collections.abc import Callable

import numpy as np

from missbma.inference.arrays import Floats, Ints

BATCHES = 20


def jackknife(statistic: Callable[[Ints], Floats], m: int) -> Floats:
    """The standard errors of `statistic(imputations)`, from leaving out each batch in turn.

    The batches are consecutive, so they take in most of a chain's autocorrelation. A statistic
    that is infinite, as is the log of an empty region's mass, has no error.
    """
    every = np.arange(m)
    batches = np.array_split(every, min(m, BATCHES))
    values = np.array([statistic(np.delete(every, batch)) for batch in batches])
    values = np.where(np.isfinite(values).all(axis=0), values, 0)
    return (values - values[0]).std(axis=0) * np.sqrt(len(batches) - 1)
