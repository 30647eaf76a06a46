"""Unordered categories."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.covariates import logit
from missbma.inference.responses.families.likelihood import Sample
from missbma.models.families.base import Family


@dataclass(frozen=True)
class Multinomial(Family):
    """The log odds of each level against the first, with parameters named ``level:column``."""

    name = "multinomial"
    response = "unordered"
    takes_offset = False

    def predictors(self, sample: Sample) -> int:
        """Count the levels after the first."""
        return sample.levels - 1

    def parameter_names(self, columns: Sequence[str], levels: Sequence[str]) -> tuple[str, ...]:
        """Name the coefficients, level by level."""
        return tuple(f"{level}:{column}" for level in levels[1:] for column in columns)

    def mean(self, theta: Floats, x: Floats, offset: Floats | float = 0.0) -> Floats:
        """Return rows by levels of probabilities."""
        beta = theta.reshape(*theta.shape[:-1], theta.shape[-1] // x.shape[1], x.shape[1])
        return logit.probabilities(beta, x).swapaxes(-1, -2)

    def log_likelihood(self, theta: Floats, sample: Sample) -> Floats:
        """Sum the log probabilities."""
        log_p = self.log_probabilities(theta, sample)
        return log_p[..., sample.y.astype(int), np.arange(len(sample.y))].sum(axis=-1)

    def derivatives(self, theta: Floats, sample: Sample) -> tuple[Floats, Floats]:
        """Return the score, and the information with blocks X' diag(p_a (1[a = b] - p_b)) X."""
        p = logit.probabilities(theta.reshape(sample.levels - 1, sample.x.shape[1]), sample.x)
        score = ((sample.y == np.arange(1, sample.levels)[:, None]) - p[1:]) @ sample.x
        return score.ravel(), logit.information(sample.x, p)

    def log_probabilities(self, theta: Floats, sample: Sample) -> Floats:
        """Return levels by rows, accurate far into the tails."""
        beta = theta.reshape(*theta.shape[:-1], sample.levels - 1, sample.x.shape[1])
        return logit.log_probabilities(beta, sample.x)

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write `log_likelihood` in PyTensor."""
        import pytensor.tensor as pt

        odds = pt.dot(theta.reshape((sample.levels - 1, sample.x.shape[1])), sample.x.T)
        log_p = pt.special.log_softmax(pt.concatenate([np.zeros((1, len(sample.y))), odds]), axis=0)
        return pt.sum(log_p * (sample.y == np.arange(sample.levels)[:, None]))
