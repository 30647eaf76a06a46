"""Checks long choice data: a row for each case and alternative."""

from dataclasses import replace
from itertools import count

import numpy as np

from missbma.data.cases import varies_within
from missbma.data.columns import Columns
from missbma.data.design import Design
from missbma.data.errors import DataError, listing
from missbma.inference.arrays import Ints


def check_choices(design: Design, case: str, cases: Ints, table: Columns) -> None:
    """Refuse a case that does not choose exactly one of its alternatives."""
    chosen = np.bincount(cases, np.nan_to_num(design.y))[cases]
    unknown = np.bincount(cases, np.isnan(design.y))[cases] > 0
    if (bad := (chosen > 1) | ((chosen == 0) & ~unknown)).any():
        labels = table.series(case)[bad].unique().tolist()
        raise DataError(
            f"each case must choose one alternative, but {design.spec.responses[0]!r} marks "
            f"{chosen[bad][0]:g} where {case!r} is {labels[0]!r} (cases like it: {len(labels)}). "
            f"Correct or drop them, or check that {case!r} names one choice set."
        )


def within_cases(design: Design, case: str, cases: Ints) -> Design:
    """Refuse columns that cancel within cases, and give ``mode:income`` a reference level."""
    spec = design.spec
    if not spec.columns:
        raise DataError("the conditional-logit family has no intercept. Add a term.")
    if (constant := ~varies_within(design.x, cases)).any():
        raise DataError(
            f"{listing(np.array(spec.columns)[constant].tolist())} never varies within a case "
            f"of {case!r}, so it cannot explain the choice. Leave it out, or use it only in a "
            "product with the alternative, as in 'mode + mode:income'."
        )
    references = [
        term.columns[0]
        for term in spec.terms
        if len(term.columns) > 1
        and not varies_within(design.x[:, term.columns].sum(axis=1, keepdims=True), cases)[0]
    ]
    if not references:
        return design
    kept = dict(zip((j for j in range(len(spec.columns)) if j not in references), count()))
    terms = [replace(t, columns=tuple(kept[j] for j in t.columns if j in kept)) for t in spec.terms]
    names = [spec.columns[j] for j in references]
    note = f"Only differences within a case matter, so {listing(names)} is fixed at 0."
    spec = replace(spec, terms=tuple(terms), products=tuple(spec.products[j] for j in kept))
    return replace(design, spec=spec, notes=(*design.notes, note))
