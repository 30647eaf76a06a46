"""A fraction of the information for each group of rows (Hoijtink, Gu and Mulder, 2019)."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from missbma.data.columns import Columns
from missbma.data.design import Variable
from missbma.data.errors import DataError
from missbma.data.formula.syntax import parse_expression
from missbma.data.gaps.completions import Completions
from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.responses.families.information import balanced_covariance
from missbma.inference.responses.families.likelihood import Sample
from missbma.inference.running.runner import Runner
from missbma.models.families.base import Family
from missbma.models.families.design import FamilyDesign
from missbma.models.families.dispersed import held
from missbma.models.hypotheses.analyses import Analysis, Estimates


@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups of a regression's rows.

    `codes` has each row's group, and NaN where that is missing. `variable` is their place among
    the design's variables, if they have one.
    """

    name: str
    coded: FamilyDesign
    codes: Floats
    variable: int | None

    @classmethod
    def of_variable(cls, coded: FamilyDesign, j: int) -> "Grouping":
        """Group the rows by a discrete variable of the design."""
        return cls(column_name(coded.design.spec.variables[j]), coded, coded.design.base[:, j], j)

    @property
    def splits_cases(self) -> bool:
        """Whether some choice set has rows in several groups, or in an unknown one."""
        cases = self.coded.cases
        if cases is None:
            return False
        _, first, case = np.unique(cases, return_index=True, return_inverse=True)
        return bool((self.codes != self.codes[first][case]).any())

    def sizes(self) -> Ints:
        """Count each group's rows, or cases, that have a response."""
        codes = self._by_unit(self.codes, self.coded.answered)
        return np.bincount(
            codes[~np.isnan(codes)].astype(int), minlength=int(np.nanmax(self.codes)) + 1
        )

    def describe(self) -> str:
        """The report's line."""
        sizes = self.sizes()
        unit = "rows" if self.coded.cases is None else "cases"
        span = f"{sizes.min():,}" + f" to {sizes.max():,}" * bool(np.ptp(sizes))
        return f"{len(sizes):,} groups of {self.name!r}, with {span} {unit} observed"

    def sample(self, completions: Completions, i: int, rows: Bools) -> tuple[Sample, Ints]:
        """Return some rows of imputation `i`, and their groups in it."""
        codes = self.codes
        if np.isnan(codes).any():
            codes = completions.base([i])[0, :, self.variable]
        if not (codes == codes.round()).all():
            raise DataError(
                f"the imputations do not give every row one of the groups of {self.name!r}. "
                "Impute that column too, as a factor."
            )
        x, y = completions.rescaled([i])
        return self.coded.sample(x[0], y[0], rows), self._by_unit(codes, rows).astype(int)

    def samples(
        self, completions: Completions, estimates: Estimates, rows: Bools
    ) -> Iterator[tuple[Sample, Ints]]:
        """Yield `sample` for each imputation whose estimates can be used."""
        return (self.sample(completions, int(i), rows) for i in np.flatnonzero(estimates.converged))

    def balanced(
        self, completions: Completions, estimates: Estimates, rows: Bools, runner: Runner
    ) -> Floats:
        """Return what `estimates.covariances` would be with groups of equal size."""
        usable, balanced = estimates.converged, np.full_like(estimates.covariances, np.nan)
        samples = self.samples(completions, estimates, rows)
        items = zip(estimates.values[usable], samples, strict=True)
        task = partial(_balanced, self.coded.family)
        balanced[usable] = runner.collect("Balancing the groups", task, items, int(usable.sum()))
        return balanced

    def _by_unit(self, codes: Floats, rows: Bools) -> Floats:
        if self.coded.cases is None:
            return codes[rows]
        return codes[rows][np.unique(self.coded.cases[rows], return_index=True)[1]]


def _balanced(family: Family, item: tuple[Floats, tuple[Sample, Ints]]) -> Floats:
    theta, (sample, groups) = item
    return balanced_covariance(held(family, theta, sample), sample, theta, groups)


def column_name(variable: Variable) -> str:
    """The name by which `groups=` knows a variable: `g` for ``C(g)``."""
    is_column = isinstance(parse_expression(variable.expression), ast.Name)
    return variable.sources[0] if is_column else variable.name


def needs_imputing(analysis: Analysis, name: str) -> bool:
    """Tell whether `name` is a column with gaps that the analysis does not impute."""
    spec, table = analysis.design.spec, Columns(analysis.design.frame, (name,))
    used = {source for each in spec.variables + spec.outcomes for source in each.sources}
    return name in table.positions and name not in used and bool(table.gaps(name).any())


def check_groupable(analysis: Analysis, name: object) -> FamilyDesign:
    """Return the analysis's regression, or refuse `groups=name`."""
    if not isinstance(name, str):
        raise DataError(
            f"groups must be the name of one column, not {type(name).__name__}. For the cells of "
            "several factors, add a column that combines them."
        )
    if analysis.coded is None:
        raise DataError(
            f"groups= needs each group's information, which {analysis.describe()} does not "
            "give. Write the analysis as a formula or a GLM, or leave groups out."
        )
    if analysis.standardize:
        raise DataError(
            "groups= cannot go with standardize=True, whose standard deviations depend on the "
            "groups' sizes. Leave standardize out, and write scale(x) where units differ."
        )
    return analysis.coded


def read_groups(analysis: Analysis, name: str) -> Grouping:
    """Find the groups among the design's variables, or else among the table's columns."""
    coded, spec = check_groupable(analysis, name), analysis.design.spec
    if any(name in outcome.sources for outcome in spec.outcomes):
        raise DataError(f"groups={name!r} is the response. Name the column that tells the groups.")
    for j, variable in enumerate(spec.variables):
        if variable.levels and name in (variable.name, column_name(variable)):
            grouping = Grouping.of_variable(coded, j)
            break
    else:
        grouping = Grouping(name, coded, _complete_codes(coded, name), None)
    if grouping.splits_cases:
        raise DataError(
            f"groups={name!r} must have one value, and no gap, in all the rows of a case. Name a "
            "trait of the cases, not of the alternatives."
        )
    return grouping


def _complete_codes(coded: FamilyDesign, name: str) -> Floats:
    table = Columns(coded.design.frame, (name,))
    table.require(name, "groups=")
    codes, levels = table.labels(name)
    if (codes < 0).any():
        raise DataError(
            f"groups={name!r} has gaps, and is imputed as a number. List it in categorical=."
        )
    if not 2 <= len(levels) <= len(codes) / 2:
        raise DataError(
            f"groups={name!r} must split the {len(codes):,} rows into groups, but its number of "
            f"different values is {len(levels):,}. Name a factor."
        )
    return codes.astype(float)
