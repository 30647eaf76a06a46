"""A generalised linear model as an analysis."""

from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from itertools import chain, compress, starmap
from typing import Any

import numpy as np

from missbma.data.errors import DataError
from missbma.data.formula.syntax import Formula
from missbma.data.gaps.completions import Completions
from missbma.inference.arrays import Bools, Floats
from missbma.inference.responses.families.likelihood import Sample
from missbma.inference.responses.families.scoring import maximize
from missbma.inference.running.runner import Runner
from missbma.models.families.base import Family
from missbma.models.families.design import FamilyDesign, family_design
from missbma.models.families.dispersed import NegativeBinomial, describe_size
from missbma.models.families.names import as_family
from missbma.models.hypotheses.analyses.base import Analysis, Batch, Estimates, gather, run_batches
from missbma.models.hypotheses.analyses.linear import check_identified

FITS_PER_TASK = 25


@dataclass(frozen=True)
class GLM:
    """A generalised linear model, for `InformativeHypotheses`.

    Parameters
    ----------
    formula : str
    family : str or Family
        ``gaussian``, ``poisson``, ``negative-binomial``, ``gamma``, ``logit``, ``probit``,
        ``ordered-logit``, ``ordered-probit``, ``multinomial``, ``multinomial-probit`` or
        ``conditional-logit``. Counts and the gamma have the log link.
    offset : str, optional
        A complete column, or an expression such as ``"log(years)"``, added to the predictor.
    case : str, optional
        For ``conditional-logit``, the column that tells which rows form one choice set.

    Examples
    --------
    >>> GLM("visits ~ age + income", "poisson", offset="log(years)").family
    'poisson'
    """

    formula: str
    family: str | Family = "gaussian"
    _: KW_ONLY
    offset: str | None = None
    case: str | None = None

    def __post_init__(self) -> None:
        Formula(self.formula)
        as_family(self.family)
        if not isinstance(self.offset, str | None):
            raise DataError(
                "offset must be a column's name or an expression such as 'log(years)', not "
                f"{type(self.offset).__name__}. Put the values in the table."
            )


class GLMAnalysis(Analysis):
    """Maximum likelihood on each imputation, started from the first one's estimates."""

    names: tuple[str, ...]
    coded: FamilyDesign

    def __init__(
        self, model: GLM, data: Any, auxiliary: Iterable[str], categorical: Iterable[str]
    ) -> None:
        self.model = model
        self.coded = family_design(
            model.formula,
            data,
            as_family(model.family),
            offset=model.offset,
            case=model.case,
            auxiliary=auxiliary,
            categorical=categorical,
        )
        self.family, self.design, self.names = (
            self.coded.family,
            self.coded.design,
            self.coded.names,
        )
        check_identified(self.design, len(self.names) // len(self.design.spec.outcomes))
        self.count_offset = self.coded.count_offset
        if model.case is not None and np.isnan(self.design.x[self.coded.answered]).any():
            self.unimputable = (
                "the built-in imputers fill each row without regard to its case, which can badly "
                "bias a conditional logit. Impute with one row per case and pass the long tables "
                "as imputations=, or drop the cases with gaps."
            )

    def describe(self) -> str:
        """Name the analysis, and say how its response is coded."""
        parts, levels = [f"{self.family.name} regression", self.model.formula], self.coded.levels
        if self.model.offset is not None:
            parts.append(f"offset {self.model.offset}")
        if self.model.case is not None:
            parts.append(f"cases of {self.model.case}")
        if self.family.thresholds:
            parts.append(" < ".join(levels))
        elif levels:
            parts.append(f"{', '.join(levels[1:])} against {levels[0]}")
        return ", ".join(parts)

    def rows(self, completions: Completions) -> Bools:
        """Mark the rows that are analysed: all, unless their imputed responses are unusable."""
        allowed = (self.family.allows(completions.y(part)).all() for part in completions.batches())
        # Imputed row by row, a case could choose several alternatives or none.
        if self.model.case is not None or not all(allowed):
            return self.coded.answered
        return super().rows(completions)

    def estimate(self, completions: Completions, runner: Runner) -> Estimates:
        """Fit the model to every imputation."""
        rows = self.rows(completions)
        first = maximize(self.family, next(self._samples(completions, rows))[0])
        task = partial(_fit, self.family, None if first.problem else first.values)
        batches = run_batches(task, self._samples(completions, rows), len(completions), runner)
        estimates = gather(self.names, batches, len(self.coded.by_unit(rows, rows)))
        estimates = replace(estimates, facts=self._size_facts(completions, rows, estimates))
        if self.model.case is not None:
            aside = self.coded.by_unit(~rows).sum()
            note = f"Cases with a gap in the response were left out of the analysis: {aside:,}."
            return replace(estimates, notes=(note,) if aside else ())
        if rows.all():
            return estimates
        note = (
            f"The {np.count_nonzero(~rows)} rows without a response helped the imputation but were "
            f"left out of the analysis, because the {self.family.name} family needs "
            f"{self.family.support}. To keep them, use imputer='chained'."
        )
        return replace(estimates, notes=(note,))

    def _size_facts(
        self, completions: Completions, rows: Bools, estimates: Estimates
    ) -> dict[str, str]:
        """Return the summary's line on theta, if the family has one."""
        if not isinstance(self.family, NegativeBinomial):
            return {}
        samples = chain.from_iterable(self._samples(completions, rows))
        fitted = compress(zip(estimates.values, samples, strict=True), estimates.converged)
        sizes = list(starmap(self.family.size, fitted))
        return {"Theta": describe_size(sizes) + ", the median over imputations" * (len(sizes) > 1)}

    def _samples(self, completions: Completions, rows: Bools) -> Iterator[list[Sample]]:
        for part in completions.batches():
            x, y = completions.rescaled(part)
            for i in range(0, len(x), FITS_PER_TASK):
                tables = zip(x[i : i + FITS_PER_TASK], y[i : i + FITS_PER_TASK], strict=True)
                yield [self.coded.sample(*table, rows) for table in tables]


def _fit(family: Family, start: Floats | None, samples: list[Sample]) -> Batch:
    fits = [maximize(family, sample, start) for sample in samples]
    return Batch(
        np.array([fit.values for fit in fits]),
        np.array([fit.covariance for fit in fits]),
        np.array([not fit.problem for fit in fits]),
        [fit.problem for fit in fits],
    )
