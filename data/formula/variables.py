"""Base variables: the quantities that are imputed, and from which design columns are rebuilt."""

import ast
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from missbma.data import limits
from missbma.data.columns import Columns, Level, factorize
from missbma.data.errors import DataError, listing
from missbma.data.formula.expressions import evaluate, invert
from missbma.data.formula.syntax import label, parse_expression, sources
from missbma.data.formula.transforms import State


@dataclass(frozen=True)
class Variable:
    """One column of the base matrix, or one response.

    Attributes
    ----------
    name : str
        The column's name, or an expression such as ``log(x)``.
    levels : tuple or None
        What the codes 0, 1, ... stand for; None if the variable is continuous.
    auxiliary : bool
        Whether it only helps the imputation.
    expression, sources
        How it is computed, and from which of the table's columns.
    factor : bool
        Whether its levels are labels. A number with two values has levels but is no factor.
    state, component
        What its transforms learnt, and which column of a basis such as ``poly`` it is.
    given : bool
        Whether an auxiliary variable is known before the response, as an offset is.
    shift : float
        How far its missing values lie above where the other variables put them.
    """

    name: str
    levels: tuple[Level, ...] | None
    auxiliary: bool
    expression: str
    sources: tuple[str, ...]
    factor: bool = False
    state: tuple[tuple[str, tuple[tuple[float, ...], ...]], ...] = ()
    component: int | None = None
    given: bool = False
    shift: float = 0.0

    @property
    def follows_response(self) -> bool:
        """Whether a selection models it given the response."""
        return self.auxiliary and not self.given

    def encode(self, table: Columns) -> np.ndarray:
        """Compute the variable's values or level codes, as it was coded in training."""
        node = parse_expression(self.expression)
        if self.factor and isinstance(node, ast.Name):
            return self._recode(*table.labels(self.sources[0]), table)
        values = evaluate(node, table, dict(self.state))
        if self.component is not None:
            return values[:, self.component]
        if self.levels is None:
            return values
        if self.factor:
            return self._recode(*factorize(values), table)
        # A number that took two values in training may take any other: it gets a fractional code.
        low, high = map(float, self.levels)
        return (values - low) / (high - low)

    def _recode(self, codes: np.ndarray, seen: tuple[Level, ...], table: Columns) -> np.ndarray:
        levels = self.levels or ()
        known: dict[Level, int] = {str(level): code for code, level in enumerate(levels)}
        known |= {level: code for code, level in enumerate(levels)}
        lookup = [known.get(level, known.get(str(level))) for level in seen]
        if None in lookup:
            code = lookup.index(None)
            raise DataError(
                f"{self.name!r} has the level {seen[code]!r} in {table.row(codes == code)}, "
                f"which the training data did not have. Use one of {listing(levels)}, or NaN."
            )
        return np.array([*lookup, np.nan], dtype=float)[codes]

    def fill(self, frame: pd.DataFrame, observed: np.ndarray, filled: np.ndarray) -> None:
        """Write into `frame` the cells of `filled` that are gaps in `observed`."""
        gaps = np.isnan(observed)
        new = gaps & ~np.isnan(filled)
        if not new.any():
            return
        values = np.where(gaps, filled, observed)
        if self.levels is not None and not np.isin(values[new], range(len(self.levels))).all():
            raise DataError(f"the completed values of {self.name!r} are not its level codes.")
        table = Columns(frame, self.sources if self.factor else ())
        raw = invert(parse_expression(self.expression), values, dict(self.state))
        if raw is None:
            if self.levels is not None:
                codes = np.nan_to_num(values, nan=-1).astype(int)
                values = np.array([*self.levels, np.nan], dtype=float)[codes]
            frame[self.name] = values
            return
        (source,) = self.sources
        if self.levels is None:
            column = np.where(new, raw, table.numbers(source))
        else:
            # Copying an observed cell of the same level keeps the user's dtype and objects.
            donors = np.flatnonzero(~gaps)[np.unique(observed[~gaps], return_index=True)[1]]
            rows = np.arange(len(frame))
            rows[new] = donors[values[new].astype(int)]
            column = table.series(source).array.take(rows)
        frame.isetitem(table.positions[source][0], pd.Series(column, frame.index, column.dtype))


def learn_factor(node: ast.expr, table: Columns, declared: bool) -> tuple[Variable, np.ndarray]:
    """Read an expression as a factor, and return it with its level codes."""
    state: State = {}
    name, columns = f"C({ast.unparse(node)})", sources(node)
    if isinstance(node, ast.Name):
        table.check_factor(columns[0], declared)
        codes, levels = table.labels(columns[0])
        name = columns[0] if table.is_factor(columns[0]) else name
    else:
        values = evaluate(node, table, state)
        if values.ndim > 1:
            raise DataError(f"{label(node)!r} has several columns, so it cannot be a factor.")
        codes, levels = factorize(values)
    _check_varies(name, levels)
    limits.LEVELS.check(len(levels), f"{name!r} has")
    variable = Variable(name, levels, False, ast.unparse(node), columns, True, (*state.items(),))
    return variable, np.where(codes < 0, np.nan, codes)


def learn_numeric(
    node: ast.expr, table: Columns, find_binary: bool = True
) -> list[tuple[Variable, np.ndarray]]:
    """Read an expression as numbers: one variable, or several for a basis, with their values."""
    state: State = {}
    values = evaluate(node, table, state)
    name, learnt = label(node), tuple(state.items())
    variable = Variable(name, None, False, ast.unparse(node), sources(node), state=learnt)
    if values.ndim > 1:
        return [
            (replace(variable, name=f"{name}[{j + 1}]", component=j), column)
            for j, column in enumerate(values.T)
        ]
    seen = values[~np.isnan(values)]
    ends = tuple(sorted({float(seen.min()), float(seen.max())})) if seen.size else ()
    _check_varies(name, ends)
    if find_binary and ((seen == ends[0]) | (seen == ends[1])).all():
        codes = np.where(np.isnan(values), np.nan, values == ends[1])
        return [(replace(variable, levels=ends), codes)]
    return [(variable, values)]


def _check_varies(name: str, distinct: tuple[Level, ...]) -> None:
    if not distinct:
        raise DataError(f"column {name!r} is empty: every value is missing. Leave it out.")
    if len(distinct) == 1:
        raise DataError(
            f"column {name!r} is constant: every observed value is {distinct[0]!r}. Leave it out."
        )
