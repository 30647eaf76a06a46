"""One design that holds the columns of several formulas."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from missbma.data.design import Design, Term, Variable
from missbma.data.errors import DataError, listing
from missbma.data.formula.spec import Product
from missbma.inference.arrays import Bools, Floats, Ints
from missbma.models.standardising import interactions


class Pooled(NamedTuple):
    """A design in which each column is a term, and a mask of its columns for each formula.

    `products` pairs a column with those of its parents that every formula with it has too.
    """

    design: Design
    masks: Bools
    products: list[tuple[Ints, Ints]]


def pool_designs(designs: list[Design]) -> Pooled:
    """Join designs of one table and response. Variables or columns with equal values become one."""
    head = designs[0]
    variables: list[tuple[Variable, Floats]] = []
    places = [[_place(variables, *own) for own in _variables(d, False)] for d in designs]
    helping = list(range(len(variables), len(variables) + len(_variables(head, True))))
    variables += _variables(head, True)
    _require_one_form(head, [variable for variable, _ in variables])

    columns: list[tuple[Product, Floats]] = []
    owned, parents = [], dict[int, set[int]]()
    for design, place in zip(designs, places, strict=True):
        moved = (_moved(product, place) for product in design.spec.products)
        own = np.array(
            [_column(columns, *pair) for pair in zip(moved, design.x.T, strict=True)], int
        )
        lower = {j: set(own[below]) for above, below in interactions(design) for j in own[above]}
        parents |= {j: lower.get(j, set()) & parents.get(j, set(own)) for j in own}
        owned.append(own)
    products = tuple(product for product, _ in columns)
    spec = replace(
        head.spec,
        terms=tuple(Term(product.name, (j,)) for j, product in enumerate(products)),
        variables=tuple(variable for variable, _ in variables),
        products=products,
        auxiliary_products=tuple(
            _moved(p, places[0] + helping) for p in head.spec.auxiliary_products
        ),
        aliased=tuple(
            _moved(p, own) for d, own in zip(designs, places, strict=True) for p in d.spec.aliased
        ),
    )
    base = np.reshape([values for _, values in variables], (len(variables), len(head.y))).T.copy()
    notes = tuple(dict.fromkeys(note for design in designs for note in design.notes))
    return Pooled(
        replace(head, spec=spec, base=base, notes=notes),
        np.array([np.isin(range(len(products)), own) for own in owned]),
        [(np.array([j]), np.array(sorted(lower))) for j, lower in sorted(parents.items()) if lower],
    )


def _variables(design: Design, auxiliary: bool) -> list[tuple[Variable, Floats]]:
    pairs = zip(design.spec.variables, design.base.T, strict=True)
    return [(variable, values) for variable, values in pairs if variable.auxiliary == auxiliary]


def _place(held: list[tuple[Variable, Floats]], variable: Variable, values: Floats) -> int:
    for j, (known, cells) in enumerate(held):
        if known.levels == variable.levels and np.array_equal(cells, values, equal_nan=True):
            return j
    held.append((variable, values))
    return len(held) - 1


def _column(held: list[tuple[Product, Floats]], product: Product, values: Floats) -> int:
    for j, (_, cells) in enumerate(held):
        if np.array_equal(cells, values, equal_nan=True):
            return j
    while any(product.name == known.name for known, _ in held):
        product = replace(product, name=product.name + "'")
    held.append((product, values))
    return len(held) - 1


def _moved(product: Product, places: list[int]) -> Product:
    atoms = tuple(replace(atom, variable=places[atom.variable]) for atom in product.atoms)
    return replace(product, atoms=atoms)


def _require_one_form(design: Design, variables: list[Variable]) -> None:
    frame, responded = design.frame.rename(columns=str), ~np.isnan(design.y)
    for source in dict.fromkeys(source for variable in variables for source in variable.sources):
        forms = [variable.name for variable in variables if source in variable.sources]
        if len(forms) > 1 and frame[source].isna().to_numpy()[responded].any():
            raise DataError(
                f"column {source!r} has gaps and is used as {listing(forms)}, which one "
                "covariate model cannot impute consistently. Use it in one form in every model."
            )
