"""The rows and covariates that the models of a comparison share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.design import Design
from missbma.data.errors import DataError, choose, listing
from missbma.diagnostics.imputation.convergence import never_together
from missbma.inference.arrays import Bools, Floats
from missbma.inference.covariates.normal import COVARIANCE_PRIORS, NormalModel
from missbma.inference.numerics.dependencies import NEGLIGIBLE, dependencies
from missbma.inference.table import Standardised
from missbma.models.covariates import check_auxiliary, choose_covariate_prior, require_enough_rows


@dataclass(frozen=True)
class Shared:
    """Every model's columns and then the auxiliary ones, with a mask of the former per model."""

    covariates: pd.DataFrame
    data: Standardised
    masks: Bools
    covariate_model: NormalModel
    facts: dict[str, str]
    notes: tuple[str, ...]
    doubts: tuple[str, ...] = ()


def by_name(what: str, given: Any, example: str) -> dict[str, Any]:
    """Check a mapping of at least two things to compare."""
    if not isinstance(given, Mapping) or len(given) < 2:
        raise DataError(f"{what} must be a dict of at least two entries, such as {example}.")
    named = {str(name): value for name, value in given.items()}
    if len(named) < len(given):
        raise DataError(f"the names in {what} must differ as text: {listing(given)}.")
    return named


def share(designs: dict[str, Design], covariate_prior: str) -> Shared:
    """Pool the designs' columns, and refuse models that cannot be compared."""
    (first, head), columns = next(iter(designs.items())), dict[str, Floats]()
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
    owned = [[_add(columns, d, j) for j in range(d.x.shape[1])] for d in designs.values()]
    masks = np.array([[label in own for label in columns] for own in owned], dtype=bool)
    for j in range(head.x.shape[1], head.covariates.shape[1]):
        _add(columns, head, j)
    covariates = pd.DataFrame(columns, head.frame.index, dtype=float)
    data = Standardised.of(covariates.to_numpy(), head.y, np.arange(0), np.arange(masks.shape[1]))
    place = {label: j + 1 for j, label in enumerate(columns)}
    for name, own in zip(designs, owned, strict=True):
        _require_estimable(
            name, own, data.table[np.ix_(data.responded, np.array([place[c] for c in own] + [-1]))]
        )

    notes = list(dict.fromkeys(note for design in designs.values() for note in design.notes))
    facts = {"Response": head.spec.responses[0], "Rows": f"{data.n:,} with a response"}
    if data.is_complete:
        choose("covariate prior", covariate_prior, ("auto", *COVARIANCE_PRIORS))
        if data.n < len(head.y) or covariates.shape[1] > masks.shape[1]:
            notes.append(
                "The rows with a response have no gaps, so other rows and auxiliary columns "
                "play no part."
            )
        return Shared(covariates, data, masks, NormalModel("reference"), facts, (*notes,))
    _require_plain(designs)
    require_enough_rows(data.table[:, 1:-1])
    prior, said = choose_covariate_prior(data.table[:, 1:-1], covariate_prior)
    facts["Rows"] += (
        f", of {len(head.y):,}; {len(data.covariate_gaps[0]):,} missing covariate cells"
    )
    model = NormalModel(prior)
    facts["Covariates"] = f"{model.describe()}: {listing(columns, 8)}"
    assumed, doubts = check_auxiliary(data, list(columns))
    doubts += dict.fromkeys(t for d in designs.values() for t in never_together(d, auxiliary=False))
    return Shared(covariates, data, masks, model, facts, (*notes, *said, *assumed), (*doubts,))


def _add(columns: dict[str, Floats], design: Design, j: int) -> str:
    """Return the label of a design's column, adding it unless another model has its values."""
    label, values = str(design.covariates.columns[j]), design.covariates.iloc[:, j].to_numpy()
    for known, held in columns.items():
        if np.array_equal(held, values, equal_nan=True):
            return known
    while label in columns:
        label += "'"
    columns[label] = values
    return label


def _require_estimable(name: str, labels: list[str], table: Floats) -> None:
    """Check one model's columns and y, in the rows that have a response."""
    if len(table) < len(labels) + 3:
        raise DataError(
            f"too few rows: {len(table)} have a response, and {name!r} needs {len(labels) + 3}."
        )
    for vector in np.abs(dependencies(table).T) > NEGLIGIBLE:
        if vector[-1]:
            raise DataError(
                f"the response is constant or an exact linear function of the columns of {name!r}, "
                "so there is no error variance. Remove the columns that it was computed from."
            )
        raise DataError(
            f"in {name!r}, {listing(labels[j] for j in np.flatnonzero(vector))} are collinear or "
            "constant in the rows that have a response. Leave one of them out."
        )


def _require_plain(designs: dict[str, Design]) -> None:
    """Refuse gaps that one normal model cannot fill for every formula."""
    uses: dict[str, dict[bytes, str]] = {}
    for name, design in designs.items():
        gapped = [
            (v, x)
            for v, x in zip(design.spec.variables, design.base.T, strict=True)
            if np.isnan(x).any()
        ]
        if not design.is_plain:
            raise DataError(
                f"formula {name!r} has gaps in {listing(variable.name for variable, _ in gapped)}, "
                "and at least one is a factor, is two-valued, or enters a product or a power. "
                "A comparison cannot impute those: drop the rows that lack it, or use LinearBMA."
            )
        for variable, values in gapped:
            for source in variable.sources:
                uses.setdefault(source, {})[values.tobytes()] = variable.name
    frame = next(iter(designs.values())).frame.rename(columns=str)
    for source, forms in uses.items():
        if len(forms) > 1 and frame[source].isna().to_numpy().any():
            raise DataError(
                f"column {source!r} has gaps and is used as {listing(forms.values())}, which one "
                "covariate model cannot impute consistently. Use it in one form in every model."
            )
