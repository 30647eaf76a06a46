"""What every search and sampler of a selection returns."""

import math
from dataclasses import dataclass

from missbma.inference.arrays import Bools, Floats


@dataclass(frozen=True)
class Inclusion:
    """One entry per free term. An exact result has mcse 0, ess inf and r_hat 1."""

    prob: Floats
    log_odds: Floats
    """Stays accurate where `prob` rounds to 1. May be infinite, never NaN."""
    mcse: Floats
    ess: Floats
    r_hat: Floats
    bounded: Bools | None = None
    """Where the odds are more extreme than the run can measure, and `log_odds` is a bound."""


@dataclass(frozen=True)
class Ranking:
    """The most probable models, best first: one row of `gamma` each, over the free terms."""

    gamma: Bools
    prob: Floats
    mcse: Floats


@dataclass(frozen=True)
class Coefficients:
    """Model-averaged moments of the intercept and the design's columns, on the user's scale."""

    mean: Floats
    covariance: Floats
    mcse: Floats


@dataclass(frozen=True)
class ModelPosterior:
    """The posterior over models and coefficients.

    Attributes
    ----------
    size_prob
        Posterior probability of 0, 1, ... free terms.
    draws
        Arrays shaped (chain, draw, ...) on the user's scale: `intercept`, `beta` (by design
        column) and the response's own parameters; `gamma` (int8, by free term), `inclusion` (by
        free term) and `model_size`; `g` and `shrinkage` where g is not fixed; and, where
        covariates were imputed, `x_missing` (row by row) and their model's parameters; and
        `y_missing`, where auxiliary columns inform missing responses.
    strides
        A variable too bulky to keep at every draw is listed here with its stride s, and holds
        the draws s - 1, 2 s - 1, ... only.
    effective_draws
        For the plain estimator, how many of its importance weights count.
    """

    inclusion: Inclusion
    ranking: Ranking
    size_prob: Floats
    coefficients: Coefficients
    draws: dict[str, Floats]
    strides: dict[str, int]
    effective_draws: float | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of chains, and of draws in each."""
        return self.draws["intercept"].shape

    @property
    def is_exact(self) -> bool:
        """Whether the models were enumerated, so that only the draws are simulated."""
        return not (
            self.coefficients.mcse.any() or self.inclusion.mcse.any() or self.ranking.mcse.any()
        )

    @property
    def imputations(self) -> int:
        """How many completed tables the draws can give."""
        kept = [self.draws.get(name) for name in ("x_missing", "y_missing", "intercept")]
        return min(math.prod(x.shape[:2]) for x in kept if x is not None)
