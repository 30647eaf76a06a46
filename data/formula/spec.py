"""A design's description in plain data, which replays its coding on new rows and imputations."""

import re
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from missbma.data.columns import Columns
from missbma.data.errors import DataError, unknown_name
from missbma.data.formula.variables import Variable
from missbma.data.frames import as_frame


@dataclass(frozen=True)
class Term:
    """Design columns that enter a model together; `parents` are its lower-order terms.

    It has no `columns` if all were aliased. It is `supplied` if it is a margin of other terms that
    the formula lacks.
    """

    name: str
    columns: tuple[int, ...]
    parents: tuple[int, ...] = ()
    factors: tuple[str, ...] = ()
    supplied: bool = False

    def is_called(self, name: str) -> bool:
        """Tell whether a name means this term, whatever its spacing and order of factors."""
        wanted, factors = _squeeze(str(name)), [_squeeze(factor) for factor in self.factors]
        return sorted(":".join(factors)) == sorted(wanted) and any(
            ":".join(order) == wanted for order in permutations(factors)
        )


@dataclass(frozen=True)
class Atom:
    """A continuous variable's value, or the entry of `table` at a discrete variable's code."""

    variable: int
    table: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Product:
    """A column, as `scale` times a product of atoms. A power repeats its atom."""

    name: str
    atoms: tuple[Atom, ...]
    scale: float = 1.0

    @property
    def is_identity(self) -> bool:
        """Whether the column is just a continuous variable."""
        return self.scale == 1 and len(self.atoms) == 1 and self.atoms[0].table is None


@dataclass(frozen=True)
class DesignSpec:
    """How a table becomes a base matrix, and a base matrix the design's columns.

    Attributes
    ----------
    formula : str
    intercept : bool
    terms : tuple of Term
        In the formula's order, except that each follows its parents.
    variables, outcomes : tuple of Variable
        The columns of the base matrix (auxiliary ones last), and the responses.
    products, auxiliary_products : tuple of Product
        The design's columns, and the further columns that only help the imputation.
    aliased : tuple of Product
        The columns of interactions that were dropped, because the others imply them in the data.
    """

    formula: str
    intercept: bool
    terms: tuple[Term, ...]
    variables: tuple[Variable, ...]
    outcomes: tuple[Variable, ...]
    products: tuple[Product, ...]
    auxiliary_products: tuple[Product, ...]
    aliased: tuple[Product, ...] = ()

    @property
    def responses(self) -> tuple[str, ...]:
        """The responses' names."""
        return tuple(outcome.name for outcome in self.outcomes)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the design's columns, without the intercept."""
        return tuple(product.name for product in self.products)

    @property
    def covariate_columns(self) -> tuple[str, ...]:
        """The names of the design's columns, then of the auxiliary ones."""
        return tuple(product.name for product in self.products + self.auxiliary_products)

    @property
    def has_later_columns(self) -> bool:
        """Whether any variable `follows_response`."""
        return any(variable.follows_response for variable in self.variables)

    def term_index(self, name: str) -> int:
        """Find a term, whatever its spacing and the order of its factors."""
        names = [term.name for term in self.terms]
        if name in names:
            return names.index(name)
        for index, term in enumerate(self.terms):
            if term.is_called(name):
                return index
        raise unknown_name("term", name, names)

    def encode(self, new: Any) -> np.ndarray:
        """Return the base matrix of new rows. An absent auxiliary column is all gaps."""
        table = Columns(as_frame(new))
        base = np.full((len(table.frame), len(self.variables)), np.nan)
        for j, variable in enumerate(self.variables):
            if not variable.auxiliary or table.positions.keys() >= set(variable.sources):
                base[:, j] = variable.encode(table)
        return base

    def encode_response(self, new: Any) -> np.ndarray:
        """Return the response of new rows, coded and shaped like `Design.y`."""
        table = Columns(as_frame(new))
        y = np.column_stack([outcome.encode(table) for outcome in self.outcomes])
        return y[:, 0] if len(self.outcomes) == 1 else y

    def expand(self, base: np.ndarray) -> np.ndarray:
        """Turn (..., variables) into (..., columns). A column that needs a gap is NaN."""
        return self._multiply(self.products, base)

    def expand_covariates(self, base: np.ndarray) -> np.ndarray:
        """Like `expand`, with the auxiliary columns after the design's."""
        return self._multiply(self.products + self.auxiliary_products, base)

    def _multiply(self, products: tuple[Product, ...], base: np.ndarray) -> np.ndarray:
        base = np.asarray(base, dtype=float)
        if base.shape[-1:] != (len(self.variables),):
            raise DataError(f"expected {len(self.variables)} variables, not shape {base.shape}.")
        # One gather settles the columns that are a variable as it stands, usually most of them.
        first = np.array([product.atoms[0].variable for product in products], dtype=np.intp)
        result = base.take(first, axis=-1)
        codes: dict[int, np.ndarray] = {}
        for j, product in enumerate(products):
            if product.is_identity:
                continue
            column: Any = product.scale
            for atom in product.atoms:
                cells = base[..., atom.variable]
                if atom.table is not None and not self.variables[atom.variable].factor:
                    cells = (1 - cells) * atom.table[0] + cells * atom.table[1]
                elif atom.table is not None:
                    if atom.variable not in codes:
                        codes[atom.variable] = np.where(np.isnan(cells), -1, cells).astype(np.intp)
                    cells = np.array([*atom.table, np.nan])[codes[atom.variable]]
                column = column * cells
            result[..., j] = column
        return result

    def recipe(self, auxiliary: bool = False) -> dict[str, np.ndarray]:
        """Describe `expand`, or with `auxiliary` `expand_covariates`, as a `Recipe` does."""
        products = self.products + (self.auxiliary_products if auxiliary else ())
        atoms = [atom for product in products for atom in product.atoms]
        sizes = np.array([len(atom.table or ()) for atom in atoms], dtype=np.int64)
        return {
            "scale": np.array([product.scale for product in products], dtype=float),
            "start": np.cumsum([0, *(len(product.atoms) for product in products)], dtype=np.int64),
            "variable": np.array([atom.variable for atom in atoms], dtype=np.int64),
            "offset": np.where(sizes > 0, sizes.cumsum() - sizes, -1),
            "table": np.array([value for atom in atoms for value in atom.table or ()], dtype=float),
            "n_levels": np.array([len(v.levels or ()) for v in self.variables], dtype=np.int64),
        }


def _squeeze(name: str) -> str:
    return re.sub(r"[\s`]|\b(np|numpy)\.", "", name).replace("^", "**").replace('"', "'")
