"""Unordered categories."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax

from missbma.inference.arrays import Floats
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
        eta = _log_odds(theta, x, theta.shape[-1] // x.shape[1])
        return softmax(eta, axis=-2).swapaxes(-1, -2)

    def log_likelihood(self, theta: Floats, sample: Sample) -> Floats:
        """Sum the log probabilities."""
        log_p = log_softmax(_log_odds(theta, sample.x, sample.levels - 1), axis=-2)
        return log_p[..., sample.y.astype(int), np.arange(len(sample.y))].sum(axis=-1)

    def derivatives(self, theta: Floats, sample: Sample) -> tuple[Floats, Floats]:
        """Return the score, and the information with blocks X' diag(p_a (1[a = b] - p_b)) X."""
        x, others, k = sample.x, sample.levels - 1, sample.x.shape[1]
        p = self.mean(theta, x).T[1:]
        score = ((sample.y == np.arange(1, sample.levels)[:, None]) - p) @ x
        information = np.empty((others, k, others, k))
        for a, b in combinations_with_replacement(range(others), 2):
            information[a, :, b] = information[b, :, a] = (x.T * (p[a] * ((a == b) - p[b]))) @ x
        return score.ravel(), information.reshape(len(theta), len(theta))

    def log_probabilities(self, theta: Floats, sample: Sample) -> Floats:
        """Return levels by rows, accurate far into the tails."""
        return log_softmax(_log_odds(theta, sample.x, sample.levels - 1), axis=-2)

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write `log_likelihood` in PyTensor."""
        import pytensor.tensor as pt

        odds = pt.dot(theta.reshape((sample.levels - 1, sample.x.shape[1])), sample.x.T)
        log_p = pt.special.log_softmax(pt.concatenate([np.zeros((1, len(sample.y))), odds]), axis=0)
        return pt.sum(log_p * (sample.y == np.arange(sample.levels)[:, None]))


def _log_odds(theta: Floats, x: Floats, others: int) -> Floats:
    """Return levels by rows, with zeros for the first level."""
    eta = np.zeros((*theta.shape[:-1], others + 1, len(x)))
    eta[..., 1:, :] = theta.reshape(*theta.shape[:-1], others, x.shape[1]) @ x.T
    return eta
