"""The hooks for new likelihoods."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from missbma.data.errors import DataError
from missbma.inference.arrays import Bools, Floats
from missbma.inference.responses.families.likelihood import Sample


class Family(ABC):
    """A likelihood for regression. For one linear predictor, `IndexFamily` is less work.

    The parameters `theta` are one flat vector: a coefficient per column of x for each linear
    predictor in turn, then any others. x must enter only through these predictors, because the
    fitter passes a rotated copy. A `sample` has the attributes `x` (with its column of ones), `y`
    (numbers, or level codes from 0), `offset` and `levels` (their number).

    Attributes
    ----------
    response : {"numeric", "binary", "ordered", "unordered"}
        How the response is read. An ordered family has no intercept; its further parameters are
        thresholds on the scale of its one predictor.

    Examples
    --------
    >>> class Exponential(Family):
    ...     def mean(self, theta, x, offset=0.0):
    ...         return np.exp(theta @ x.T + offset)
    ...
    ...     def log_likelihood(self, theta, sample):
    ...         mean = self.mean(theta, sample.x, sample.offset)
    ...         return -(np.log(mean) + sample.y / mean).sum(axis=-1)
    ...
    ...     def derivatives(self, theta, sample):
    ...         mean = self.mean(theta, sample.x, sample.offset)
    ...         return (sample.y / mean - 1) @ sample.x, sample.x.T @ sample.x
    >>> Exponential().name
    'Exponential'
    """

    response: ClassVar[Literal["numeric", "binary", "ordered", "unordered"]] = "numeric"
    support: ClassVar[str] = "values that it allows"
    """What `allows` accepts, in words."""

    takes_offset: ClassVar[bool] = True

    @abstractmethod
    def log_likelihood(self, theta: Floats, sample: Sample) -> Floats:
        """Sum over the rows, less `log_constant`. Leading axes of `theta` are kept."""

    @abstractmethod
    def derivatives(self, theta: Floats, sample: Sample) -> tuple[Floats, Floats]:
        """Return the score and the expected information."""

    @abstractmethod
    def mean(self, theta: Floats, x: Floats, offset: Floats | float = 0.0) -> Floats:
        """Return each row's mean, or rows by levels of probabilities."""

    @property
    def name(self) -> str:
        """What summaries call the family."""
        return type(self).__name__

    @property
    def thresholds(self) -> bool:
        """Whether thresholds take the place of the intercept."""
        return self.response == "ordered"

    def allows(self, y: Floats) -> Bools:
        """Tell which values a numeric response may take."""
        return np.isfinite(y)

    def predictors(self, sample: Sample) -> int:
        """Count the linear predictors."""
        return 1

    def parameter_names(self, columns: Sequence[str], levels: Sequence[str]) -> tuple[str, ...]:
        """Name the entries of `theta`, given the names of x's columns and of y's levels."""
        return tuple(columns)

    def start(self, sample: Sample) -> Floats:
        """Return parameters at which the likelihood is positive."""
        return np.zeros(self.predictors(sample) * sample.x.shape[-1])

    def log_constant(self, sample: Sample) -> float:
        """Return the part of the log likelihood that is free of `theta`, if it was left out."""
        return 0.0

    def dispersion(self, theta: Floats, sample: Sample) -> Floats | float:
        """Estimate the factor by which the inverse information understates the covariance.

        Several linear predictors may have a matrix, with a row and a column for each.
        """
        return 1.0

    def log_probabilities(self, theta: Floats, sample: Sample) -> Floats:
        """Return levels by rows, for a categorical response. Leading axes of `theta` are kept.

        Only the conjugate prior uses this. A weak one reaches far into the tails, so override it
        if `mean` underflows there.
        """
        return np.log(self.mean(theta, sample.x, sample.offset)).swapaxes(-1, -2)

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write `log_likelihood` for a PyTensor vector `theta`. Only PyMC graphs need this."""
        raise DataError(
            f"the {self.name} family cannot be put in a PyMC graph. Give it the method "
            "graph_log_likelihood(theta, sample), which is log_likelihood written with "
            "pytensor.tensor, or fit without PyMC."
        )


class IndexFamily(Family):
    """An exponential family whose mean depends on one linear predictor, `eta`.

    Examples
    --------
    >>> class Cloglog(IndexFamily):
    ...     response = "binary"
    ...
    ...     def inverse_link(self, eta):
    ...         return -np.expm1(-np.exp(eta))
    ...
    ...     def variance(self, mean):
    ...         return mean * (1 - mean)
    ...
    ...     def log_density(self, y, eta):
    ...         return np.where(y == 1, np.log(self.inverse_link(eta)), -np.exp(eta))
    >>> Cloglog().mean(np.zeros(1), np.ones((1, 1))).round(3)
    array([0.632])
    """

    @abstractmethod
    def inverse_link(self, eta: Floats) -> Floats:
        """Return the mean."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """Return the variance."""

    @abstractmethod
    def log_density(self, y: Floats, eta: Floats) -> Floats:
        """Return each row's log density."""

    def row_derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return each row's score and information for `eta`, by default from differences."""
        mean, h = self.inverse_link(eta), 1e-5 * np.maximum(np.abs(eta), 1e-1)
        slope = (self.inverse_link(eta + h) - self.inverse_link(eta - h)) / (2 * h)
        variance = self.variance(mean)
        ratio = np.divide(slope, variance, out=np.zeros_like(slope), where=variance > 0)
        return (y - mean) * ratio, slope * ratio

    def simulate(self, eta: Floats, rng: np.random.Generator) -> Floats:
        """Draw a response for each eta. It is optional: `BMA` uses it for intervals and checks."""
        raise NotImplementedError

    def mean(self, theta: Floats, x: Floats, offset: Floats | float = 0.0) -> Floats:
        """Return each row's mean."""
        return self.inverse_link(theta @ x.T + offset)

    def log_likelihood(self, theta: Floats, sample: Sample) -> Floats:
        """Sum the log densities."""
        return self.log_density(sample.y, theta @ sample.x.T + sample.offset).sum(axis=-1)

    def derivatives(self, theta: Floats, sample: Sample) -> tuple[Floats, Floats]:
        """Return the score and the expected information."""
        score, weight = self.row_derivatives(sample.y, sample.x @ theta + sample.offset)
        return score @ sample.x, (sample.x.T * weight) @ sample.x

    def log_probabilities(self, theta: Floats, sample: Sample) -> Floats:
        """Return the log densities of a binary response's two levels."""
        eta, ones = theta @ sample.x.T + sample.offset, np.ones(len(sample.y))
        return np.stack([self.log_density(level * ones, eta) for level in (0, 1)], axis=-2)
