"""Choice data: between a row per case and alternative, and the arrays that are fitted."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints


class ChoiceSets(NamedTuple):
    """Each long row's case, numbered from 0 in the order of the labels, and its place there."""

    case: Ints
    place: Ints

    @classmethod
    def of(cls, labels: Ints) -> "ChoiceSets":
        """Group rows by their labels. A case's rows need not be adjacent."""
        _, case, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        position = np.argsort(np.argsort(case, kind="stable"))
        return cls(case, position - (sizes.cumsum() - sizes)[case])

    def spread(self, values: np.ndarray, padding: float = 0) -> np.ndarray:
        """Turn rows into cases by alternatives, padding the smaller sets."""
        shape = (self.case.max(initial=-1) + 1, self.place.max(initial=0) + 1, *values.shape[1:])
        wide = np.full(shape, padding, dtype=values.dtype)
        wide[self.case, self.place] = values
        return wide

    def gather(self, wide: Floats) -> Floats:
        """Turn the last two axes, cases by alternatives, back into rows."""
        return wide[..., self.case, self.place]

    def centre(self, x: Floats) -> Floats:
        """Subtract each case's mean. What is constant within a case becomes exactly 0."""
        x = x - self.spread(x)[self.case, 0]
        return x - (self.spread(x).sum(axis=1) / np.bincount(self.case)[:, None])[self.case]
