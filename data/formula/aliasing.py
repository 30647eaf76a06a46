"""Columns of an interaction that the data cannot tell from lower ones, as under an empty cell.

Which columns are dropped depends on the coding, but what the others span in the data does not.
So a fit says the same under any coding, except about rows that are not estimable.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import accumulate, compress, product

import numpy as np
import pandas as pd

from missbma.data.errors import listing
from missbma.data.formula.spec import Atom, DesignSpec, Product, Term

ALIASED = 1e-9
"""A column is aliased if the earlier ones leave less than this share of its length."""

_NAMED_CELLS = 5

Column = tuple[Atom, ...]
"""The atoms that a column multiplies. The constant has none."""


def find_aliased(spec: DesignSpec, base: np.ndarray) -> Iterator[tuple[Term, list[int], str]]:
    """Yield each interaction with aliased columns in these rows, those columns, and the cause."""
    for term in spec.terms:
        own = [spec.products[j].atoms for j in term.columns]
        if len(term.factors) < 2 or not any(spec.variables[j].levels for j in variables_of(own)):
            continue
        local, columns, used = narrowed(spec, _lower_columns(spec, term) + own)
        if len(rows := fitted_rows(local, base[:, used])):
            implied = dependent(evaluate(local, columns, rows, rows))[-len(own) :]
            if implied.any():
                yield term, list(compress(term.columns, implied)), _cause(local, rows)


def without_aliased(spec: DesignSpec, base: np.ndarray) -> tuple[DesignSpec, list[str]]:
    """Drop the columns that are aliased in these rows, keep every term, and say so."""
    dropped, notes = set[int](), []
    for term, columns, cause in find_aliased(spec, base):
        dropped.update(columns)
        outcome = (
            f"{term.name!r} adds nothing that can be estimated: it has no column, and no model "
            "holds it"
            if len(columns) == len(term.columns)
            else f"{term.name!r} is fitted without {listing((spec.columns[j] for j in columns), 5)}"
            ", which the other columns imply"
        )
        notes.append(f"Since {cause}, {outcome}.")
    if not dropped:
        return spec, notes
    kept = [j not in dropped for j in range(len(spec.products))]
    place = [0, *accumulate(kept)]
    terms = (replace(t, columns=tuple(place[j] for j in t.columns if kept[j])) for t in spec.terms)
    aliased = tuple(spec.products[j] for j in sorted(dropped))
    products = tuple(compress(spec.products, kept))
    return replace(spec, terms=tuple(terms), products=products, aliased=aliased), notes


def variables_of(columns: Iterable[Column]) -> list[int]:
    """List the variables that some columns use."""
    return sorted({atom.variable for atoms in columns for atom in atoms})


def narrowed(spec: DesignSpec, columns: list[Column]) -> tuple[DesignSpec, list[Column], list[int]]:
    """Renumber columns for a spec of just their variables, and give those variables' old places."""
    used = variables_of(columns)
    columns = [tuple(Atom(used.index(a.variable), a.table) for a in atoms) for atoms in columns]
    return replace(spec, variables=tuple(spec.variables[j] for j in used)), columns, used


def discrete(spec: DesignSpec) -> list[int]:
    """List the factors and the two-valued numbers."""
    return [j for j, variable in enumerate(spec.variables) if variable.levels]


def summed_over_others(spec: DesignSpec, atoms: Column, used: Collection[int]) -> Column:
    """Leave out of a column the factors that are not `used`."""
    return tuple(a for a in atoms if a.variable in used or not spec.variables[a.variable].factor)


def with_any_numbers(spec: DesignSpec, rows: np.ndarray, base: np.ndarray) -> np.ndarray:
    """Fill the gaps in continuous variables with unremarkable values, all different."""
    rows, rng = rows.copy(), np.random.default_rng(0)
    for j in np.flatnonzero(np.isnan(rows).any(axis=0)):
        gaps, seen = np.isnan(rows[:, j]), base[~np.isnan(base[:, j]), j]
        if seen.size and not spec.variables[j].levels:
            rows[gaps, j] = rng.uniform(seen.min(), seen.max(), gaps.sum())
    return rows


def fitted_rows(spec: DesignSpec, base: np.ndarray) -> np.ndarray:
    """Return the distinct rows that a fit meets.

    A missing number may be imputed anywhere. A missing level is imputed in a cell that complete
    rows occupy, unless none of those agrees with its row: then it may fall in any.
    """
    rows, factors = with_any_numbers(spec, base, base), discrete(spec)
    rows = pd.DataFrame(rows).drop_duplicates().to_numpy()
    lacking = np.isnan(rows).any(axis=1)
    cells = pd.DataFrame(rows[~lacking][:, factors]).drop_duplicates().to_numpy()
    parts, partial = [rows[~lacking]], np.nan_to_num(rows[lacking][:, factors], nan=-1)
    for cell in pd.DataFrame(partial).drop_duplicates().to_numpy():
        if not ((cells == cell) | (cell < 0)).all(axis=1).any():
            unknown = list(compress(factors, cell < 0))
            for codes in product(*(range(len(spec.variables[j].levels or ())) for j in unknown)):
                parts.append(rows[lacking][(partial == cell).all(axis=1)])
                parts[-1][:, unknown] = codes
    return np.vstack(parts)


def evaluate(
    spec: DesignSpec, columns: list[Column], rows: np.ndarray, fitted: np.ndarray
) -> np.ndarray:
    """Compute columns, with numbers centred as in `fitted` wherever that keeps their span."""
    rows, shifted = rows.copy(), dict[Atom, Atom]()
    for j in shiftable(spec, columns):
        if spec.variables[j].levels is None:
            rows[:, j] -= np.nanquantile(fitted[:, j], 0.5, method="lower")
        else:
            shifted |= {a: Atom(j) for atoms in columns for a in atoms if a.variable == j}
    result = np.ones((len(rows), len(columns)))
    products = (Product("", tuple(shifted.get(a, a) for a in atoms)) for atoms in columns if atoms)
    result[:, list(map(bool, columns))] = replace(spec, products=tuple(products)).expand(rows)
    return result


def shiftable(spec: DesignSpec, columns: list[Column]) -> list[int]:
    """List the numbers whose origin does not change what the columns span."""
    forms = {_form(spec, atoms) for atoms in columns}
    crossed = defaultdict(list)
    for factors, numbers in forms:
        crossed[numbers].append(factors)
    fixed = {
        j
        for factors, numbers in forms
        for i, j in enumerate(numbers)
        if not any(factors <= others for others in crossed[numbers[:i] + numbers[i + 1 :]])
    }
    return [j for j, v in enumerate(spec.variables) if not v.factor and j not in fixed]


def dependent(matrix: np.ndarray) -> np.ndarray:
    """Tell which columns are linear in those before them."""
    lengths = np.linalg.norm(matrix, axis=0)
    triangle = np.asarray(np.linalg.qr(matrix / np.where(lengths > 0, lengths, 1), mode="r"))
    result = np.zeros(matrix.shape[1], bool)
    # The triangle's diagonal holds the residuals only as far as the first dependent column.
    rank = int(np.append(np.abs(triangle.diagonal()) > ALIASED, False).argmin())
    basis = np.zeros((len(triangle) - rank, 0))
    for j in range(rank, len(result)):
        rest = triangle[rank:, j]
        for _ in range(2):
            rest = rest - basis @ (rest @ basis)
        result[j] = (length := np.linalg.norm(rest)) <= ALIASED
        if not result[j]:
            basis = np.column_stack([basis, rest / length])
    return result


def name_cell(spec: DesignSpec, codes: Iterable[float]) -> str:
    """Write a cell as ``f = 'w' with g = 'q'``."""
    parts = []
    for variable, code in zip((v for v in spec.variables if v.levels), codes, strict=True):
        levels = variable.levels or ()
        if variable.factor:
            parts.append(f"{variable.name} = {levels[int(code)]!r}")
        else:
            low, high = map(float, levels)
            parts.append(f"{variable.name} = {low + code * (high - low):g}")
    return " with ".join(parts)


def occupied(spec: DesignSpec, rows: np.ndarray) -> np.ndarray:
    """Count the rows in each cell, with an axis for each discrete variable."""
    counts = np.zeros([len(v.levels) for v in spec.variables if v.levels], int)
    np.add.at(counts, tuple(rows[:, discrete(spec)].T.astype(int)), 1)
    return counts


def _lower_columns(spec: DesignSpec, term: Term) -> list[Column]:
    """The intercept, the parents' columns, and what they and the term leave to earlier terms."""
    family = [*(spec.terms[t] for t in term.parents), term]
    lower: list[Column] = [()] * spec.intercept
    lower += [spec.products[j].atoms for parent in family[:-1] for j in parent.columns]
    if not (spec.intercept and len(term.parents) == 2 ** len(term.factors) - 2):
        for member in (member for member in family if member.columns):
            own = [spec.products[j].atoms for j in member.columns]
            used, numbers = variables_of(own), {_form(spec, atoms)[1] for atoms in own}
            for earlier in spec.products[: member.columns[0]]:
                if _form(spec, earlier.atoms)[1] in numbers:
                    lower.append(summed_over_others(spec, earlier.atoms, used))
    return list(dict.fromkeys(lower))


def _form(spec: DesignSpec, atoms: Column) -> tuple[frozenset[int], tuple[int, ...]]:
    """A column's factors, and its numbers with repeats for powers."""
    factors = frozenset(a.variable for a in atoms if spec.variables[a.variable].factor)
    return factors, tuple(sorted(a.variable for a in atoms if a.variable not in factors))


def _cause(spec: DesignSpec, rows: np.ndarray) -> str:
    counts = occupied(spec, rows)
    cells = [name_cell(spec, cell) for cell in np.argwhere(counts == counts.min())]
    rest = f" or {len(cells) - _NAMED_CELLS} more cells" * (len(cells) > _NAMED_CELLS)
    named = ", or ".join(cells[:_NAMED_CELLS]) + rest
    if not counts.min():
        return f"no row with a response has {named}"
    numbers = listing(v.name for v in spec.variables if not v.levels) or "the other columns"
    return f"there is too little variation in {numbers} where {named}"
