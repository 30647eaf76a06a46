"""The analyses that hypotheses can be about: regressions, factor models and users' functions."""

from collections.abc import Iterable
from typing import Any

from missbma.data.design import build_design
from missbma.data.errors import DataError
from missbma.data.table_design import table_design
from missbma.models.hypotheses.analyses.base import Analysis, Estimates
from missbma.models.hypotheses.analyses.factor import FactorAnalysis, FactorModel
from missbma.models.hypotheses.analyses.function import FunctionAnalysis
from missbma.models.hypotheses.analyses.glm import GLM, GLMAnalysis
from missbma.models.hypotheses.analyses.linear import LinearAnalysis

__all__ = ["Analysis", "Estimates", "as_analysis"]


def as_analysis(
    analysis: Any,
    data: Any,
    auxiliary: Iterable[str] = (),
    categorical: Iterable[str] = (),
    standardize: bool = False,
) -> Analysis:
    """Bind a formula, a `GLM`, a `FactorModel` or a function of a table to the data."""
    if standardize not in (True, False):
        raise DataError(f"standardize must be True or False, not {standardize!r}.")
    if isinstance(analysis, str):
        if "=~" in analysis:
            raise DataError(f"{analysis!r} is a factor model. Pass it as FactorModel(...).")
        design = build_design(analysis, data, auxiliary=auxiliary, categorical=categorical)
        return LinearAnalysis(design, standardize)
    if isinstance(analysis, FactorModel):
        return FactorAnalysis(analysis, data, auxiliary, categorical, standardize)
    if isinstance(analysis, GLM):
        if standardize:
            raise DataError(
                "standardize=True serves linear regression and factor models. To compare a GLM's "
                "coefficients, put its covariates on one scale, as in 'y ~ scale(a) + scale(b)'."
            )
        return GLMAnalysis(analysis, data, auxiliary, categorical)
    if not callable(analysis) or isinstance(analysis, type):
        raise DataError(
            "the analysis must be a formula, GLM(formula, family), FactorModel(text) or a "
            f"function of a table, not {analysis!r}."
        )
    if standardize:
        raise DataError("standardize=True cannot apply to a function. Standardise inside it.")
    return FunctionAnalysis(
        analysis, table_design(data, auxiliary=auxiliary, categorical=categorical)
    )
