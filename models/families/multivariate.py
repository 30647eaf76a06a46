"""Several normal responses with correlated errors: seemingly unrelated regressions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.responses.families.least_squares import EXACT
from missbma.inference.responses.families.likelihood import Sample
from missbma.inference.responses.families.rank import SINGULAR
from missbma.models.families.base import Family
from missbma.models.families.index import LOG_ROOT_TWO_PI


@dataclass(frozen=True)
class MultivariateGaussian(Family):
    """What `gaussian` becomes for ``y1 + y2 ~ x``. A sample's `y` is rows by responses.

    The likelihood is that of independent errors of unit variance. The equations share their
    columns, so any other covariance has the same maximum.
    """

    name = "gaussian"
    takes_offset = False

    def predictors(self, sample: Sample) -> int:
        """Count the responses."""
        return sample.y.shape[1]

    def parameter_names(self, columns: Sequence[str], levels: Sequence[str]) -> tuple[str, ...]:
        """Name the coefficients ``response:column``; `levels` holds the responses' names."""
        return tuple(f"{response}:{column}" for response in levels for column in columns)

    def mean(self, theta: Floats, x: Floats, offset: Floats | float = 0.0) -> Floats:
        """Return rows by responses."""
        return x @ theta.reshape(*theta.shape[:-1], -1, x.shape[1]).swapaxes(-1, -2)

    def start(self, sample: Sample) -> Floats:
        """Return least squares."""
        return np.linalg.lstsq(sample.x, sample.y, rcond=None)[0].T.ravel()

    def log_likelihood(self, theta: Floats, sample: Sample) -> Floats:
        """Return minus half the squared residuals."""
        return -((sample.y - self.mean(theta, sample.x)) ** 2).sum(axis=(-1, -2)) / 2

    def log_constant(self, sample: Sample) -> float:
        """Return the normalising constant."""
        return float(-sample.y.size * LOG_ROOT_TWO_PI)

    def derivatives(self, theta: Floats, sample: Sample) -> tuple[Floats, Floats]:
        """Return the score and the information, equation by equation."""
        score = (sample.y - self.mean(theta, sample.x)).T @ sample.x
        return score.ravel(), np.kron(np.eye(len(score)), sample.x.T @ sample.x)

    def dispersion(self, theta: Floats, sample: Sample) -> Floats:
        """Return the unbiased error covariance, or NaN if it is singular."""
        residual = sample.y - self.mean(theta, sample.x)
        cross, df = residual.T @ residual, len(residual) - sample.x.shape[1]
        squares = np.diag(cross)
        if df and (squares > EXACT * (sample.y**2).sum(axis=0)).all():
            correlation = cross / np.sqrt(np.outer(squares, squares))
            if np.linalg.eigvalsh(correlation)[0] > SINGULAR:
                return cross / df
        return np.full_like(cross, np.nan)

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write `log_likelihood` in PyTensor."""
        import pytensor.tensor as pt

        mean = pt.dot(theta.reshape((sample.y.shape[1], sample.x.shape[1])), sample.x.T)
        return -pt.sum((mean - sample.y.T) ** 2) / 2
