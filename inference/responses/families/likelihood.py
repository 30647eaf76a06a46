"""What the fitter needs from a likelihood."""

from typing import NamedTuple, Protocol

import numpy as np

from missbma.inference.arrays import Floats, Ints


class Sample(NamedTuple):
    """Complete rows of a regression.

    Attributes
    ----------
    x : numpy.ndarray
        Rows by columns, with a column of ones if there is an intercept. Choice data may be rows
        by alternatives by columns, centred within each row.
    y : numpy.ndarray
        Numbers (rows by responses if there are several), or level codes from 0.
    offset : numpy.ndarray or float
        What is added to the linear predictor.
    levels : int
        How many levels the response can take, present or not; 0 if it is numeric.
    """

    x: Floats
    y: Floats
    offset: Floats | float = 0.0
    levels: int = 0

    def take(self, rows: Ints) -> "Sample":
        """Return the rows at these positions."""
        offset = self.offset[rows] if isinstance(self.offset, np.ndarray) else self.offset
        return Sample(self.x[rows], self.y[rows], offset, self.levels)


class Likelihood(Protocol):
    """The numerical side of a `Family`, which documents each member."""

    @property
    def thresholds(self) -> bool: ...
    def predictors(self, sample: Sample) -> int: ...
    def start(self, sample: Sample) -> Floats: ...
    def log_likelihood(self, theta: Floats, sample: Sample) -> Floats: ...
    def log_constant(self, sample: Sample) -> float: ...
    def derivatives(self, theta: Floats, sample: Sample) -> tuple[Floats, Floats]: ...
    def dispersion(self, theta: Floats, sample: Sample) -> Floats | float: ...
    def mean(self, theta: Floats, x: Floats, offset: Floats | float = 0.0) -> Floats: ...
