"""Evaluate a formula's expressions from a fixed list of operations, so that none can run code.

A gap in any input is a gap in the result.
"""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from missbma.data.columns import Columns
from missbma.data.errors import DataError, unknown_name
from missbma.data.formula.syntax import label, parse_expression, sources, unquote
from missbma.data.formula.transforms import BASES, SCALINGS, State, basis, scaling

_FUNCTIONS: dict[str, Callable[..., Any]] = {"I": np.positive} | {
    name: getattr(np, name)
    for name in (
        *("log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "cbrt", "square"),
        *("abs", "sign", "floor", "ceil", "round", "sin", "cos", "tan", "tanh", "arcsinh"),
        *("arcsin", "arctan", "arctanh"),
    )
}
_PAIRED: dict[str, np.ufunc] = {"minimum": np.minimum, "maximum": np.maximum, "power": np.power}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
# Only maps onto the whole line: an imputed sqrt(x) may be negative, and then no x gives it.
_INVERSES: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    "log": np.exp,
    "log2": np.exp2,
    "log10": lambda values: 10.0**values,
    "log1p": np.expm1,
    "cbrt": lambda values: values**3,
    "arcsinh": np.sinh,
    "arctanh": np.tanh,
}


def called(node: ast.expr) -> str:
    """Name the function that a node calls, or return an empty string."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""


def constant(node: ast.expr) -> float | None:
    """Return the value of a literal number with its sign, or None for any other node."""
    try:
        value = ast.literal_eval(node)
        return float(value) if isinstance(value, int | float) else None
    except (ValueError, TypeError, OverflowError):
        return None


def evaluate(node: ast.expr, table: Columns, state: State) -> np.ndarray:
    """Compute an expression for every row. Transforms read `state`, or add to it when new."""
    if isinstance(node, ast.Name):
        return table.numbers(unquote(node.id))
    if not sources(node):
        raise DataError(f"{label(node)!r} is constant: it uses no column. Leave it out.")
    if isinstance(node, ast.Call) and called(node) in BASES and node.args:
        return basis(called(node), node, evaluate(node.args[0], table, state), state)
    return _value(node, table, state)


def _value(node: ast.expr, table: Columns, state: State) -> np.ndarray:
    if isinstance(node, ast.Name):
        return table.numbers(unquote(node.id))
    if (number := constant(node)) is not None:
        return np.full(len(table.frame), number)
    if (matches := _label_comparison(node, table)) is not None:
        return matches
    function, operands = _operation(node, state)
    inputs = [_value(operand, table, state) for operand in operands]
    gaps = np.logical_or.reduce([np.isnan(values) for values in inputs])
    with np.errstate(all="ignore"):
        result = np.where(gaps, np.nan, function(*inputs))
    if (bad := ~np.isfinite(result) & ~gaps).any():
        kind = "infinite" if np.isinf(result[bad][0]) else "undefined"
        raise DataError(
            f"{label(node)!r} is {kind} in {bad.sum()} of the rows, first in {table.row(bad)}. "
            "Correct the values, or choose another transform."
        )
    return result


def _operation(node: ast.expr, state: State) -> tuple[Callable[..., Any], list[ast.expr]]:
    """Look a node up among the allowed operations, and return it with its operands."""
    match node:
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)], [operand]
        case ast.Compare(left, tests, rest) if all(type(test) in _OPERATORS for test in tests):
            steps = [_OPERATORS[type(test)] for test in tests]
            return lambda *v: np.all([f(*v[i : i + 2]) for i, f in enumerate(steps)], 0), [
                left,
                *rest,
            ]
        case ast.Call(ast.Name(name), [operand], []) if name in _FUNCTIONS:
            return _FUNCTIONS[name], [operand]
        case ast.Call(ast.Name(name), [left, right], []) if name in _PAIRED:
            return _PAIRED[name], [left, right]
        case ast.Call(ast.Name(name), [operand], []) if name in SCALINGS:
            return lambda values: scaling(name, node, values, state), [operand]
        case ast.Call(ast.Name("factor"), [operand]):
            raise DataError(f"R's factor() is C() in a formula: write C({ast.unparse(operand)}).")
        case ast.Call(ast.Name(name)):
            known = [*BASES, "C", *SCALINGS, *_FUNCTIONS, *_PAIRED]
            if name not in known:
                raise unknown_name("function", name, known, "the formula")
    raise DataError(
        f"{ast.unparse(node)!r} is not allowed at this place in a formula. Check its arguments, "
        "or compute it as a column of the table."
    )


def _label_comparison(node: ast.expr, table: Columns) -> np.ndarray | None:
    """Evaluate ``column == 'label'`` or ``!=``; return None for any other node."""
    match node:
        case ast.Compare(
            ast.Name(name), [ast.Eq() | ast.NotEq() as test], [ast.Constant(str(text))]
        ):
            codes, levels = table.labels(unquote(name))
            hits = [(str(level) == text) == isinstance(test, ast.Eq) for level in levels]
            return np.array([*hits, np.nan])[codes]
    return None


def invert(node: ast.expr, values: np.ndarray, state: State) -> np.ndarray | None:
    """Recover the column behind an expression's values, or return None if that is impossible."""
    match node:
        case ast.Name():
            return values
        case ast.Call(ast.Name(name), [inner]) if name in _INVERSES:
            return invert(inner, _INVERSES[name](values), state)
        case ast.Call(ast.Name(name), [inner]) if name in SCALINGS:
            ((mean, spread),) = state[ast.unparse(node)]
            return invert(inner, mean + spread * values, state)
        case ast.UnaryOp(ast.USub(), inner):
            return invert(inner, -values, state)
        case ast.BinOp(left, op, right) if (number := constant(right)) is not None:
            undo = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
            if type(op) in undo:
                return invert(left, _OPERATORS[undo[type(op)]](values, number), state)
        case ast.BinOp(left, ast.Add() | ast.Mult() as op, right) if constant(left) is not None:
            return invert(ast.BinOp(right, op, left), values, state)
        case ast.BinOp(left, ast.Sub(), right) if (number := constant(left)) is not None:
            return invert(right, number - values, state)
    return None


def monomial(node: ast.expr) -> tuple[float, list[ast.expr]]:
    """Write an expression as a number times a product of sub-expressions, repeated for powers."""
    if (number := constant(node)) is not None:
        return number, []
    match node:
        case ast.Call(ast.Name("I"), [inner], []) | ast.UnaryOp(ast.UAdd(), inner):
            return monomial(inner)
        case ast.Call(ast.Name("square"), [inner], []):
            return monomial(ast.BinOp(inner, ast.Pow(), ast.Constant(2)))
        case ast.Call(ast.Name("power"), [inner, power], []):
            return monomial(ast.BinOp(inner, ast.Pow(), power))
        case ast.UnaryOp(ast.USub(), inner):
            scale, parts = monomial(inner)
            return -scale, parts
        case ast.BinOp(left, ast.Mult(), right):
            (scale, parts), (other, more) = monomial(left), monomial(right)
            return scale * other, parts + more
        case ast.BinOp(left, ast.Div(), right) if number := constant(right):
            scale, parts = monomial(left)
            return scale / number, parts
        case ast.BinOp(left, ast.Pow(), right) if (number := constant(right)) in range(1, 21):
            scale, parts = monomial(left)
            times = int(number or 1)
            if len(parts) * times <= 40:
                return float(np.prod([scale] * times)), parts * times
    return 1.0, [node]


def read_offset(offset: str, table: Columns) -> np.ndarray:
    """Evaluate an expression such as ``log(exposure)``, which must be known in every row."""
    node = parse_expression(offset)
    for name in sources(node):
        table.require(name, "the offset")
    values = evaluate(node, table, {})
    if values.shape != (len(table.frame),):
        raise DataError(f"the offset {offset!r} must give one number for each row.")
    if (bad := ~np.isfinite(values)).any():
        raise DataError(
            f"the offset {offset!r} is missing or infinite in {table.rows(bad)}, and offsets are "
            "not imputed. Fill it in, or leave such rows out."
        )
    return values
