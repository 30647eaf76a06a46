"""From a formula's text to terms and expression trees. Nothing here evaluates anything.

Names reach Python's and formulaic's parsers only as placeholders, so any column name is safe.
In a tree, a column is an `ast.Name` whose id is the name as a formula spells it.
"""

import ast
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any

from missbma.data import limits
from missbma.data.errors import DataError
from missbma.data.formula.expansion import count_terms

_NAME = r"\.?[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""(?P<name>`(?:[^`]|``)+`|{_NAME})|(?P<text>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<sign>\*\*|[=!<>]=|%in%|\S)"
)
_CONSTANTS = {"True": "True", "TRUE": "True", "False": "False", "FALSE": "False"}
_TERM_SIGNS = {"+", "-", "*", "/", ":", "**", "^", "%in%", "(", ")", "."}


def quote(column: str) -> str:
    """Spell a column's name for a formula, in backticks if it needs them."""
    if re.fullmatch(_NAME, column) and column not in _CONSTANTS:
        return column
    return "`" + column.replace("`", "``") + "`"


def unquote(name: str) -> str:
    """Undo `quote`."""
    return name[1:-1].replace("``", "`") if name.startswith("`") else name


def syntax_error(text: str, reason: str) -> DataError:
    """Build the error for text that is not a formula."""
    return DataError(
        f"bad syntax in {text!r}: {reason}. A formula reads like 'y ~ a + log(b) + a:c'; put "
        "arithmetic inside I(), and names with spaces or signs in backticks."
    )


@lru_cache(maxsize=4096)
def parse_expression(text: str) -> ast.expr:
    """Parse one factor, such as ``log(Solar.R + 1)``. Callers must not change the tree."""
    tokens = list(_TOKEN.finditer(text))
    names: dict[str, str] = {}
    source = []
    for token, following in zip(tokens, [*(t[0] for t in tokens[1:]), ""], strict=False):
        word = token[0]
        if token.lastgroup == "name" and word not in _CONSTANTS:
            spelled = re.sub(r"^(np|numpy)\.", "", word) if following == "(" else word
            word = f"_{len(names)}"
            names[word] = quote(unquote(spelled))
        source.append("**" if word == "^" else _CONSTANTS.get(word, word))
    limits.EXPRESSION_TOKENS.check(len(tokens), f"the expression {text[:30]!r}... is too long:")
    try:
        tree = ast.parse(" ".join(source), mode="eval").body
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = names[node.id]
            elif isinstance(node, ast.keyword):
                node.arg = names[node.arg or ""]
        ast.unparse(tree)  # A tree too deep to print is refused here, once.
    except (SyntaxError, ValueError, KeyError, RecursionError):
        raise syntax_error(text, "it is not an expression") from None
    return tree


def sources(node: ast.AST) -> tuple[str, ...]:
    """List the columns that an expression reads."""
    if isinstance(node, ast.Name):
        return (unquote(node.id),)
    function = node.func if isinstance(node, ast.Call) else None
    children = [child for child in ast.iter_child_nodes(node) if child is not function]
    return tuple(dict.fromkeys(name for child in children for name in sources(child)))


def label(node: ast.expr) -> str:
    """Name an expression for tables: a column by its own name, arithmetic inside ``I()``."""
    if isinstance(node, ast.Name):
        return unquote(node.id)
    return ast.unparse(node) if isinstance(node, ast.Call) else f"I({ast.unparse(node)})"


def _pieces(formula: str) -> list[tuple[bool, str]]:
    """Split a formula into factors, marked True, and the signs between them."""
    tokens = list(_TOKEN.finditer(formula))
    depths = accumulate((t[0] in ("(", "{")) - (t[0] in (")", "}")) for t in tokens)
    limits.FORMULA_DEPTH.check(max(depths, default=0), "the formula has")
    pieces = []
    i = 0
    while i < len(tokens):
        first = tokens[i]
        is_call = first.lastgroup == "name" and i + 1 < len(tokens) and tokens[i + 1][0] == "("
        if is_call or first[0] == "{":
            i += is_call
            depth = 1
            while depth:
                i += 1
                if i == len(tokens):
                    raise syntax_error(formula, "a bracket is never closed")
                depth += (tokens[i][0] in ("(", "{")) - (tokens[i][0] in (")", "}"))
            text = formula[first.start() : tokens[i].end()]
            tree = parse_expression(text if is_call else f"I({text[1:-1]})")
            pieces.append((True, ast.unparse(tree)))
        elif first.lastgroup == "name":
            pieces.append((True, quote(unquote(first[0]))))
        elif first[0] in _TERM_SIGNS or first[0] == "~" or re.fullmatch("[0-9]{1,2}", first[0]):
            pieces.append((False, first[0]))
        elif first[0] == "|" and pieces.count((False, "(")) > pieces.count((False, ")")):
            raise DataError(
                f"{formula!r} has a random effect, as in (1|school), and formulas have none. For a "
                "random intercept, follow its recipe in docs/extending.md, which puts a Selection "
                "in a PyMC model. With few groups, add the column as a factor and to always=."
            )
        else:
            raise syntax_error(formula, f"{first[0]!r} is out of place at {first.start() + 1}")
        i += 1
    return pieces


class Formula:
    """A formula's `responses`, and in `factors` every expression on its right side."""

    def __init__(self, text: str, right_only: bool = False) -> None:
        if not isinstance(text, str):
            raise DataError(f"the formula must be text like 'y ~ .', not {type(text).__name__}.")
        limits.FORMULA_LENGTH.check(len(text), "the formula has")
        pieces = _pieces(text)
        pieces = [(False, "~")] * (right_only and (False, "~") not in pieces) + pieces
        if pieces.count((False, "~")) != 1:
            raise syntax_error(text, "it needs exactly one '~'")
        middle = pieces.index((False, "~"))
        left, self._right = pieces[:middle], pieces[middle + 1 :]
        names_and_plus = all(f for f, _ in left[::2]) and set(left[1::2]) <= {(False, "+")}
        if right_only and left:
            raise DataError(
                f"{text!r} has a response, but a Selection takes only the right of '~', such as "
                "'a + b' or '. - y'. The response belongs in your likelihood."
            )
        if not right_only and (len(left) % 2 == 0 or not names_and_plus):
            raise syntax_error(text, "the left of '~' must name the response")
        if not self._right:
            raise syntax_error(text, "nothing follows '~'")
        self.text = text
        self.responses = tuple(dict.fromkeys(name for _, name in left[::2]))
        self.factors = tuple(dict.fromkeys(name for is_factor, name in self._right if is_factor))

    @property
    def has_dot(self) -> bool:
        """Whether it has a ``.`` for the other columns."""
        return (False, ".") in self._right

    def without(self, columns: Sequence[str], dot: Sequence[str]) -> str:
        """Write a formula that has no term with these columns, where ``.`` means `dot`."""
        names, right_only = [quote(column) for column in columns], not self.responses
        less = "".join(f" - {name}" for name in names)
        inside = _TOKEN.sub(lambda t: f"(.{less})" if t[0] == "." else t[0], self.text)
        for text in (self.text.rstrip() + less, inside):
            terms = Formula(text, right_only).terms(dot)[1]
            if not any(set(names) & set(term) for term in terms):
                return text
        own = [":".join(term) for term in self.terms(dot)[1] if set(names) & set(term)]
        return " - ".join([self.text.rstrip(), *own])

    def terms(self, dot: Sequence[str]) -> tuple[bool, list[tuple[str, ...]]]:
        """Return whether there is an intercept, and each term's factors; ``.`` means `dot`."""
        from formulaic.errors import FormulaicError
        from formulaic.parser import DefaultFormulaParser

        signs = ["x" if is_factor else sign for is_factor, sign in self._right]
        limits.TERMS.check(count_terms(signs, len(dot)), "the formula multiplies out to")
        spelled = [quote(column) for column in dot]
        keys = {name: f"f{i}" for i, name in enumerate(dict.fromkeys([*spelled, *self.factors]))}
        names = {key: name for name, key in keys.items()}
        right = " ".join(keys[name] if is_factor else name for is_factor, name in self._right)
        # The brackets keep formulaic from reading `. -` or `: .` as a single operator.
        right = right.replace(".", "(.)")
        context = {"__formulaic_variables_available__": [keys[name] for name in spelled]}
        try:
            parsed: Any = DefaultFormulaParser().get_terms(f"y ~ {right}", context=context)
            terms = [tuple(factor.expr for factor in term.factors) for term in parsed.rhs]
        except RecursionError:
            raise syntax_error(self.text, "it is too long; use '.' for many columns") from None
        except (FormulaicError, ValueError, TypeError, AttributeError, LookupError, StopIteration):
            raise syntax_error(self.text, "an operator or a term is missing or misplaced") from None
        real = [term for term in terms if term != ("1",)]
        if any(key not in names for term in real for key in term):
            raise syntax_error(self.text, "a number cannot be part of a term")
        return ("1",) in terms, [tuple(names[key] for key in term) for term in real]
