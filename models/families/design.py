"""A formula and a table, read the way a family needs them."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.cases import read_cases
from missbma.data.columns import Columns
from missbma.data.design import Design, build_design
from missbma.data.errors import DataError, listing
from missbma.data.formula.expressions import read_offset
from missbma.data.formula.syntax import Formula, parse_expression, sources
from missbma.data.frames import as_frame, as_names
from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.responses.families.choices import ChoiceSets
from missbma.inference.responses.families.likelihood import Sample
from missbma.models.families.base import Family
from missbma.models.families.cases import check_choices, within_cases
from missbma.models.families.conditional import ConditionalLogit
from missbma.models.families.dispersed import LOG_LINEAR
from missbma.models.families.index import Gaussian
from missbma.models.families.multivariate import MultivariateGaussian


@dataclass(frozen=True, eq=False)
class FamilyDesign:
    """A design whose response suits `family`, and each row's offset.

    Use this `family`: with several responses it is not the one that was asked for. Choice data
    have `cases`, each table row's case, and there a row of a sample is a whole case.
    """

    family: Family
    design: Design
    offset: Floats
    cases: Ints | None = None

    @property
    def answered(self) -> Bools:
        """Which table rows have every response, as have all other rows of their case."""
        gaps = np.isnan(self.design.y).reshape(len(self.offset), -1).any(axis=1)
        return ~gaps if self.cases is None else ~self.by_unit(gaps)[self.cases]

    def by_unit(self, flags: Bools, rows: Any = slice(None)) -> Bools:
        """Turn flags on table rows, such as gaps, into flags on the rows of `sample`."""
        if self.cases is None:
            return flags[rows]
        return np.asarray(ChoiceSets.of(self.cases[rows]).spread(flags[rows]).any(axis=1))

    @property
    def levels(self) -> tuple[str, ...]:
        """The response's levels; none if it is numeric."""
        return tuple(map(str, self.design.spec.outcomes[0].levels or ()))

    @property
    def intercept(self) -> bool:
        """Whether the family's x begins with a column of ones."""
        return self.design.spec.intercept and not self.family.thresholds and self.cases is None

    @property
    def count_offset(self) -> Floats | None:
        """The offsets of a log-linear regression, which its imputer needs; None for others."""
        return self.offset if isinstance(self.family, LOG_LINEAR) else None

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names."""
        columns = ("Intercept",) * self.intercept + self.design.spec.columns
        responses = self.design.spec.responses
        labels = responses if len(responses) > 1 else self.levels
        return tuple(self.family.parameter_names(columns, labels))

    def sample(self, x: Floats, y: Floats, rows: Any = slice(None)) -> Sample:
        """Take some rows of a completed `design.x` and `design.y`."""
        if self.cases is not None:
            sets = ChoiceSets.of(self.cases[rows])
            wide, chosen = sets.spread(sets.centre(x[rows])), sets.spread(y[rows]).argmax(axis=1)
            offset = sets.spread(self.offset[rows], -np.inf)
            return Sample(wide, chosen.astype(float), offset, wide.shape[1])
        x = np.insert(x[rows], 0, 1.0, axis=1) if self.intercept else x[rows]
        return Sample(x, y[rows], self.offset[rows], len(self.levels))


def family_design(
    formula: str,
    data: Any,
    family: Family,
    *,
    offset: str | None = None,
    case: str | None = None,
    auxiliary: Iterable[str] = (),
    categorical: Iterable[str] = (),
) -> FamilyDesign:
    """Code a table. A categorical response becomes a factor, so that it is imputed as one."""
    parsed, frame = Formula(formula), as_frame(data)
    _check_case(family, case)
    if len(parsed.responses) > 1 and isinstance(family, Gaussian | MultivariateGaussian):
        if offset is not None:
            raise DataError("several responses take no offset. Subtract it, as in I(y - offset).")
        family = MultivariateGaussian()
    elif len(parsed.responses) > 1:
        raise DataError(
            f"the {family.name} family takes one response: {listing(parsed.responses)}."
        )
    table, response = Columns(frame), parse_expression(parsed.responses[0])
    auxiliary, categorical = as_names(auxiliary), as_names(categorical)
    offsets = np.zeros(len(frame))
    cases = None if case is None else read_cases(case, table)
    texts = parsed.responses + parsed.factors
    used = {name for text in texts for name in sources(parse_expression(text))}
    if offset is not None:
        if not family.takes_offset:
            raise DataError(f"the {family.name} family takes no offset. Leave it out.")
        offsets = read_offset(offset, table)
        # The imputer should see the exposure, and `.` should not.
        unused = [name for name in sources(parse_expression(offset)) if name not in used]
        auxiliary += tuple(name for name in unused if table.series(name).nunique() > 1)
    if family.response != "numeric":
        if isinstance(response, ast.Name):
            categorical += sources(response)
        elif not parsed.responses[0].startswith("C("):
            formula = re.sub(r"^((?:`[^`]*`|[^~`])*?)\s*~", r"C(\1) ~", formula, count=1)
    kind = "numeric" if family.response == "numeric" and len(parsed.responses) == 1 else "any"
    # A case's label is no covariate, for `.` or for the imputer.
    hidden = [] if case is None or case in used else list(frame.columns[table.positions[case]])
    design = build_design(
        formula,
        frame.drop(columns=hidden),
        auxiliary=auxiliary,
        categorical=categorical,
        response=kind,
    )
    check_response(design, family, table)
    if case is not None and cases is not None:
        check_choices(design, case, cases, table)
        design = replace(within_cases(design, case, cases), frame=frame)
    return FamilyDesign(family, design, offsets, cases)


def _check_case(family: Family, case: str | None) -> None:
    if not isinstance(family, ConditionalLogit):
        if case is not None:
            raise DataError(
                f"case= is for the conditional-logit family, not {family.name}. Leave it out."
            )
    elif not isinstance(case, str):
        raise DataError(
            "the conditional-logit family needs a row for each case and alternative, and the name "
            "of the column that tells the cases apart, as in case='person'."
        )


def check_response(design: Design, family: Family, table: Columns) -> None:
    """Refuse a response that the family cannot take."""
    outcome = design.spec.outcomes[0]
    name, levels = outcome.name, outcome.levels or ()
    if family.response == "numeric":
        if factors := [other.name for other in design.spec.outcomes if other.levels]:
            raise DataError(
                f"the {family.name} family needs numeric responses, unlike {listing(factors)}. "
                "Convert them to numbers, or use a family for categories."
            )
        if (bad := ~np.isnan(design.y) & ~family.allows(design.y)).any():
            raise DataError(
                f"the response {name!r} is {design.y[bad][0]:g} in {table.rows(bad)}, but the "
                f"{family.name} family needs {family.support}. Correct it, or change the family."
            )
    elif family.response == "binary" and len(levels) != 2:
        common = np.argsort(-np.bincount(design.y[design.responded].astype(int)), kind="stable")[:2]
        others = table.rows(design.responded & ~np.isin(design.y, common))
        raise DataError(
            f"the {family.name} family needs a response with two values, but {name!r} has "
            f"{listing(levels, 6)}: see {others}. "
            "Merge them, or use a family for more levels. For shares of known totals, give BMA "
            "cbind(successes, failures)."
        )
    elif family.thresholds:
        if not design.spec.intercept:
            raise DataError(
                f"the {family.name} family has thresholds in place of an intercept. Leave "
                "'0 +' or '- 1' out of the formula."
            )
        column = table.series(outcome.sources[0])
        ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
        is_text = any(isinstance(level, str) for level in levels)
        if not ordered and (is_text or list(levels) != sorted(levels)):
            raise DataError(
                f"the order of the levels of {name!r} is unknown: {listing(levels)}. Give it "
                "with pd.Categorical(column, categories=[...], ordered=True), or use numbers."
            )
