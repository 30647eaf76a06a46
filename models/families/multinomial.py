"""Unordered categories."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.covariates import logit
from missbma.inference.responses.families.likelihood import Sample
from missbma.inference.responses.laws import independent_probit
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


@dataclass(frozen=True)
class MultinomialProbit(Multinomial):
    """Each level's utility against the first's. Every level has its own standard normal error.

    A difference of two errors has variance 2, so with two levels the coefficients are the probit's
    times the square root of 2.
    """

    name = "multinomial-probit"

    def mean(self, theta: Floats, x: Floats, offset: Floats | float = 0.0) -> Floats:
        """Return rows by levels of probabilities."""
        p = np.exp(independent_probit.log_probabilities(_utilities(theta, x))[0])
        return p / p.sum(axis=-1, keepdims=True)

    def derivatives(self, theta: Floats, sample: Sample) -> tuple[Floats, Floats]:
        """Return the score, and the mean over the levels of the scores' outer products."""
        x, eta = sample.x, _utilities(theta, sample.x, sample.levels)
        logs, slopes = independent_probit.log_probabilities(eta, with_slopes=True)
        slopes = slopes[..., 1:]
        score = slopes[np.arange(len(x)), sample.y.astype(int)].T @ x
        weights = np.einsum("nq,nqa,nqb->abn", np.exp(logs), slopes, slopes)
        return score.ravel(), np.block([[(x.T * w) @ x for w in row] for row in weights])

    def log_probabilities(self, theta: Floats, sample: Sample) -> Floats:
        """Return levels by rows, accurate far into the tails."""
        eta = _utilities(theta, sample.x, sample.levels)
        return independent_probit.log_probabilities(eta)[0].swapaxes(-1, -2)

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write `log_likelihood` in PyTensor, with nodes that follow the leading rival."""
        import pytensor.tensor as pt
        from pymc.distributions.dist_math import normal_lcdf

        eta = pt.dot(theta.reshape((sample.levels - 1, sample.x.shape[1])), sample.x.T)
        eta = pt.concatenate([np.zeros((1, len(sample.y))), eta])
        is_chosen = sample.y == np.arange(sample.levels)[:, None]
        lead = pt.sum(eta * is_chosen, axis=0) - eta
        nodes, weights = (x[:, None] for x in np.polynomial.hermite_e.hermegauss(40))
        t = nodes - pt.min(lead, axis=0) / 2
        logs = pt.sum(normal_lcdf(0, 1, t[:, None] + lead) * ~is_chosen, axis=1)
        logs += np.log(weights / weights.sum()) + (nodes**2 - t**2) / 2
        return pt.sum(pt.logsumexp(logs, axis=0))


def _utilities(theta: Floats, x: Floats, levels: int | None = None) -> Floats:
    """Return (..., row, level), with 0 for the first level."""
    others = theta.shape[-1] // x.shape[1] if levels is None else levels - 1
    eta = x @ theta.reshape(*theta.shape[:-1], others, x.shape[1]).swapaxes(-1, -2)
    return np.insert(eta, 0, 0.0, axis=-1)
