"""Read a formula as one response in one or more groups."""

import ast
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from missbma.data.columns import Columns
from missbma.data.design import Design, build_design
from missbma.data.errors import DataError, listing
from missbma.data.formula.expressions import evaluate
from missbma.data.formula.syntax import parse_expression, sources
from missbma.data.frames import as_names
from missbma.inference.arrays import Bools, Floats
from missbma.inference.hypotheses.default_tests.groups import Groups, summarise

_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Samples:
    """A response and its groups.

    Attributes
    ----------
    design
        What is imputed. It has two responses if the tested one is the difference of a broken pair.
    response, group
        Their names. `group` is None for one sample.
    levels
        The groups, the reference first. One sample has one, named as the response is.
    places
        The position in `levels` of each of the design's level codes.
    """

    design: Design
    response: str
    group: str | None
    levels: tuple[str, ...]
    places: tuple[int, ...]
    notes: tuple[str, ...]

    @property
    def informative(self) -> Bools:
        """Mark the rows that say something of the response, if only through an auxiliary."""
        helping = self.design.base[:, int(self.group is not None) :]
        return ~np.isnan(np.column_stack([self.design.y, helping])).all(axis=1)

    @property
    def complete(self) -> Bools:
        """Mark the rows whose response and group are both known."""
        group = self.design.base[:, : int(self.group is not None)]
        return ~np.isnan(np.column_stack([self.design.y, group])).any(axis=1)

    def groups(self, base: Floats, y: Floats, rows: Bools) -> Groups:
        """Reduce some rows of completed tables, which are stacked along the first axis."""
        y = y[:, rows] if y.ndim == 2 else y[:, rows, 0] - y[:, rows, 1]
        codes = np.take(self.places, base[:, rows, 0].astype(int)) if self.group else 0 * y
        return summarise(y, codes, len(self.levels))

    def observed(self) -> Groups:
        """Reduce the complete rows."""
        return self.groups(self.design.base[None], self.design.y[None], self.complete)


def read_samples(
    formula: str, data: Any, auxiliary: Iterable[str], categorical: Iterable[str]
) -> Samples:
    """Read ``y ~ 1`` or ``y ~ group``, where y may be a difference of two columns."""
    design = build_design(formula, data, auxiliary=auxiliary, categorical=categorical)
    (outcome,) = design.spec.outcomes
    group, levels, places = _read_groups(design)
    notes = design.notes
    if pair := _broken_pair(design):
        helping = [v.sources[0] for v in design.spec.variables if v.auxiliary]
        right = f"C({design.spec.variables[0].expression})" if group else "1"
        design = build_design(
            f"{' + '.join(pair)} ~ {right}",
            design.frame,
            auxiliary=[name for name in helping if name not in outcome.sources],
            categorical=as_names(categorical),
            response="any",
        )
        notes += ("Both members of a pair are imputed, so a row with one of them counts.",)
    elif len(outcome.sources) > 1 and _partly_seen(design, outcome.sources):
        notes += (
            f"{outcome.name!r} is missing as a whole where any of its columns is. List one of "
            "them in auxiliary= to use its values in those rows.",
        )
    samples = Samples(design, outcome.name, group, levels, places, notes)
    _check_spread(samples)
    return samples


def _read_groups(design: Design) -> tuple[str | None, tuple[str, ...], tuple[int, ...]]:
    spec = design.spec
    if not spec.terms:
        return None, spec.responses, (0,)
    variable = spec.variables[0]
    if len(spec.terms) > 1 or any(len(product.atoms) > 1 for product in spec.products):
        raise DataError(
            f"this test takes one grouping column, not {listing(t.name for t in spec.terms)}. "
            "Use InformativeHypotheses or ModelComparison for a larger model."
        )
    if variable.levels is None:
        raise DataError(
            f"{variable.name!r} is numeric, so it does not define groups. Write "
            f"C({variable.expression}) if its values are codes, or test its slope with "
            "InformativeHypotheses."
        )
    # The reference is the level that no column marks.
    marks = np.any([product.atoms[0].table or () for product in spec.products], axis=0)
    first = int(marks.argmin()) if variable.factor else 0
    order = [first, *(code for code in range(len(variable.levels)) if code != first)]
    levels = [variable.levels[code] for code in order]
    names = [f"{level:g}" if isinstance(level, float) else str(level) for level in levels]
    if len(set(names)) < len(names):
        names = [str(level) for level in levels]
    name = variable.sources[0] if variable.name == f"C({variable.sources[0]})" else variable.name
    return name, tuple(names), tuple(np.argsort(order).tolist())


def _broken_pair(design: Design) -> list[str]:
    """Spell the two sides of a response ``I(a - b)``, if some row has only one of them."""
    match parse_expression(design.spec.outcomes[0].expression):
        case ast.Call(ast.Name("I"), [ast.BinOp(left, ast.Sub(), right)]):
            if not sources(left) or not sources(right):
                return []
            table = Columns(design.frame)
            sides = np.array([evaluate(side, table, {}) for side in (left, right)])
            varies = np.nanmin(sides, axis=1) < np.nanmax(sides, axis=1)
            if varies.all() and (np.isnan(sides).sum(axis=0) == 1).any():
                return [_spell(side, table) for side in (left, right)]
    return []


def _spell(node: ast.expr, table: Columns) -> str:
    is_column = isinstance(node, ast.Name) and not table.is_factor(sources(node)[0])
    return ast.unparse(node) if is_column else f"I({ast.unparse(node)})"


def _partly_seen(design: Design, columns: tuple[str, ...]) -> bool:
    """Tell whether a row without a response has a value in a column that nothing else uses."""
    table = Columns(design.frame)
    used = {source for variable in design.spec.variables for source in variable.sources}
    return any((np.isnan(design.y) & ~table.gaps(c)).any() for c in columns if c not in used)


def _check_spread(samples: Samples) -> None:
    design, complete = samples.design, samples.complete
    if samples.group:
        codes = np.take(samples.places, design.base[complete, 0].astype(int))
        sizes = np.bincount(codes, minlength=len(samples.levels))
        if small := [name for name, size in zip(samples.levels, sizes, strict=True) if size < 2]:
            raise DataError(
                f"every group of {samples.group!r} needs at least 2 observed values of "
                f"{samples.response!r}, and there are fewer in {listing(small)}. Merge groups, or "
                "leave those rows out."
            )
    with np.errstate(over="ignore"):
        spread = np.sqrt(samples.observed().within[0] / complete.sum())
    if not np.isfinite(spread):
        raise DataError(f"the values of {samples.response!r} are too large to square. Rescale it.")
    size = np.abs(design.y[complete]).max()
    match parse_expression(design.spec.outcomes[0].expression):
        # A difference that should be constant keeps the rounding errors of its two sides.
        case ast.Call(ast.Name("I"), [ast.BinOp(left, ast.Sub(), _)]) if sources(left):
            size = max(size, np.nanmax(np.abs(evaluate(left, Columns(design.frame), {}))))
    if spread <= _ROUNDING * size:
        where = " within the groups" if samples.group else ""
        raise DataError(
            f"{samples.response!r} has zero variance{where}, apart from rounding, so its effect "
            "size is undefined. Check that it is the right column."
        )
