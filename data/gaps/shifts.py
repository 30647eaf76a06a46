"""Gaps that are not missing at random: how far they lie from where the other columns put them."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from missbma.data.columns import Columns
from missbma.data.design import Design
from missbma.data.errors import DataError, listing, unknown_name


def as_shift(shift: Any) -> dict[str, float]:
    """Check the form of a `shift` argument."""
    given = {} if shift is None else shift
    if not isinstance(given, Mapping) or not all(
        isinstance(d, Real) and not isinstance(d, bool) and np.isfinite(float(d))
        for d in given.values()
    ):
        raise DataError(
            f"shift must give columns a number of standard deviations, as in {{'income': 0.5}}, "
            f"not {shift!r}."
        )
    return {str(name): float(d) for name, d in given.items()}


def with_shift(design: Design, shift: Mapping[str, float]) -> Design:
    """Set each variable's `shift`, which is 0 unless its column is named."""
    amounts = np.zeros(len(design.spec.variables))
    for name, d in shift.items():
        j = variable_of(design, name)
        amounts[j] = d * _direction(design, j, name) * np.nanstd(design.base[:, j], ddof=1)
    pairs = zip(design.spec.variables, amounts.tolist(), strict=True)
    variables = tuple(replace(variable, shift=amount) for variable, amount in pairs)
    return replace(design, spec=replace(design.spec, variables=variables))


def variable_of(design: Design, name: str) -> int:
    """Find the one continuous variable of the formula that a column makes."""
    variables = design.spec.variables
    own = [j for j, v in enumerate(variables) if v.name == name] or [
        j for j, v in enumerate(variables) if name in v.sources and not v.given
    ]
    if any(name in outcome.sources for outcome in design.spec.outcomes) and not own:
        raise DataError(f"shift is for covariates, and {name!r} is the response.")
    if not own:
        columns = dict.fromkeys(s for v in variables if not v.auxiliary for s in v.sources)
        raise unknown_name("covariate", name, columns, "shift=")
    variable = variables[own[0]]
    if variable.auxiliary:
        raise DataError(f"{name!r} is auxiliary, so a shift of it would not reach the regression.")
    if variable.levels:
        raise DataError(
            f"{name!r} has levels, and only numbers can be shifted. To set its gaps apart, make "
            "them a level of their own."
        )
    if len(own) > 1 or (len(variable.sources) > 1 and variable.name != name):
        forms = listing(variables[j].name for j in own)
        raise DataError(f"{name!r} enters as {forms}. Compute that as a column, and shift it.")
    return own[0]


def _direction(design: Design, j: int, name: str) -> float:
    """Return -1 if the variable falls as its column rises, as 1/x does."""
    if design.spec.variables[j].name == name:
        return 1.0
    seen = ~np.isnan(design.base[:, j])
    steps = np.diff(design.base[seen, j][np.argsort(Columns(design.frame).numbers(name)[seen])])
    if (steps > 0).any() and (steps < 0).any():
        form = design.spec.variables[j].name
        raise DataError(f"{form!r} both rises and falls with {name!r}. Give the shift to {form!r}.")
    return -1.0 if (steps < 0).any() else 1.0
