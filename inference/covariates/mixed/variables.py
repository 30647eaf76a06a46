"""The variables behind a design's columns: their gaps, their roles, and how they make the columns.

Write w for a row's regressors: 1, then a dummy for each level but the first of each discrete
variable, in the order of `discrete`. Write z for its standardised continuous variables.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints


class Recipe(NamedTuple):
    """Products as flat int64 and float64 arrays, for compiled code. Column j of a row is::

        value = scale[j]
        for a in range(start[j], start[j + 1]):
            cell = base[variable[a]]
            value *= cell if offset[a] < 0 else table[offset[a] + int(cell)]

    `n_levels` holds each variable's number of levels, 0 if it is continuous.
    """

    scale: Floats
    start: Ints
    variable: Ints
    offset: Ints
    table: Floats
    n_levels: Ints


@dataclass(frozen=True)
class BaseVariables:
    """The base variables with their gaps, and their roles.

    Attributes
    ----------
    base
        Rows by variables, as in `Design.base`.
    recipe
        Rebuilds the design's columns, and then the auxiliary ones, from a row of `base`.
    discrete, continuous
        Columns of `base`. The discrete ones are in the order of the chain, complete ones first.
    complete
        How many of the discrete variables have no gaps.
    center, scale
        Of the continuous variables, where they are observed.
    """

    base: Floats
    recipe: Recipe
    discrete: Ints
    continuous: Ints
    complete: int
    center: Floats
    scale: Floats

    @classmethod
    def of(cls, products: dict[str, Floats], base: Floats) -> Self:
        """Describe the base matrix of any design, given the fields of its `Recipe`."""
        recipe = Recipe(**products)
        discrete, continuous = np.flatnonzero(recipe.n_levels), np.flatnonzero(recipe.n_levels == 0)
        has_gaps = np.isnan(base[:, discrete]).any(axis=0)
        discrete = discrete[np.argsort(has_gaps, kind="stable")]
        center, scale = (f(base[:, continuous], axis=0) for f in (np.nanmean, np.nanstd))
        scale[scale == 0] = 1.0
        return cls(base, recipe, discrete, continuous, int((~has_gaps).sum()), center, scale)

    @property
    def levels(self) -> Ints:
        """How many levels each discrete variable has."""
        return self.recipe.n_levels[self.discrete]

    @property
    def starts(self) -> Ints:
        """Discrete variable j owns the places `starts[j]` up to `starts[j + 1]` of w."""
        return np.cumsum([1, *(self.levels - 1)], dtype=np.int64)

    @cached_property
    def gaps(self) -> tuple[Ints, Ints]:
        """The rows and columns of the gaps in `base`, row by row."""
        rows, columns = np.nonzero(np.isnan(self.base))
        return rows, columns

    @cached_property
    def moving(self) -> Bools:
        """Which rows have gaps."""
        return np.isnan(self.base).sum(axis=1) > 0

    def borrowed_cells(self, rng: np.random.Generator, evenly: bool = False) -> Floats:
        """Draw rough cells from their columns' observed values, or `evenly` from distinct ones."""
        columns = self.gaps[1]
        cells = np.zeros(len(columns))
        for j in np.unique(columns):
            own, seen = columns == j, self.base[~np.isnan(self.base[:, j]), j]
            cells[own] = rng.choice(np.unique(seen) if evenly else seen, own.sum())
        return cells

    def logit_mask(self, complete: bool = False) -> Bools:
        """Mark the incomplete variables' coefficients in `logit`, or else the complete ones'."""
        starts = self.starts
        mask = np.zeros((starts[-1], starts[-1]), bool)
        for j in range(self.complete) if complete else range(self.complete, len(self.discrete)):
            mask[: starts[j], starts[j] : starts[j + 1]] = True
        return mask

    def regressors(self, base: Floats) -> Floats:
        """Turn (..., variables) without discrete gaps into w."""
        variable = np.repeat(self.discrete, self.levels - 1)
        level = np.arange(1, self.starts[-1]) - np.repeat(self.starts[:-1], self.levels - 1) + 1
        return np.concatenate([np.ones((*base.shape[:-1], 1)), base[..., variable] == level], -1)

    def standardised(self, base: Floats) -> Floats:
        """Turn (..., variables) into z."""
        return (base[..., self.continuous] - self.center) / self.scale

    def coded(self, base: Floats) -> Floats:
        """Turn rows into what the sampler holds: the discrete variables' codes, and then z."""
        return np.hstack([base[:, self.discrete], self.standardised(base)])

    def filled(self, cells: Floats) -> Floats:
        """Return `base` completed by one draw of `x_missing`."""
        base = self.base.copy()
        base[self.gaps] = cells
        return base

    def expand(self, base: Floats) -> Floats:
        """Turn (..., variables) without gaps into the design's and the auxiliary columns."""
        recipe = self.recipe
        atoms = base[..., recipe.variable]
        coded = recipe.offset >= 0
        atoms[..., coded] = recipe.table[recipe.offset[coded] + atoms[..., coded].astype(int)]
        return np.multiply.reduceat(atoms, recipe.start[:-1], axis=-1) * recipe.scale
