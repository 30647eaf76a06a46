"""The pairs of covariate values whose difference is a marginal effect."""

import itertools
from ast import Name
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from missbma.data.columns import Columns
from missbma.data.design import Design
from missbma.data.formula.spec import DesignSpec
from missbma.data.formula.syntax import parse_expression
from missbma.data.formula.variables import Variable
from missbma.inference.arrays import Floats, Ints

_STEP = 1e-4

Point = dict[int, Floats]
"""By variable: a continuous one's value, or the shares of a discrete one's levels."""


class Change(NamedTuple):
    """The design's columns before and after a change of `width` in one variable."""

    variable: int
    name: str
    kind: str
    before: Floats
    after: Floats
    width: float = 1.0


def changes(design: Design, rows: Ints | slice = slice(None)) -> tuple[Floats, list[Change]]:
    """The columns at the means of `rows`, which have no gaps, and a move of each variable.

    Products and powers are rebuilt from the variables. A column that enters in several forms, as
    in ``x + log(x)`` or ``C(t) + x:t``, is moved itself, and all its forms follow.
    """
    spec, table = design.spec, Columns(design.frame)
    used = {j: v for j, v in enumerate(spec.variables) if not v.auxiliary}
    centre = {j: _mean(design.base[rows, j], len(v.levels or ())) for j, v in used.items()}
    leaders, tied = _ties(used)
    moved = {s for v in tied.values() for s in v.sources if s not in leaders}
    means = {s: table.numbers(s)[rows].mean() for s in moved}
    # A cell of each level, in the user's own type.
    cells = {
        source: table.series(source).iloc[np.unique(design.base[:, j], return_index=True)[1]]
        for source, j in leaders.items()
    }

    def columns(point: Point, values: dict[str, float]) -> Floats:
        """Average over the levels of the discrete columns that have several forms."""
        point, row = centre | point, np.zeros(len(spec.products))
        for codes in itertools.product(*(np.flatnonzero(point[j]) for j in leaders.values())):
            levels = dict(zip(leaders, codes, strict=True))
            chosen = {source: cells[source].iloc[code] for source, code in levels.items()}
            case = Columns(pd.DataFrame([means | values | chosen]))
            forms = {j: _form(v, v.encode(case)[0]) for j, v in tied.items()}
            share = np.prod([point[leaders[source]][code] for source, code in levels.items()])
            row += share * _columns(spec, point | forms)
        return row

    moves: dict[str, Change] = {}
    for j, variable in used.items():
        if j in tied and j not in leaders.values():
            for source in filter(means.__contains__, variable.sources):
                h = _STEP * table.numbers(source).std()
                low, high = (columns({}, {source: means[source] + s}) for s in (-h, h))
                moves[source] = Change(j, source, "slope", low, high, 2 * h)
        elif variable.levels is None:
            h = _STEP * design.base[:, j].std()
            low, high = (columns({j: centre[j] + s}, {}) for s in (-h, h))
            moves[variable.name] = Change(j, variable.name, "slope", low, high, 2 * h)
        else:
            for name, kind, before, after in _steps(spec, j):
                moves[name] = Change(j, name, kind, columns(before, {}), columns(after, {}))
    return columns({}, {}), list(moves.values())


def _ties(used: dict[int, Variable]) -> tuple[dict[str, int], dict[int, Variable]]:
    """Find the discrete columns with several forms, and all variables that cannot move alone.

    Each such column comes with the variable that lists its levels. A step in a continuous column,
    as in ``age + I(age > 65)``, is not tied to it: the jump is an effect of its own.
    """
    uses = Counter(source for v in used.values() for source in v.sources)
    leaders = {
        v.sources[0]: j
        for j, v in used.items()
        if v.levels and isinstance(parse_expression(v.expression), Name) and uses[v.sources[0]] > 1
    }
    following = {j for j, v in used.items() if leaders.keys() & v.sources}
    movable = {j: v for j, v in used.items() if v.levels is None or j in following}
    uses = Counter(source for v in movable.values() for source in v.sources)
    return leaders, {j: v for j, v in movable.items() if any(uses[s] > 1 for s in v.sources)}


def _form(variable: Variable, value: float) -> Floats:
    """Turn a variable's value into its entry of a point. Between two levels, it shares them."""
    if variable.levels is None:
        return np.asarray(value)
    if variable.factor:
        return np.eye(len(variable.levels))[int(value)]
    return np.array([1 - value, value])


def _mean(values: Floats, levels: int) -> Floats:
    if not levels:
        return np.asarray(values.mean())
    return np.bincount(values.astype(int), minlength=levels) / len(values)


def _steps(spec: DesignSpec, j: int) -> Iterator[tuple[str, str, Point, Point]]:
    """Go from a discrete variable's reference level to each of the others."""
    variable = spec.variables[j]
    levels = variable.levels or ()
    reference, only = _reference(spec, j) if variable.factor else 0, np.eye(len(levels))
    shown = [level if variable.factor else f"{level:g}" for level in levels]
    for code, level in enumerate(levels):
        if code != reference:
            name = f"{variable.name}[{level}]" if variable.factor else variable.name
            yield (
                name,
                f"{shown[reference]} to {shown[code]}",
                {j: only[reference]},
                {j: only[code]},
            )


def _reference(spec: DesignSpec, j: int) -> int:
    """The level without a column in the factor's first term, or else the first level."""
    for term in spec.terms:
        atoms = [atom for column in term.columns for atom in spec.products[column].atoms]
        if tables := [atom.table or () for atom in atoms if atom.variable == j]:
            return int(np.any(tables, axis=0).argmin())
    return 0


def _columns(spec: DesignSpec, point: Point) -> Floats:
    """The design's row at a point, where a factor's dummies equal its shares."""
    row = np.array([product.scale for product in spec.products], dtype=float)
    for column, product in enumerate(spec.products):
        for j in dict.fromkeys(atom.variable for atom in product.atoms):
            tables = [atom.table for atom in product.atoms if atom.variable == j]
            if tables[0] is None:
                row[column] *= point[j] ** len(tables)
            else:
                row[column] *= point[j] @ np.prod(np.array(tables), axis=0)
    return row
