"""Linear regression as an analysis, with raw or standardised coefficients."""

from functools import partial

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError, listing
from missbma.data.gaps.completions import Completions
from missbma.inference.arrays import Floats
from missbma.inference.responses.families.least_squares import (
    least_squares,
    standardized_least_squares,
)
from missbma.inference.responses.families.rank import whiten
from missbma.inference.running.runner import Runner
from missbma.models.families.design import FamilyDesign
from missbma.models.families.index import Gaussian
from missbma.models.hypotheses.analyses.base import Analysis, Batch, Estimates, gather, run_batches


class LinearAnalysis(Analysis):
    """Least squares. Standardised, it has slopes only."""

    names: tuple[str, ...]

    def __init__(self, design: Design, standardize: bool) -> None:
        spec = design.spec
        if standardize and not (spec.intercept and spec.columns):
            raise DataError(
                f"standardize=True needs an intercept and a covariate, unlike {spec.formula!r}. "
                "Group means are compared on the response's own scale: leave standardize out."
            )
        self.design, self.standardize = design, standardize
        self.coded = FamilyDesign(Gaussian(), design, np.zeros(len(design.x)))
        self.names = ("Intercept",) * (spec.intercept and not standardize) + spec.columns
        check_identified(design, spec.intercept + len(spec.columns))

    def describe(self) -> str:
        """Name the analysis for a summary."""
        kind = "standardised linear" if self.standardize else "linear"
        return f"{kind} regression, {self.design.spec.formula}"

    def estimate(self, completions: Completions, runner: Runner) -> Estimates:
        """Fit the regression to every imputation."""
        task = partial(_regress, self.design.spec.intercept, self.standardize)
        items = map(completions.rescaled, completions.batches())
        batches = run_batches(task, items, len(completions), runner)
        return gather(self.names, batches, len(self.design.x))


def check_identified(design: Design, parameters: int) -> None:
    """Refuse too few rows, and complete columns that are collinear whatever is imputed."""
    spec, rows = design.spec, len(design.x)
    if not parameters:
        raise DataError(f"{spec.formula!r} has no parameters. Add a term or an intercept.")
    observed = int(np.count_nonzero(~np.isnan(design.y.reshape(rows, -1)).all(axis=1)))
    if observed <= parameters:
        raise DataError(
            f"{spec.formula!r} has {parameters} parameters, and only {observed} rows have a "
            "response. Use fewer terms."
        )
    complete = np.flatnonzero(~np.isnan(design.x).any(axis=0))
    x = design.centred_x()[:, complete]
    _, null, axes = whiten(x - spec.intercept * x.mean(axis=0), x)
    involved = complete[(np.abs(axes[:, null]) > 1e-5).any(axis=1)]
    if involved.size:
        raise DataError(
            f"the columns {listing(spec.columns[j] for j in involved)} are collinear, so their "
            "coefficients are not identified. Leave one out."
        )


def _regress(intercept: bool, standardize: bool, tables: tuple[Floats, Floats]) -> Batch:
    fits = standardized_least_squares(*tables) if standardize else least_squares(*tables, intercept)
    problems = np.select(
        [fits.collinear, fits.exact],
        ["the columns are collinear", "the covariates determine the response exactly"],
        "",
    )
    return Batch(fits.values, fits.covariances, problems == "", problems.tolist())
