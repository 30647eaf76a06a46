"""Priors with a single value of g, and the information criteria that imitate one."""

from dataclasses import dataclass

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.priors.mixtures import log_bayes_factor
from missbma.inference.priors.scores import Scores, ScoreTable, tabulate
from missbma.models.priors.base import Prior, positive


class _KnownG(Prior):
    @property
    def fixed_g(self) -> float:
        raise NotImplementedError

    def score_table(self, r_min: float) -> ScoreTable:
        """Tabulate B(g)."""
        g, dof = self.fixed_g, self.dof

        def evaluate(k: int, r: Floats) -> Scores:
            rest = np.full(len(r), 1 / (1 + g))
            return log_bayes_factor(g, dof, k, r), rest, rest**2

        return tabulate(
            evaluate, self.dimensions.n, [dof] * (self.dimensions.max_columns + 1), r_min
        )


@dataclass(frozen=True)
class FixedG(_KnownG):
    """Zellner's g-prior with a given g. With gaps, it is the imputation prior with g' = g/n.

    Examples
    --------
    >>> FixedG(100).describe()
    'g = 100'
    """

    g: float

    def __post_init__(self) -> None:
        positive("g", self.g)

    @property
    def fixed_g(self) -> float:
        """The given value."""
        return float(self.g)

    def describe(self) -> str:
        """Name the prior in a summary."""
        return f"g = {self.g:g}"


@dataclass(frozen=True)
class RuleOfThumb(_KnownG):
    """g = n (unit-information), p^2 (ric), or the larger of the two (bric)."""

    name: str

    @property
    def fixed_g(self) -> float:
        """The rule's value for this problem."""
        n, squared = self.dimensions.n, max(self.dimensions.p, 1) ** 2
        return float({"unit-information": n, "ric": squared, "bric": max(n, squared)}[self.name])

    def describe(self) -> str:
        """Name the prior in a summary."""
        return f"{self.name} (g = {self.fixed_g:,.0f})"


@dataclass(frozen=True)
class GlobalEmpiricalBayes(RuleOfThumb):
    """One g for all models, which maximises the evidence. The search for it starts at n."""

    name: str = "unit-information"
    defines_joint_model = False

    def describe(self) -> str:
        """Name the prior in a summary."""
        return "eb-global"


@dataclass(frozen=True)
class EstimatedG(FixedG):
    """The g at which the search of `GlobalEmpiricalBayes` ended."""

    def describe(self) -> str:
        """Name the prior in a summary."""
        return f"eb-global (g = {self.g:.4g})"


class LocalEmpiricalBayes(Prior):
    """In each model, the g that maximises its Bayes factor: max(F - 1, 0)."""

    defines_joint_model = False

    def score_table(self, r_min: float) -> ScoreTable:
        """Tabulate B(g) at the best g."""
        dof, columns = self.dof, np.arange(self.dimensions.max_columns + 1)

        def evaluate(k: int, r: Floats) -> Scores:
            g = np.maximum((1 - r) / r * (dof - k) / k - 1, 0) if k else np.zeros(len(r))
            return log_bayes_factor(g, dof, k, r), 1 / (1 + g), 1 / (1 + g) ** 2

        return tabulate(evaluate, self.dimensions.n, [dof] * len(columns), r_min, 1 - columns / dof)

    def describe(self) -> str:
        """Name the prior in a summary."""
        return "eb-local"


@dataclass(frozen=True)
class InformationCriterion(Prior):
    """Weights exp(-AIC/2) or exp(-BIC/2), and coefficients that are not shrunk."""

    name: str
    defines_joint_model = False

    def score_table(self, r_min: float) -> ScoreTable:
        """Tabulate the penalised likelihood ratio."""
        n = self.dimensions.n
        penalty = 1.0 if self.name == "aic" else np.log(n) / 2

        def evaluate(k: int, r: Floats) -> Scores:
            return -n / 2 * np.log(r) - k * penalty, np.zeros(len(r)), np.zeros(len(r))

        return tabulate(evaluate, n, self.dof - np.arange(self.dimensions.max_columns + 1), r_min)

    def describe(self) -> str:
        """Name the prior in a summary."""
        return self.name
