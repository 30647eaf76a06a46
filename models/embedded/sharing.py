"""Gives a cell one value, however many selections of a graph read it.

When a new selection uses an incomplete column that earlier ones do, their covariate models give way
to one model of all their columns. So the order in which selections are made does not matter.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import ancestors

from missbma.data.design import Design
from missbma.data.errors import DataError, listing
from missbma.data.formula.spec import DesignSpec, Product
from missbma.inference.arrays import Ints
from missbma.inference.table import Standardised
from missbma.models.covariates import plan_imputation
from missbma.models.graphs.covariates.completed import Completed, complete, transformed
from missbma.models.graphs.roles import Indicators, indicators_in, plug
from missbma.models.graphs.slopes import slope_covariance
from missbma.models.linear.averaging import Averaging
from missbma.models.standardising import standardise


def shared_table(name: str, new: Averaging) -> Completed | None:
    """Return a new selection's table and create its `x_missing`, if it shares gaps with others."""
    graph = pm.modelcontext(None)
    roles = [role for role in indicators_in(graph.root) if role.scheme is not None]
    touched = [role for role in roles if _share_gaps(role, new.design)]
    if not touched:
        return None
    members = [x for x in roles if any(x.imputed is role.imputed for role in touched)]
    union = _Union([*(role.scheme.design for role in members), new.design])
    replaced = _remove_covariate_models(graph, members)

    names = [role.prefix.removesuffix("::").rpartition("::")[2] or "main" for role in members]
    with pm.Model("+".join(sorted([*names, name]))) as scope:
        whole = complete(union.model, union.design.covariates, union.data)
        cells = scope[scope.name_for("x_missing")]
    for i, role in enumerate(members):
        table = union.view(i, whole, role.data)
        assert role.slopes is not None
        plug(role.slopes.x, table.x)
        plug(role.slopes.V, slope_covariance(table, role.data))
        plug(graph.root[role.name("x_missing")], cells[union.cells(i)])
        role.imputed, role.to_imputed = table.imputed, table.to_imputed
    _require_unused(graph.root, replaced)
    pm.Deterministic(f"{name}::x_missing", cells[union.cells(-1)])
    return union.view(-1, whole, new._specification.regression.data)


class _Union:
    """The design with every variable and column of some others, and its model."""

    def __init__(self, designs: list[Design]) -> None:
        self.designs, variables, values = designs, list[Any](), list[Any]()
        self.variables = [_places(variables, values, design) for design in designs]
        _require_one_form(variables, values)
        products: dict[Any, Product] = {}
        self.columns = []
        for design, places in zip(designs, self.variables, strict=True):
            own = [_moved(p, places) for p in design.spec.products + design.spec.auxiliary_products]
            keys = [(tuple(sorted(p.atoms, key=repr)), p.scale) for p in own]
            for key, product in zip(keys, own, strict=True):
                products.setdefault(key, product)
            self.columns.append(np.array([[*products].index(key) for key in keys]))
        pairs = zip(designs, self.variables, strict=True)
        aliased = tuple(_moved(p, places) for design, places in pairs for p in design.spec.aliased)
        spec = DesignSpec("", True, (), (*variables,), (), (*products.values(),), (), aliased)
        frame, base = designs[0].frame, np.column_stack(values)
        self.design = Design(spec, frame, base, base[:, :0], ())
        self.data = standardise(self.design, np.arange(0), np.arange(len(products)))
        self.model = plan_imputation(self.design, self.data, "auto", True).model

    def view(self, i: int, whole: Completed, data: Standardised) -> Completed:
        """Return design i's columns, on the scale of its own table."""
        count, (matrix, origin) = data.width - 1, data.from_user
        to_user = np.linalg.inv(self.data.from_user[0])[:, self.columns[i][:count]]
        own = to_user @ matrix[:count, :count]
        x = transformed(whole.x, own) + origin[:count] - self.data.from_user[1] @ own
        covariance = whole.covariance
        if covariance is not None:
            covariance = transformed(transformed(covariance, own).T, own)
        return Completed(x, pt.zeros(data.n), covariance, whole.imputed, own)

    def cells(self, i: int) -> Ints:
        """Return where the union's `x_missing` has each entry of design i's."""
        places, design = np.zeros(self.design.base.shape, np.int64), self.designs[i]
        places[np.isnan(self.design.base)] = _gap_order(self.design)
        return places[:, self.variables[i]][np.isnan(design.base)][np.argsort(_gap_order(design))]


def _gap_order(design: Design) -> Ints:
    return design.base_gap_order() if design.is_plain else np.arange(np.isnan(design.base).sum())


def _places(variables: list[Any], values: list[Any], design: Design) -> list[int]:
    """Add a design's variables to those that are known, and return where each is."""
    places = []
    for variable, column in zip(design.spec.variables, design.base.T, strict=True):
        plain = replace(variable, auxiliary=False, given=False)
        same = (
            x == plain and np.array_equal(v, column, True)
            for x, v in zip(variables, values, strict=True)
        )
        places.append(next((j for j, found in enumerate(same) if found), len(variables)))
        if places[-1] == len(variables):
            variables.append(plain)
            values.append(column)
    return places


def _moved(product: Product, places: list[int]) -> Product:
    return replace(
        product, atoms=tuple(replace(a, variable=places[a.variable]) for a in product.atoms)
    )


def _incomplete(design: Design) -> dict[str, pd.Series]:
    """Return the table's columns behind the variables that have gaps."""
    frame, lacking = design.frame.rename(columns=str), np.isnan(design.base).any(axis=0)
    sources = (
        x
        for own, gaps in zip(design.spec.variables, lacking, strict=True)
        if gaps
        for x in own.sources
    )
    return {name: frame[name] for name in sources if frame[name].isna().any()}


def _share_gaps(role: Indicators, design: Design) -> bool:
    """Tell whether a design reads a gap that an earlier selection does. Refuse if it cannot."""
    earlier, own = _incomplete(role.scheme.design), _incomplete(design)
    for name in own.keys() & earlier.keys():
        first, second = (x[name].astype(object).where(x[name].notna()) for x in (earlier, own))
        if first.reset_index(drop=True).equals(second.reset_index(drop=True)):
            plain = role.explicit and role.imputed and len(role.imputed.kinds) == 4
            if (
                plain
                and role.data.responded.all()
                and not role.scheme.design.spec.has_later_columns
            ):
                return True
            raise DataError(
                f"a Selection cannot share the gaps in {name!r} with this scheme's own, since it "
                "has missing responses, auxiliary columns, a covariate_model or no `likelihood`. "
                "Use a Selection for both parts, or BMA without those."
            )
        if first.index.is_unique and second.index.is_unique:
            first, second = first.align(second, "inner")
            if first.isna().any() and first.notna().any() and first.equals(second):
                raise DataError(
                    f"two selections read the gaps in {name!r} from different rows of one table, "
                    "so a cell would have two values. Give both the same rows in the same order, "
                    "and take those that you need from the predictor, as in eta[rows]."
                )
    return False


def _require_one_form(variables: list[Any], values: list[Any]) -> None:
    users: dict[str, list[str]] = {}
    for variable, column in zip(variables, values, strict=True):
        for source in variable.sources if np.isnan(column).any() else ():
            users.setdefault(source, []).append(variable.name)
    for source, names in users.items():
        if len(names) > 1:
            raise DataError(
                f"column {source!r} has gaps, and the selections read it as {listing(names)}, "
                "which cannot be imputed consistently. Give it one form and coding in all of "
                "them; its powers and interactions are fine."
            )


def _remove_covariate_models(graph: pm.Model, members: list[Indicators]) -> list[Any]:
    """Take their variables out of a graph and of those around it, but for each `x_missing`."""
    names = {name for role in members if role.imputed for name in role.imputed.names}
    removed = [graph.root[name] for name in sorted(names - {x.name("x_missing") for x in members})]
    scope: Any = graph
    while scope is not None:
        for variable in removed:
            for listed in (scope.free_RVs, scope.deterministics, scope.potentials):
                if variable in listed:
                    listed.remove(variable)
            scope.values_to_rvs.pop(scope.rvs_to_values.pop(variable, None), None)
            scope.rvs_to_transforms.pop(variable, None)
            scope.rvs_to_initial_values.pop(variable, None)
            scope.named_vars.pop(variable.name, None)
            scope.named_vars_to_dims.pop(variable.name, None)
        scope = scope.parent
    return removed


def _require_unused(graph: pm.Model, removed: list[Any]) -> None:
    if used := set(removed).intersection(ancestors(graph.named_vars.values())):
        raise DataError(
            f"the model already reads {listing(sorted(x.name for x in used), 3)}, which this "
            "Selection replaces, since it shares their gaps. Create all the selections first."
        )
