"""Turn a formula's terms into base variables and products of them."""

import ast
import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from missbma.data import limits
from missbma.data.columns import Columns
from missbma.data.errors import DataError, unknown_name
from missbma.data.formula.expressions import called, monomial
from missbma.data.formula.margins import Factors, parents_first, subsets, with_margins
from missbma.data.formula.spec import Atom, Product, Term
from missbma.data.formula.syntax import label, parse_expression, unquote
from missbma.data.formula.variables import Variable, learn_factor, learn_numeric


def as_factor(node: ast.expr, table: Columns) -> tuple[ast.expr, object] | None:
    """Return a factor's inner expression and its chosen reference; None if it is numeric."""
    if isinstance(node, ast.Name):
        return (node, None) if table.is_factor(unquote(node.id)) else None
    if not isinstance(node, ast.Call) or called(node) != "C":
        return None
    options = _options(node, skip=1)
    if len(options) == 1 and called(options[0]) in ("Treatment", "contr.treatment"):
        options = _options(options[0], skip=0)
    try:
        (reference,) = [ast.literal_eval(option) for option in options] or [None]
        return node.args[0], reference
    except (ValueError, TypeError, IndexError):
        raise DataError(
            f"cannot read {label(node)!r}. Write C(column), or C(column, 'level') to choose the "
            "reference level."
        ) from None


def _options(call: ast.expr, skip: int) -> list[ast.expr]:
    assert isinstance(call, ast.Call)
    if any(word.arg not in ("ref", "reference", "base") for word in call.keywords):
        raise DataError(f"the only option of {label(call)!r} is reference='level'.")
    return [*call.args[skip:], *(word.value for word in call.keywords)]


class Coder:
    """Gathers the base `variables` and their `values` while coding terms and auxiliaries."""

    def __init__(self, table: Columns) -> None:
        self.table = table
        self.variables: list[Variable] = []
        self.values: list[np.ndarray] = []
        self._indices: dict[tuple[str, bool], range] = {}
        self._factors: dict[str, tuple[list[Product], int | None]] = {}

    def code(
        self, terms: list[Factors], intercept: bool, always: Collection[str] | None = None
    ) -> tuple[tuple[Term, ...], tuple[Product, ...]]:
        """Return the terms and the design's columns. `always` is as in `build_design`."""
        terms, supplied = parents_first(terms), dict[Factors, tuple[Factors, Factors]]()
        if always is not None:
            terms, supplied = with_margins(
                terms, self._is_categorical, lambda term: any(map(_term(term).is_called, always))
            )
        for margin, sharing in supplied.items():
            self.table.note(
                f"{_term(margin).name!r} was added as a term, because "
                f"{' and '.join(repr(_term(term).name) for term in sharing)} share it. Without it "
                "the answer would depend on their order and on the reference levels."
            )
        place = {frozenset(term): index for index, term in enumerate(terms)}
        spanned: set[frozenset[str]] = {frozenset()} if intercept else set()
        coded: list[Term] = []
        products: list[Product] = []
        for term in terms:
            start = len(products)
            for block in self._blocks(term, spanned):
                width = len(products) + math.prod(map(len, block))
                limits.DESIGN_COLUMNS.check(width, "the formula makes at least")
                limits.CELLS.check(width * len(self.table.frame), "the design has at least")
                products += [_product(parts) for parts in itertools.product(*block)]
            lower = [frozenset(subset) for subset in subsets(term)][:-1]
            parents = tuple(sorted(place[subset] for subset in lower if subset in place))
            own = tuple(range(start, len(products)))
            coded.append(
                replace(_term(term), columns=own, parents=parents, supplied=term in supplied)
            )
        return tuple(coded), tuple(products)

    def given(self, expression: str) -> list[Product]:
        """Add an auxiliary number that is known before the response, unless it is a variable."""
        start = len(self.variables)
        (index,) = self._register(parse_expression(expression), factor=False)
        if index < start:
            return []
        self.variables[index] = own = replace(self.variables[index], auxiliary=True, given=True)
        table = None if own.levels is None else tuple(map(float, own.levels))
        return [Product(f"(given) {own.name}", (Atom(index, table),))]

    def auxiliary(self, expression: str) -> list[Product]:
        """Add an auxiliary variable, and return its columns."""
        columns = self._columns(expression, full=False, noted=False)
        self.variables[-1] = replace(self.variables[-1], auxiliary=True)
        return columns

    def _blocks(
        self, term: tuple[str, ...], spanned: set[frozenset[str]]
    ) -> Iterator[list[list[Product]]]:
        """Yield the sets of columns to cross so that a term adds just what is not yet spanned.

        A term spans one product of contrasts for each subset of its categorical factors. Two
        such products that differ by one factor merge into one with all that factor's levels.
        """
        categorical = tuple(filter(self._is_categorical, term))
        numeric = frozenset(term) - set(categorical)
        blocks: list[dict[str, bool]] = []
        for subset in subsets(categorical):
            if numeric.union(subset) in spanned:
                continue
            spanned.add(numeric.union(subset))
            block = dict.fromkeys(subset, False)
            while merge := _mergeable(block, blocks):
                blocks.remove(merge[0])
                block[merge[1]] = True
            blocks.append(block)
        for block in blocks:
            yield [self._columns(f, block.get(f, True)) for f in term if f in block or f in numeric]

    def _is_categorical(self, factor: str) -> bool:
        return self._factor(factor)[1] is not None

    def _columns(self, factor: str, full: bool, noted: bool = True) -> list[Product]:
        columns, reference = self._factor(factor)
        if noted and not full and reference is not None:
            name = label(parse_expression(factor))
            levels = self.variables[columns[0].atoms[0].variable].levels or ()
            self.table.note(
                f"{name!r} is a factor with {len(levels)} levels; the reference is "
                f"{levels[reference]!r}.",
                topic=name,
            )
        return [column for j, column in enumerate(columns) if full or j != reference]

    def _factor(self, text: str) -> tuple[list[Product], int | None]:
        """Return all of a factor's columns and, if it is categorical, its reference column."""
        if text not in self._factors:
            node = parse_expression(text)
            factor = as_factor(node, self.table)
            self._factors[text] = self._dummies(node, *factor) if factor else self._numeric(node)
        return self._factors[text]

    def _dummies(
        self, node: ast.expr, inner: ast.expr, chosen: object
    ) -> tuple[list[Product], int]:
        (index,) = self._register(inner, factor=True, declared=node is not inner)
        levels, name = self.variables[index].levels or (), label(node)
        matches = [j for j, v in enumerate(levels) if v == chosen or str(v) == str(chosen)]
        if chosen is not None and not matches:
            raise unknown_name("reference level", chosen, levels, name)
        reference = 0 if chosen is None else matches[0]
        self.table.note(f"{name!r} is a factor with {len(levels)} levels.", topic=name)
        tables = np.eye(len(levels)).tolist()
        return [
            Product(f"{name}[{level}]", (Atom(index, tuple(table)),))
            for level, table in zip(levels, tables, strict=True)
        ], reference

    def _numeric(self, node: ast.expr) -> tuple[list[Product], None]:
        scale, parts = monomial(node)
        groups = [self._register(part, factor=False) for part in parts or [node]]
        if self.variables[groups[0][0]].component is not None and parts == [node]:
            return [Product(self.variables[j].name, (Atom(j),)) for j in groups[0]], None
        if any(len(group) > 1 for group in groups):
            raise DataError(f"{label(node)!r} computes with several columns at once. Use ':'.")
        atoms = []
        for (index,) in groups:
            levels = self.variables[index].levels
            atoms.append(Atom(index, None if levels is None else tuple(map(float, levels))))
        return [Product(label(node), tuple(atoms), scale)], None

    def _register(self, node: ast.expr, factor: bool, declared: bool = False) -> range:
        key = ast.unparse(node), factor
        if key not in self._indices:
            table, start = self.table, len(self.variables)
            learnt = [learn_factor(node, table, declared)] if factor else learn_numeric(node, table)
            self.variables += [variable for variable, _ in learnt]
            self.values += [values for _, values in learnt]
            self._indices[key] = range(start, len(self.variables))
        return self._indices[key]


def _term(factors: Factors) -> Term:
    """Name a term that is yet to be coded."""
    names = tuple(label(parse_expression(factor)) for factor in factors)
    return Term(":".join(names), (), (), names)


def _mergeable(
    block: dict[str, bool], others: list[dict[str, bool]]
) -> tuple[dict[str, bool], str] | None:
    """Find a block that is `block` without one factor's contrasts, and that factor."""
    for factor, full in block.items():
        rest = {name: value for name, value in block.items() if name != factor}
        if not full and rest in others:
            return rest, factor
    return None


def _product(parts: tuple[Product, ...]) -> Product:
    return Product(
        ":".join(part.name for part in parts),
        tuple(atom for part in parts for atom in part.atoms),
        math.prod(part.scale for part in parts),
    )
