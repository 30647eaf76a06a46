"""From a design to the table that inference works on, whatever its columns' origins and units."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError, listing
from missbma.diagnostics.variables import base_variables
from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.identities import determined_columns, with_implied_cells
from missbma.inference.numerics.dependencies import SINGULAR, dependencies
from missbma.inference.table import Standardised

_FILLS = 8
_FINEST = 1e-12
"""Cross-products in double precision cannot tell powers apart that differ by a smaller share."""


def standardise(
    design: Design, always: Ints, free: Ints, products: Iterable[tuple[Ints, Ints]] | None = None
) -> Standardised:
    """Standardise, with y less its offset. By default the `products` are the interactions."""
    products = interactions(design) if products is None else products
    x, weights = design.covariates.to_numpy(), design.weights() if design.roles.weights else None
    y = design.y - design.offset if design.spec.outcomes else np.zeros(len(x))
    data = Standardised.of(x, y, always, free, products)
    every = design.spec.products + design.spec.auxiliary_products
    shift = np.array(
        [design.spec.variables[p.atoms[0].variable].shift * p.is_identity for p in every]
    )
    return replace(
        data, singular=singular_share(design), weights=weights, shift=shift if shift.any() else None
    )


def singular_share(design: Design) -> float:
    """Return the share of its variance below which a column is redundant.

    Powers of a variable far from 0 differ by little, though they are as distinct as any.
    """
    least = min(_distinct_shares(design).values(), default=1.0)
    return float(np.clip(least / 1000, _FINEST / 1000, SINGULAR))


def interactions(design: Design) -> list[tuple[Ints, Ints]]:
    """Pair the columns of each term that has parents with theirs."""
    terms = design.spec.terms
    return [
        (np.array(term.columns), np.array([j for t in term.parents for j in terms[t].columns]))
        for term in terms
        if any(terms[t].columns for t in term.parents) and term.columns
    ]


def column_dependencies(design: Design, data: Standardised, columns: Ints) -> Floats:
    """Return the `dependencies` of some columns of `data.table`, in the rows with a response.

    One that involves a product must also hold for any levels in the gaps. If a site never recorded
    f, then f:site is constant there only as far as it is observed.
    """
    vectors = dependencies(data.table[np.ix_(data.responded, columns)], data.singular)
    is_product = np.array(
        [len(p.atoms) > 1 for p in design.spec.products + design.spec.auxiliary_products], bool
    )
    doubtful = np.flatnonzero(vectors[np.pad(is_product[data.order], 1)[columns]].any(axis=0))
    if not len(doubtful) or design.is_plain:
        return vectors
    variables, rng = base_variables(design), np.random.default_rng(0)
    bases = np.array([variables.filled(variables.borrowed_cells(rng, True)) for _ in range(_FILLS)])
    x = data.covariates_from_user(variables.expand(bases))
    bases[..., variables.continuous] = design.base[:, variables.continuous]
    x[np.isnan(variables.expand(bases))[..., data.order]] = np.nan
    tables = np.tile(data.table, (_FILLS, 1, 1))
    tables[..., 1:-1] = x
    rows = np.concatenate(tables[:, data.responded])[:, columns]
    spread = [np.nanvar(rows[:, v != 0] @ v[v != 0]) for v in vectors.T[doubtful]]
    return np.delete(vectors, doubtful[np.greater(spread, 10 * SINGULAR)], axis=1)


def require_distinct_powers(design: Design) -> None:
    """Refuse powers of a variable that lies so far from 0 that rounding would decide."""
    for variable, share in _distinct_shares(design).items():
        if share < _FINEST:
            name, mean = design.spec.variables[variable].name, np.nanmean(design.base[:, variable])
            raise DataError(
                f"{name!r} varies so little around {mean:.6g} that its powers differ only in their "
                "last digits. Subtract a value near that from the column first."
            )


def _distinct_shares(design: Design) -> dict[int, float]:
    """By variable: about what share of its highest power's variance its lower powers leave."""
    powers: dict[int, set[int]] = {}
    for product in design.spec.products:
        for j, power in Counter(a.variable for a in product.atoms if a.table is None).items():
            powers.setdefault(j, set()).add(power)
    return {
        j: float(np.nanvar(x) / np.nanmean(x**2)) ** (len(own) - 1)
        for j, own in powers.items()
        if len(own) > 1 and (x := design.base[:, j]).size
    }


def with_implied_gaps_filled(design: Design) -> Design:
    """Fill the cells that follow exactly from the rest of their row, and say so."""
    gaps = np.isnan(design.base)
    if not gaps.any():
        return design
    # An empty cell of an interaction is no proof, so the plan must not know of them.
    spec = replace(design.spec, products=(), auxiliary_products=(), aliased=())
    variables = base_variables(replace(design, spec=spec), levels_first=True)
    base = design.base.copy()
    for group in variables.groups[: len(variables.plan.linked)]:
        rows = np.flatnonzero(gaps[:, group.members].any(axis=1))
        options = np.where(group.conflicts(base[rows])[..., None], np.nan, group.options)
        low, high = np.nanmin(options, axis=1), np.nanmax(options, axis=1)
        base[np.ix_(rows, group.members)] = np.where(low == high, low, np.nan)
    own, y = variables.continuous, np.zeros(len(base))
    if gaps[:, own].any():
        table = variables.normal_rows(base, y)
        w, numbers = np.split(np.arange(1, table.shape[1] - 1), [variables.starts[-1] - 1])
        identities = determined_columns(table, w, numbers, np.ones(len(own)))[1]
        z = with_implied_cells(table, identities)[:, numbers]
        base[:, own] = np.where(gaps[:, own], z * variables.scale + variables.center, base[:, own])
    counts = (gaps & ~np.isnan(base)).sum(axis=0)
    if not counts.any():
        return design
    names = listing(design.spec.variables[j].name for j in np.flatnonzero(counts))
    note = f"Other columns determine {counts.sum():,} of the gaps in {names}, which are filled so."
    return replace(design, frame=design.completed(base), base=base, notes=(*design.notes, note))
