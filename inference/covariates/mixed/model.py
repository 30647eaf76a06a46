"""The mixed model of the base variables, and the layout of its draws.

Write w for a row's regressors: 1, then a dummy for each level but the first of each discrete
variable, in the order of `MixedModel.discrete`. Write z for its standardised continuous variables.

    P(level) is proportional to exp(w' logit[:, the level's place in w]), and to 1 for level 0
    z | w ~ N(w' slopes, Sigma)

A variable's logit reads only the part of w before its own dummies. The priors are

    logit ~ N(0, LOGIT_SD^2), independently
    slopes | Sigma ~ matrix normal(0, SLOPE_SD^2 I, Sigma)
    Sigma ~ inverse Wishart(len(z) + EXTRA_DF, COVARIANCE_SCALE I)

`Problem.mixed` holds the model where a design is not plain. If the rows with a response have gaps,
`Selection.draws` and `restricted.Posterior.draws` then hold, in place of `x_mean` and `x_cov`:

    x_missing    the cells at `MixedModel.gaps`, as level codes or in the user's units
    base_logit   the entries of `logit` at `MixedModel.logit_mask()`, row by row
    base_slopes  (len(w), len(z)), on the standardised scale
    base_cov     (len(z), len(z)), on the standardised scale

The last three are `PARAMETERS`. They are always present, perhaps with no entries, and share one
stride. `Posterior` leaves out `x_missing`. The logits of complete variables are independent of
everything else, so they are drawn only on demand. See `mixed.posterior` for that
(`full_logits`), and for the same four arrays without a response (`sample_covariates`).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints

LOGIT_SD = 2.5
SLOPE_SD = 10.0
EXTRA_DF = 2
COVARIANCE_SCALE = 0.1
PARAMETERS = ("base_logit", "base_slopes", "base_cov")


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
class MixedModel:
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
    def of(cls, products: dict[str, Floats], base: Floats) -> "MixedModel":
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

    @property
    def parameter_count(self) -> int:
        """How many numbers one draw of `PARAMETERS` holds."""
        size = len(self.continuous)
        return int(self.logit_mask().sum() + (self.starts[-1] + size) * size)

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

    def describe(self) -> str:
        """Name the model, for a summary."""
        parts = ["logits for levels"] * (self.complete < len(self.discrete))
        if len(self.continuous):
            parts.append(
                "numbers normal given the levels" if len(self.discrete) else "joint normal"
            )
        return ", ".join([*parts, "weak proper priors"])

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
