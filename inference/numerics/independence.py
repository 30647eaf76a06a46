"""Tells compiled code whether some columns of a table, and a constant, are independent."""

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.numerics.linalg import add_scaled, copy, dot
from missbma.inference.numerics.structs import State


class Independence(State):
    """The rule of `dependencies.has_full_rank`, for any subset of the columns.

    Attributes
    ----------
    short
        By column, a short vector. Their products are the columns' covariances.
    rest, variances
        By chosen column: what the earlier ones leave of it, and that part's variance.
    certain
        Whether all the columns together are independent.
    """

    short: Floats
    rest: Floats
    variances: Floats
    rows: int
    singular: float
    certain: int

    @classmethod
    def of(cls, x: Floats, most: int, singular: float) -> "Independence":
        """Make room for subsets of `most` columns."""
        upper = np.asarray(np.linalg.qr(x - x.mean(axis=0), mode="r")) / np.sqrt(len(x))
        certain = len(x) > x.shape[1] and bool((np.diag(upper) ** 2 > singular).all())
        return cls(upper.T, np.zeros((most, len(upper))), np.zeros(most), len(x), singular, certain)

    def holds(self, chosen: Bools) -> bool:
        """Orthogonalise the chosen columns by Gram-Schmidt, which keeps tiny residuals exact."""
        size = 0
        for column in range(0 if self.certain else len(chosen)):
            if chosen[column]:
                own = self.rest[size]
                copy(own, self.short[column])
                for i in range(size):
                    add_scaled(own, -dot(own, self.rest[i]) / self.variances[i], self.rest[i])
                self.variances[size] = dot(own, own)
                if self.variances[size] <= self.singular:
                    return False
                size += 1
        return size < self.rows
