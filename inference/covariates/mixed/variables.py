"""The variables behind a design's columns: their gaps, their roles, and how they make the columns.

Write w for a row's regressors: 1, then a dummy for each level but the first of each discrete
variable, in the order of `discrete`. Write z for its standardised continuous variables. In both,
any auxiliary variables that are modelled after y come last.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.mixed.levels import Group, LevelPlan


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
    plan, later
        How the discrete variables are modelled, and which variables are modelled after y.
    discrete, implied, continuous
        Columns of `base`. The discrete ones are those of the chain, complete ones first.
    complete
        How many of the discrete variables before y have no gaps.
    center, scale
        Of the continuous variables, where they are observed.
    shift
        By column of `base`, what is added to a gap before the regression reads it.
    """

    base: Floats
    recipe: Recipe
    plan: LevelPlan
    later: Bools
    discrete: Ints
    implied: Ints
    continuous: Ints
    complete: int
    center: Floats
    scale: Floats
    shift: Floats

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        base: Floats,
        plan: LevelPlan,
        later: Bools,
        shift: Floats | None = None,
    ) -> "BaseVariables":
        """Describe the base matrix of any design."""
        stage = np.where(later, 2, np.isnan(base).any(axis=0))
        discrete = np.array(sorted(plan.chain, key=lambda j: (stage[j], j)), np.int64)
        implied = np.setdiff1d(np.flatnonzero(recipe.n_levels), discrete)
        continuous = np.flatnonzero(recipe.n_levels == 0)
        center, scale = (f(base[:, continuous], axis=0) for f in (np.nanmean, np.nanstd))
        scale[scale == 0] = 1.0
        complete = int((stage[discrete] == 0).sum())
        return cls(
            base,
            recipe,
            plan,
            later,
            discrete,
            implied,
            continuous,
            complete,
            center,
            scale,
            np.zeros(base.shape[1]) if shift is None else shift,
        )

    @cached_property
    def rank(self) -> Ints:
        """Each discrete variable's position in the chain."""
        return np.array([self.plan.chain.index(j) for j in self.discrete], np.int64)

    @cached_property
    def groups(self) -> list[Group]:
        """The linked sets of variables with levels, and each other such variable alone."""
        alone = set(self.plan.chain).difference(*self.plan.linked)
        levels, crossed = self.recipe.n_levels, self.plan.crossed
        return [Group.possible(self.base, levels, own, crossed) for own in self.plan.linked] + [
            Group(np.array([j]), np.arange(self.recipe.n_levels[j], dtype=float)[:, None])
            for j in sorted(alone)
        ]

    @property
    def before(self) -> tuple[int, int]:
        """How many of the discrete and of the continuous variables are modelled before y."""
        return int((~self.later[self.discrete]).sum()), int((~self.later[self.continuous]).sum())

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

    def borrowed_cells(self, rng: np.random.Generator, evenly: bool = False) -> Floats:
        """Draw rough cells from their columns' observed values, or `evenly` from distinct ones."""
        columns = self.gaps[1]
        cells = np.zeros(len(columns))
        for j in np.unique(columns):
            own, seen = columns == j, self.base[~np.isnan(self.base[:, j]), j]
            cells[own] = rng.choice(np.unique(seen) if evenly else seen, own.sum())
        base = self.filled(cells)
        for group in self.groups[: len(self.plan.linked)]:
            rows = np.flatnonzero(np.isnan(self.base[:, group.members]).any(axis=1))
            conflicts = group.conflicts(self.base[rows])
            chosen = (conflicts + rng.random(conflicts.shape)).argmin(axis=1)
            base[np.ix_(rows, group.members)] = group.options[chosen]
        return base[self.gaps]

    @cached_property
    def reads_numbers(self) -> Bools:
        """Which discrete variables are modelled given the numbers. They end the chain."""
        return np.isin(self.discrete, self.plan.given_numbers) | self.later[self.discrete]

    def reads(self, j: int) -> Ints:
        """List the places of (w, z) that discrete variable j's logit reads, if it is before y."""
        w = np.append(True, np.repeat(self.rank < self.rank[j], self.levels - 1))
        z = np.isin(self.continuous, self.plan.numbers) & (
            self.discrete[j] in self.plan.given_numbers
        )
        return np.flatnonzero(np.append(w, z))

    def logit_mask(self) -> Bools:
        """Mark the coefficients in `logit` of the incomplete variables before y."""
        starts = self.starts
        mask = np.zeros(
            (starts[-1] + len(self.continuous) * bool(self.plan.numbers), starts[-1]), bool
        )
        for j in range(self.complete, self.before[0]):
            mask[self.reads(j), starts[j] : starts[j + 1]] = True
        return mask

    def regressors(self, base: Floats) -> Floats:
        """Turn (..., variables) without discrete gaps into w."""
        variable = np.repeat(self.discrete, self.levels - 1)
        level = np.arange(1, self.starts[-1]) - np.repeat(self.starts[:-1], self.levels - 1) + 1
        return np.concatenate([np.ones((*base.shape[:-1], 1)), base[..., variable] == level], -1)

    def standardised(self, base: Floats) -> Floats:
        """Turn (..., variables) into z."""
        return (base[..., self.continuous] - self.center) / self.scale

    def normal_rows(self, base: Floats, y: Floats) -> Floats:
        """Turn rows into (w, z, y), with NaN in the gaps."""
        w = self.regressors(base)
        w[:, 1:][np.isnan(base[:, np.repeat(self.discrete, self.levels - 1)])] = np.nan
        return np.column_stack([w, self.standardised(base), y])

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
