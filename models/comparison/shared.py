"""The rows and covariates that the models of a comparison share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.design import Design
from missbma.data.errors import DataError, listing
from missbma.inference.arrays import Bools, Floats
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.numerics.dependencies import NEGLIGIBLE
from missbma.inference.table import Standardised
from missbma.models.comparison.pooling import pool_designs
from missbma.models.covariates import check_prior, drawing_responses, plan_imputation
from missbma.models.standardising import (
    column_dependencies,
    require_distinct_powers,
    standardise,
    with_implied_gaps_filled,
)


@dataclass(frozen=True)
class Shared:
    """Every model's columns and then the auxiliary ones, with a mask of the former per model.

    Complete data need no `covariate_model`.
    """

    design: Design
    data: Standardised
    masks: Bools
    covariate_model: NormalModel | MixedModel | None
    facts: dict[str, str]
    notes: tuple[str, ...]
    doubts: tuple[str, ...] = ()

    @property
    def covariates(self) -> pd.DataFrame:
        """The columns, in the user's units."""
        return self.design.covariates


def by_name(what: str, given: Any, example: str) -> dict[str, Any]:
    """Check a mapping of at least two things to compare."""
    if not isinstance(given, Mapping) or len(given) < 2:
        raise DataError(f"{what} must be a dict of at least two entries, such as {example}.")
    named = {str(name): value for name, value in given.items()}
    if len(named) < len(given):
        raise DataError(f"the names in {what} must differ as text: {listing(given)}.")
    return named


def share(
    designs: dict[str, Design], covariate_prior: str, after_response: bool, joint_prior: bool = True
) -> Shared:
    """Pool the designs' columns, and refuse models that cannot be compared.

    Auxiliary columns are modelled `after_response`, or else among the covariates.
    """
    first, head = next(iter(designs.items()))
    for name, design in designs.items():
        if not np.array_equal(design.y, head.y, equal_nan=True):
            raise DataError(
                f"the models must share one response, but {first!r} has {head.spec.responses[0]!r} "
                f"and {name!r} has {design.spec.responses[0]!r}. A Bayes factor compares "
                "explanations of the same numbers."
            )
        if not design.spec.intercept:
            raise DataError(
                f"{name!r} needs the intercept. Remove '0 +' or '- 1' from its formula."
            )
        require_distinct_powers(design)
    design, masks, products = pool_designs(list(designs.values()))
    design, labels = with_implied_gaps_filled(design), np.array(design.spec.columns, object)
    data = standardise(design, np.arange(0), np.arange(masks.shape[1]), products)
    for name, mask in zip(designs, masks, strict=True):
        collinear = column_dependencies(design, data, np.append(np.flatnonzero(mask) + 1, -1))
        _require_estimable(name, labels[mask].tolist(), data.n, collinear)

    check_prior(covariate_prior)
    data = drawing_responses(design, data, joint_prior) if after_response else data
    notes = list(design.notes)
    facts = {"Response": head.spec.responses[0], "Rows": f"{data.n:,} with a response"}
    if data.is_complete:
        if data.n < len(head.y) or design.spec.auxiliary_products:
            notes.append(
                "The rows with a response have no gaps, so other rows and auxiliary columns "
                "play no part."
            )
        return Shared(design, data, masks, None, facts, (*notes,))
    imputation = plan_imputation(design, data, covariate_prior, after_response)
    facts["Rows"] += (
        f", of {len(head.y):,}; {np.isnan(design.base).sum():,} missing covariate cells"
    )
    names = listing((variable.name for variable in design.spec.variables), 8)
    facts["Covariates"] = f"{imputation.model.describe()}: {names}"
    notes += imputation.notes
    return Shared(design, data, masks, imputation.model, facts, (*notes,), imputation.doubts)


def _require_estimable(name: str, labels: list[str], rows: int, collinear: Floats) -> None:
    """Check one model's columns and y, in the rows that have a response."""
    if rows < len(labels) + 3:
        raise DataError(
            f"too few rows: {rows} have a response, and {name!r} needs {len(labels) + 3}."
        )
    for vector in np.abs(collinear.T) > NEGLIGIBLE:
        if vector[-1]:
            columns = listing(labels[j] for j in np.flatnonzero(vector[:-1]))
            kind = f"an exact linear function of {columns} in {name!r}" if columns else "constant"
            raise DataError(
                f"the response is {kind}, so there is no error variance. Remove the columns that "
                "it was computed from."
            )
        raise DataError(
            f"in {name!r}, {listing(labels[j] for j in np.flatnonzero(vector))} are collinear or "
            "constant in the rows that have a response. Leave one of them out."
        )
