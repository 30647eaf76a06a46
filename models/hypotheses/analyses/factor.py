"""Confirmatory factor analysis as an analysis."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from missbma.data.columns import Columns
from missbma.data.design import build_design
from missbma.data.errors import DataError, listing
from missbma.data.formula.syntax import quote
from missbma.data.frames import as_frame, as_names
from missbma.data.gaps.completions import Completions
from missbma.inference.arrays import Floats
from missbma.inference.hypotheses.factor.solve import fit_factors, reference_solution
from missbma.inference.hypotheses.factor.structure import Structure
from missbma.inference.running.runner import Runner
from missbma.models.hypotheses.analyses.base import Analysis, Batch, Estimates, gather, run_batches
from missbma.models.hypotheses.analyses.factor_syntax import parse_factor_model

CELLS_PER_TASK = 200_000
"""How many entries a task's information matrices hold together."""


@dataclass(frozen=True)
class FactorModel:
    """A confirmatory factor model with correlated factors of unit variance.

    Parameters
    ----------
    text : str
        ``factor =~ a + b + c`` lists a factor's indicators, and ``a ~~ b`` lets two residuals
        covary. Semicolons or new lines separate statements, and backticks enclose odd names.

    Examples
    --------
    >>> FactorModel("visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6").names[5:8]
    ('textual=~x6', 'visual~~textual', 'x1~~x1')
    """

    text: str

    def __post_init__(self) -> None:
        model = parse_factor_model(self.text)
        if unidentified := [model.names[j] for j in model.structure.unidentified()]:
            raise DataError(
                f"the factor model does not identify {listing(unidentified, 8)}. Give each factor "
                "three indicators of its own (two, if there are other factors), or free fewer "
                "cross-loadings and residual covariances."
            )

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters: loadings, factor correlations, residual variances and covariances."""
        return parse_factor_model(self.text).names


class FactorAnalysis(Analysis):
    """Maximum likelihood on each imputation's covariance matrix."""

    names: tuple[str, ...]

    def __init__(
        self,
        model: FactorModel,
        data: Any,
        auxiliary: Iterable[str],
        categorical: Iterable[str],
        standardize: bool,
    ) -> None:
        self.model, self.standardize = parse_factor_model(model.text), standardize
        self.names, indicators = self.model.names, self.model.indicators
        table = Columns(as_frame(data), as_names(categorical))
        for name in indicators:
            table.require(name, "the factor model")
        if labelled := [name for name in indicators if table.is_factor(name)]:
            raise DataError(
                f"indicators must be numeric, unlike {listing(labelled)}. Convert them to scores."
            )
        if len(table.frame) <= len(indicators):
            raise DataError(
                f"{len(table.frame)} rows are too few for {len(indicators)} indicators. Use fewer."
            )
        formula = " + ".join(map(quote, indicators)) + " ~ 1"
        self.design = build_design(
            formula, data, auxiliary=auxiliary, categorical=categorical, response="any"
        )

    def describe(self) -> str:
        """Name the analysis for a summary."""
        kind = "standardised confirmatory" if self.standardize else "confirmatory"
        return f"{kind} factor analysis of {', '.join(self.model.factors)}"

    def estimate(self, completions: Completions, runner: Runner) -> Estimates:
        """Fit the model to every imputation, with each factor pointing the same way in all."""
        structure, n = self.model.structure, len(self.design.y)
        moments = np.concatenate(
            [_covariance(completions.y(part)) for part in completions.batches()]
        )
        reference = reference_solution(structure, moments.mean(axis=0))
        task = partial(_fit, structure, n, reference, self.standardize)
        size = max(1, CELLS_PER_TASK // len(self.names) ** 2)
        items = (moments[i : i + size] for i in range(0, len(moments), size))
        return gather(self.names, run_batches(task, items, len(moments), runner), n)


def _covariance(y: Floats) -> Floats:
    centred = y - y.mean(axis=1, keepdims=True)
    return centred.swapaxes(1, 2) @ centred / y.shape[1]


def _fit(
    structure: Structure, n: int, reference: Floats, standardize: bool, moments: Floats
) -> Batch:
    fits = fit_factors(structure, moments, n, reference, standardize)
    reasons = {
        "the indicators are collinear": fits.collinear,
        "the fit did not converge": ~fits.converged,
        "the data do not identify the model": ~fits.identified,
        "a negative residual variance or impossible correlations (a Heywood case)": fits.heywood,
    }
    problems = np.select([*reasons.values()], [*reasons], "")
    usable = fits.converged & fits.identified & ~fits.collinear
    return Batch(fits.values, fits.covariances, usable, problems.tolist())
