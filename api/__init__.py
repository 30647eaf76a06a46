"""Bayesian variable selection, model averaging and Bayes factors for tables with gaps.

Examples
--------
>>> import missbma as mb
>>> fit = mb.LinearBMA("y ~ .", mb.load_dataset("uscrime")).fit(random_seed=1)
>>> float(fit.inclusion().loc["Ineq", "prob"].round(3))
0.996
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from missbma.data.datasets import load_dataset as load_dataset
    from missbma.data.errors import DataError as DataError
    from missbma.data.gaps.amputation import ampute as ampute
    from missbma.data.gaps.patterns import missing_patterns as missing_patterns
    from missbma.data.reading.table import read_table as read_table
    from missbma.diagnostics.convergence import ConvergenceWarning as ConvergenceWarning
    from missbma.diagnostics.plots.missing import plot_missing as plot_missing
    from missbma.models.blocks.baml import BlockBAML as BlockBAML
    from missbma.models.blocks.conjugate import Conjugate as Conjugate
    from missbma.models.comparison.errors import ErrorComparison as ErrorComparison
    from missbma.models.comparison.formulas import ModelComparison as ModelComparison
    from missbma.models.comparison.noise import Noise as Noise
    from missbma.models.comparison.noise import NormalNoise as NormalNoise
    from missbma.models.comparison.noise import StudentNoise as StudentNoise
    from missbma.models.cross_validation import cross_validate as cross_validate
    from missbma.models.embedded.selection import Selection as Selection
    from missbma.models.embedded.summaries import summarize as summarize
    from missbma.models.families.base import Family as Family
    from missbma.models.families.base import IndexFamily as IndexFamily
    from missbma.models.graphs.covariates.normal import fill_gaps as fill_gaps
    from missbma.models.graphs.step.method import SelectionStep as SelectionStep
    from missbma.models.hypotheses.analyses.factor import FactorModel as FactorModel
    from missbma.models.hypotheses.analyses.glm import GLM as GLM
    from missbma.models.hypotheses.anova import Anova as Anova
    from missbma.models.hypotheses.evaluate import evaluate_hypotheses as evaluate_hypotheses
    from missbma.models.hypotheses.informative import InformativeHypotheses as InformativeHypotheses
    from missbma.models.hypotheses.ttest import TTest as TTest
    from missbma.models.imputation.impute import impute as impute
    from missbma.models.imputation.pool import pool as pool
    from missbma.models.linear.bma import BMA as BMA
    from missbma.models.linear.linear import LinearBMA as LinearBMA
    from missbma.models.linear.robust import RobustBMA as RobustBMA
    from missbma.models.loading import load as load
    from missbma.models.priors.base import GPrior as GPrior
    from missbma.models.priors.fixed import FixedG as FixedG
    from missbma.models.priors.mixtures import PEP as PEP
    from missbma.models.priors.mixtures import HyperG as HyperG
    from missbma.models.priors.model_priors import Bernoulli as Bernoulli
    from missbma.models.priors.model_priors import BetaBinomial as BetaBinomial
    from missbma.models.priors.model_priors import ModelPrior as ModelPrior

__version__ = "0.1.0"

# Names load on first use, which keeps `import missbma` and `missbma --help` instant.
_PUBLIC = {
    "data.datasets": ["load_dataset"],
    "data.errors": ["DataError"],
    "data.gaps.amputation": ["ampute"],
    "data.gaps.patterns": ["missing_patterns"],
    "data.reading.table": ["read_table"],
    "diagnostics.convergence": ["ConvergenceWarning"],
    "diagnostics.plots.missing": ["plot_missing"],
    "models.blocks.baml": ["BlockBAML"],
    "models.blocks.conjugate": ["Conjugate"],
    "models.comparison.errors": ["ErrorComparison"],
    "models.comparison.formulas": ["ModelComparison"],
    "models.comparison.noise": ["Noise", "NormalNoise", "StudentNoise"],
    "models.cross_validation": ["cross_validate"],
    "models.embedded.selection": ["Selection"],
    "models.embedded.summaries": ["summarize"],
    "models.families.base": ["Family", "IndexFamily"],
    "models.graphs.covariates.normal": ["fill_gaps"],
    "models.graphs.step.method": ["SelectionStep"],
    "models.hypotheses.analyses.factor": ["FactorModel"],
    "models.hypotheses.analyses.glm": ["GLM"],
    "models.hypotheses.anova": ["Anova"],
    "models.hypotheses.evaluate": ["evaluate_hypotheses"],
    "models.hypotheses.informative": ["InformativeHypotheses"],
    "models.hypotheses.ttest": ["TTest"],
    "models.imputation.impute": ["impute"],
    "models.imputation.pool": ["pool"],
    "models.linear.bma": ["BMA"],
    "models.linear.linear": ["LinearBMA"],
    "models.linear.robust": ["RobustBMA"],
    "models.loading": ["load"],
    "models.priors.base": ["GPrior"],
    "models.priors.fixed": ["FixedG"],
    "models.priors.mixtures": ["HyperG", "PEP"],
    "models.priors.model_priors": ["Bernoulli", "BetaBinomial", "ModelPrior"],
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'missbma' has no attribute {name!r}")
    return getattr(import_module(f"missbma.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
