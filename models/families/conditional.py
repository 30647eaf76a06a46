"""A choice of one among alternatives that have their own covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax

from missbma.inference.arrays import Bools, Floats
from missbma.inference.responses.families.likelihood import Sample
from missbma.models.families.base import Family


@dataclass(frozen=True)
class ConditionalLogit(Family):
    """Each alternative is chosen with probability proportional to exp(eta).

    A row of the sample is a case: `x` is cases by alternatives by columns, `y` is the place of
    the chosen alternative, and `offset` is minus infinity where a smaller set is padded.
    """

    name = "conditional-logit"
    support = "1 (or True) for the chosen alternative and 0 for the others"

    def allows(self, y: Floats) -> Bools:
        """Accept 0 and 1, in the long table."""
        return (y == 0) | (y == 1)

    def mean(self, theta: Floats, x: Floats, offset: Floats | float = 0.0) -> Floats:
        """Return cases by alternatives of probabilities."""
        return softmax(np.inner(theta, x) + offset, axis=-1)

    def log_likelihood(self, theta: Floats, sample: Sample) -> Floats:
        """Sum the chosen alternatives' log probabilities."""
        log_p = log_softmax(np.inner(theta, sample.x) + sample.offset, axis=-1)
        return log_p[..., np.arange(len(sample.y)), sample.y.astype(int)].sum(axis=-1)

    def derivatives(self, theta: Floats, sample: Sample) -> tuple[Floats, Floats]:
        """Sum the chosen x less its expectation, and the covariance of x, over the cases."""
        p = self.mean(theta, sample.x, sample.offset)
        # Measured from the chosen alternative, a nearly certain choice keeps its digits.
        x = sample.x - sample.x[np.arange(len(p)), sample.y.astype(int), None]
        expected = p[:, None] @ x
        spread = ((x - expected) * np.sqrt(p)[..., None]).reshape(p.size, len(theta))
        return -expected.sum(axis=(0, 1)), spread.T @ spread

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write `log_likelihood` in PyTensor."""
        import pytensor.tensor as pt

        # A padded alternative's -inf would make the gradient NaN.
        eta = pt.tensordot(sample.x, theta, 1) + np.maximum(sample.offset, -1e100)
        chosen = sample.y[:, None] == np.arange(sample.x.shape[1])
        return pt.sum(pt.special.log_softmax(eta, axis=1) * chosen)
