"""A design as it is saved, and how to leave the table's unused columns out of a file."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.design import Design
from missbma.data.formula.spec import Atom, DesignSpec, Product, Term
from missbma.data.formula.syntax import Formula, parse_expression, sources
from missbma.data.formula.variables import Variable
from missbma.data.roles import Roles, offset_terms
from missbma.diagnostics.storage.layout import Layout

_VARIABLE = Layout(
    Variable, "name levels auxiliary expression sources factor state component given shift"
)
_PRODUCT = Layout(Product, "name scale", atoms=Layout(Atom, "variable table"))
_SPECIFICATION = Layout(
    DesignSpec,
    "formula intercept",
    terms=Layout(Term, "name columns parents factors supplied"),
    variables=_VARIABLE,
    outcomes=_VARIABLE,
    products=_PRODUCT,
    auxiliary_products=_PRODUCT,
    aliased=_PRODUCT,
)
# A design is restored without the checks of `assemble`, which a later release may tighten.
DESIGN = Layout(
    Design,
    "notes copies by_row",
    roles=Layout(Roles, "offset weights frequency response failures event event_levels"),
    specification=("spec", _SPECIFICATION),
    table="frame",
    coded_variables="base",
    coded_response="y",
)


def without_unused_columns(contents: dict[str, Any], also_used: Collection[str]) -> dict[str, Any]:
    """Return a fit's contents with no trace of the columns that neither it nor its design reads."""
    # A fit that keeps no table knows such columns only from the imputer's notes.
    passed_over = (re.match("Column (.+) is neither imputed", note) for note in contents["notes"])
    quoted = [match[1] for match in passed_over if match]

    def discreet(notes: tuple[str, ...]) -> tuple[str, ...]:
        # Notes on reading a file may quote any of its lines.
        private = ("In reading the file, ", "The gaps in ", *quoted)
        return tuple(note for note in notes if not any(words in note for words in private))

    if design := contents.get("design"):
        spec, table = design["specification"], design["table"]
        variables = spec["variables"] + spec["outcomes"]
        used = {*also_used, *(name for variable in variables for name in variable["sources"])}
        used.update(Roles(**design["roles"]).sources)
        kept = np.array([str(name) in used for name in table.columns])
        quoted += [repr(str(name)) for name in table.columns[~kept]]
        table = table.loc[:, kept].copy()
        # A categorical index or one of several levels remembers the labels that it has lost.
        table.columns, table.attrs = (
            pd.Index(list(table.columns)).set_names(table.columns.names),
            {},
        )
        spec = spec | {"formula": _naming_only(used, spec)}
        design = design | {
            "specification": spec,
            "table": table,
            "notes": discreet(design["notes"]),
        }
        contents = contents | {"design": design}
    return contents | {"notes": discreet(contents["notes"])}


def _naming_only(used: set[str], spec: dict[str, Any]) -> str:
    """The formula, with its terms written out if it names another column, as ``. - id`` does."""
    if not spec["outcomes"]:
        return spec["formula"]
    formula = Formula(spec["formula"])
    if used.issuperset(
        name for text in formula.factors for name in sources(parse_expression(text))
    ):
        return formula.text
    terms = ["0"] * (not spec["intercept"]) + [":".join(t["factors"]) for t in spec["terms"]]
    terms += offset_terms(formula)
    return f"{' + '.join(formula.responses)} ~ {' + '.join(terms) or '1'}"
