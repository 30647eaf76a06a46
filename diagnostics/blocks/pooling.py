"""Averages over models, then Rubin's rules over imputations, one quantity at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from missbma.diagnostics.intervals import tail_of
from missbma.inference.arrays import Bools, Floats
from missbma.inference.blocks.result import BlockResult, Estimate
from missbma.inference.covariates.imputation.rubin import (
    Pooled,
    degrees_of_freedom,
    interval_error,
    rubin,
)
from missbma.inference.numerics.normal_mixture import NormalMixture

NEGLIGIBLE = 1e-5
"""The total probability of the least probable models, which intervals and predictions skip."""

_RANKED = 1e-12
"""Enumeration may skip models below this probability, so their ranks are unknown."""


class ModelMixture(NamedTuple):
    """Some quantities in one imputation.

    `prob` is by model, and `means` and `variances` are models by quantities. `mean` and
    `variance` are those of the average, and `mcse` is what simulation adds to `mean`.
    """

    prob: Floats
    means: Floats
    variances: Floats
    mean: Floats
    variance: Floats
    mcse: Floats

    @classmethod
    def of_models(
        cls, prob: Floats, prob_mcse: Floats, means: Floats, variances: Floats
    ) -> "ModelMixture":
        """Average models whose probabilities sum to 1."""
        mean = prob @ means
        spread = (means - mean) ** 2
        mcse = np.sqrt(prob_mcse**2 @ spread)
        return cls(prob, means, variances, mean, prob @ (variances + spread), mcse)

    @classmethod
    def of_result(cls, result: BlockResult) -> "ModelMixture":
        """Take the parameters, whose moments also count the models that were not kept."""
        kept, prob = probable(result)
        variances = np.diagonal(result.covariances, axis1=1, axis2=2)[kept]
        moments = result.mean, result.covariance.diagonal(), result.mcse
        return cls(prob, result.means[kept], variances, *moments)

    @classmethod
    def of_estimate(cls, estimate: Estimate) -> "ModelMixture":
        """Take the parameters of one model."""
        variances = estimate.covariance.diagonal()[None]
        return cls.of_models(np.ones(1), np.zeros(1), estimate.values[None], variances)


def probable(result: BlockResult) -> tuple[slice, Floats]:
    """The kept models that matter, and their probabilities scaled to sum to 1."""
    share = np.cumsum(result.prob) / result.prob.sum()
    kept = slice(int(np.searchsorted(share, 1 - NEGLIGIBLE)) + 1)
    return kept, result.prob[kept] / result.prob[kept].sum()


def average(values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The mean over imputations (the first axis), and its Monte Carlo error.

    The spread between imputations includes each one's own error, which is thus only a floor.
    """
    pooled = rubin(values, errors**2)
    return pooled.mean, np.sqrt(np.maximum(pooled.between, pooled.within) / pooled.m)


def ranking(results: Sequence[BlockResult], n: int) -> tuple[Bools, Floats, Floats]:
    """The `n` most probable models over imputations, with their probabilities and errors."""
    listed = np.concatenate([result.models for result in results])
    models, which = np.unique(listed, axis=0, return_inverse=True)
    imputation = np.repeat(range(len(results)), [len(result.prob) for result in results])
    values, errors = np.zeros((2, len(results), len(models)))
    values[imputation, which.ravel()] = np.concatenate([result.prob for result in results])
    errors[imputation, which.ravel()] = np.concatenate([result.prob_mcse for result in results])
    prob, mcse = average(values, errors)
    best = np.argsort(-prob, kind="stable")[: min(n, np.sum(prob >= _RANKED))]
    return models[best], prob[best].clip(0, 1), mcse[best]


def moments(mixtures: Sequence[ModelMixture]) -> dict[str, Floats]:
    """The pooled `mean`, `sd` and `mcse`."""
    means, errors = np.array([x.mean for x in mixtures]), np.array([x.mcse for x in mixtures])
    mean, mcse = average(means, errors)
    return {"mean": mean, "sd": np.sqrt(_pooled(mixtures).total), "mcse": mcse}


def bounds(mixtures: Sequence[ModelMixture], interval: float, df: float) -> dict[str, Floats]:
    """The `lower` and `upper` ends of an equal-tailed interval; `df` is that without gaps.

    Each imputation's mixture of normals is moved to the pooled mean and widened by Rubin's
    variance between imputations. The quantiles of the whole are stretched by the ratio of
    Student's to the normal, so that with one model this is Rubin's interval.
    """
    tail, pooled = tail_of(interval), _pooled(mixtures)
    prob = np.concatenate([x.prob for x in mixtures]) / pooled.m
    centres = np.concatenate([x.means - x.mean for x in mixtures]).T[None, None]
    variances = np.concatenate([x.variances for x in mixtures]) + pooled.added
    scales = np.sqrt(np.maximum(variances, 1e-300)).T
    stretch = stdtrit(degrees_of_freedom(pooled.share, pooled.m, df), tail) / ndtri(tail)
    lower, upper = (NormalMixture(c, scales, prob).invert(tail).x for c in (centres, -centres))
    return {"lower": pooled.mean + stretch * lower, "upper": pooled.mean - stretch * upper}


def table(mixtures: Sequence[ModelMixture], ends: dict[str, Floats]) -> dict[str, Floats]:
    """The columns `mean`, `sd`, `lower`, `upper`, `mcse` and `mcse_interval`, given `bounds`."""
    columns = moments(mixtures)
    means, variances = np.array([(x.mean, x.variance) for x in mixtures]).swapaxes(0, 1)
    error = interval_error(means, variances, columns["mcse"], ends["upper"] - ends["lower"])
    errors = {"mcse": columns.pop("mcse"), "mcse_interval": error}
    return columns | ends | errors


def _pooled(mixtures: Sequence[ModelMixture]) -> Pooled:
    return rubin(np.array([x.mean for x in mixtures]), np.array([x.variance for x in mixtures]))
