"""Ordered categories: P(y <= j) = F(threshold_j - eta)."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, logit, ndtr, ndtri

from missbma.inference.arrays import Floats
from missbma.inference.responses.families.likelihood import Sample
from missbma.models.families.base import Family


class Ordered(Family):
    """The slopes, then thresholds named like ``low/middle``. F is symmetric about 0."""

    response = "ordered"

    @abstractmethod
    def cdf(self, z: Floats) -> Floats:
        """Return F."""

    @abstractmethod
    def density(self, z: Floats) -> Floats:
        """Return the derivative of F."""

    @abstractmethod
    def quantile(self, p: Floats) -> Floats:
        """Return the inverse of F."""

    def parameter_names(self, columns: Sequence[str], levels: Sequence[str]) -> tuple[str, ...]:
        """Name the slopes and the thresholds."""
        return (*columns, *(f"{low}/{high}" for low, high in pairwise(levels)))

    def start(self, sample: Sample) -> Floats:
        """Match the levels' frequencies, with no slopes."""
        counts = np.bincount(sample.y.astype(int), minlength=sample.levels) + 0.5
        cuts = self.quantile(counts.cumsum()[:-1] / counts.sum()) + np.mean(sample.offset)
        return np.append(np.zeros(sample.x.shape[1]), cuts)

    def mean(self, theta: Floats, x: Floats, offset: Floats | float = 0.0) -> Floats:
        """Return rows by levels of probabilities."""
        eta, edges = _split(theta, x, offset)
        z = edges[..., None, :] - eta[..., None]
        return self._between(z[..., :-1], z[..., 1:])

    def log_likelihood(self, theta: Floats, sample: Sample) -> Floats:
        """Sum the log probabilities; thresholds out of order have none."""
        eta, edges = _split(theta, sample.x, sample.offset)
        y = sample.y.astype(int)
        p = self._between(edges[..., y] - eta, edges[..., y + 1] - eta)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((np.diff(edges) > 0).all(axis=-1), np.log(p).sum(axis=-1), -np.inf)

    def derivatives(self, theta: Floats, sample: Sample) -> tuple[Floats, Floats]:
        """Sum p'/p over the observed levels, and p' p'^T / p over all levels."""
        x, k = sample.x, sample.x.shape[1]
        eta, edges = _split(theta, x, sample.offset)
        z = edges[:, None] - eta
        p, density = self._between(z[:-1], z[1:]), self.density(z)
        reciprocal = np.divide(1, p, out=np.zeros_like(p), where=p > 1e-300)
        seen = (sample.y == np.arange(len(p))[:, None]) * reciprocal
        # A threshold moves probability between the two levels beside it; eta moves every level's.
        by_cut, by_eta = density[1:-1], -np.diff(density, axis=0)
        relative = by_eta * reciprocal
        score = np.append(
            (by_eta * seen).sum(axis=0) @ x, -(by_cut * np.diff(seen, axis=0)).sum(axis=1)
        )
        information = np.zeros((len(theta), len(theta)))
        information[:k, :k] = (x.T * (by_eta * relative).sum(axis=0)) @ x
        information[k:, :k] = -(by_cut * np.diff(relative, axis=0)) @ x
        information[:k, k:] = information[k:, :k].T
        own = (by_cut**2 * (reciprocal[:-1] + reciprocal[1:])).sum(axis=1)
        shared = np.diag((by_cut[:-1] * by_cut[1:] * reciprocal[1:-1]).sum(axis=1), 1)
        information[k:, k:] = np.diag(own) - shared - shared.T
        return score, information

    @abstractmethod
    def log_cdf(self, z: Floats) -> Floats:
        """Return log F."""

    @abstractmethod
    def graph_log_cdf(self, z: Any) -> Any:
        """Write log F in PyTensor."""

    def log_probabilities(self, theta: Floats, sample: Sample) -> Floats:
        """Return levels by rows, accurate far into the tails."""
        eta, edges = _split(theta, sample.x, sample.offset)
        z = edges[..., None] - eta[..., None, :]
        low, high = z[..., :-1, :], z[..., 1:, :]
        top, bottom = self.log_cdf(np.minimum(high, -low)), self.log_cdf(np.minimum(low, -high))
        return top + np.log(-np.expm1(bottom - top))

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write `log_likelihood` in PyTensor."""
        import pytensor.tensor as pt

        k, y = sample.x.shape[1], sample.y.astype(int)
        eta = (pt.dot(sample.x, theta[:k]) if k else pt.zeros(len(y))) + sample.offset
        cuts, first, last = theta[k:], y == 0, y == sample.levels - 1
        total = self.graph_log_cdf(cuts[0] - eta)[first].sum()
        total += self.graph_log_cdf(eta - cuts[-1])[last].sum()
        if (inner := np.flatnonzero(~first & ~last)).size:
            low, high = cuts[y[inner] - 1] - eta[inner], cuts[y[inner]] - eta[inner]
            top = self.graph_log_cdf(pt.minimum(high, -low))
            total += pt.sum(top + pt.log1mexp(self.graph_log_cdf(pt.minimum(low, -high)) - top))
        return total

    def _between(self, low: Floats, high: Floats) -> Floats:
        """Return F(high) - F(low), from whichever tail keeps its digits."""
        side = np.where(low > 0, -1, 1)
        return np.abs(self.cdf(side * high) - self.cdf(side * low))


@dataclass(frozen=True)
class OrderedLogit(Ordered):
    """Proportional odds."""

    name = "ordered-logit"

    cdf = staticmethod(expit)
    log_cdf = staticmethod(log_expit)
    quantile = staticmethod(logit)

    def density(self, z: Floats) -> Floats:
        """Return the logistic density."""
        tail = expit(-np.abs(z))
        return tail * (1 - tail)

    def graph_log_cdf(self, z: Any) -> Any:
        """Write log F in PyTensor."""
        import pytensor.tensor as pt

        return -pt.softplus(-z)


@dataclass(frozen=True)
class OrderedProbit(Ordered):
    """A normal variable, seen only between thresholds."""

    name = "ordered-probit"

    cdf = staticmethod(ndtr)
    log_cdf = staticmethod(log_ndtr)
    quantile = staticmethod(ndtri)

    def density(self, z: Floats) -> Floats:
        """Return the normal density."""
        return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

    def graph_log_cdf(self, z: Any) -> Any:
        """Write log F in PyTensor."""
        import pymc as pm

        return pm.logcdf(pm.Normal.dist(), z)


def _split(theta: Floats, x: Floats, offset: Floats | float) -> tuple[Floats, Floats]:
    """Return the linear predictor, and the thresholds between minus and plus infinity."""
    slopes, cuts = np.split(theta, [x.shape[1]], axis=-1)
    end = np.full((*theta.shape[:-1], 1), np.inf)
    return slopes @ x.T + offset, np.concatenate([-end, cuts, end], axis=-1)
