"""Chained equations: each incomplete column in turn is drawn from a regression on the rest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.imputation.donors import DONORS, Matching, Residuals
from missbma.inference.covariates.imputation.regressions import (
    Counts,
    Levels,
    Linear,
    draw_counts,
    draw_linear,
    draw_logit,
)

PILOT_SWEEPS = 60
PROPOSALS = 10


class Feature(NamedTuple):
    """A predictor: a product of factors, less `centre` and over `scale`.

    A factor is a column of the table, with the value of each level code if it is discrete.
    With `knots`, the product is first mapped through the broken line that joins them.
    """

    factors: tuple[tuple[int, Floats | None], ...]
    centre: float = 0.0
    scale: float = 1.0
    knots: tuple[Floats, Floats] | None = None

    def uses(self, column: int) -> bool:
        """Tell whether the predictor changes with this column."""
        return any(used == column for used, _ in self.factors)

    def values(self, table: Floats) -> Floats:
        """Compute the predictor from completed rows."""
        product = np.ones(len(table))
        for column, lookup in self.factors:
            cells = table[:, column]
            product *= cells if lookup is None else lookup[cells.astype(np.intp)]
        if self.knots is not None:
            product = np.interp(product, *self.knots)
        return (product - self.centre) / self.scale


class Equation(NamedTuple):
    """How one column is regressed on the features `predictors`.

    Attributes
    ----------
    levels
        The number of levels, 0 for a number.
    matching
        Whether gaps borrow observed values or, if there are children, residuals.
    children
        Equations that explain other columns by this one. Then this equation only proposes values,
        and their likelihood accepts or refuses them, as in Bartlett et al. (2015).
    counts
        Whether the regression is log-linear, with the last predictor as its offset.
    """

    column: int
    predictors: Ints
    levels: int
    matching: bool
    children: tuple[int, ...] = ()
    counts: bool = False


class ChainedState(NamedTuple):
    """The completed table, its features (one to a row), and each regression's last mode."""

    table: Floats
    features: Floats
    modes: list[Floats]


@dataclass(frozen=True)
class ChainedImputer:
    """A sampler for a table of level codes and numbers, standardised by `centre` and `scale`."""

    table: Floats
    centre: Floats
    scale: Floats
    features: tuple[Feature, ...]
    equations: tuple[Equation, ...]

    def start(self, rng: np.random.Generator) -> ChainedState:
        """Fill each gap with a random observed value of its column."""
        table = self.table.copy(order="F")
        for column in table.T:
            gaps = np.isnan(column)
            column[gaps] = rng.choice(column[~gaps], gaps.sum())
        modes = [np.zeros((max(e.levels - 1, 1), len(e.predictors))) for e in self.equations]
        return ChainedState(table, np.array([each.values(table) for each in self.features]), modes)

    def advance(
        self, state: ChainedState, draws: int, thin: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Run `draws * thin` sweeps, and return every `thin`-th state."""
        gaps = np.isnan(self.table)
        cells, watched = [], []
        for _ in range(draws):
            for _ in range(thin):
                for number, equation in enumerate(self.equations):
                    if gaps[:, equation.column].any():
                        self._update(state, number, rng)
            cells.append(state.table[gaps])
            watched.append(self._watch(state.table, gaps))
        return {"x_missing": np.array(cells), "watched": np.array(watched)}

    def _watch(self, table: Floats, gaps: Floats) -> Floats:
        """Return the means of the filled cells, their squares and their products with the rest."""
        rows, columns = np.nonzero(gaps)
        unit = (table - self.centre) / self.scale
        cells, counts = unit[rows, columns], np.bincount(columns)
        moments = cells, cells**2, cells * (unit.sum(axis=1)[rows] - cells)
        sums = np.column_stack([np.bincount(columns, moment) for moment in moments])
        return sums[counts > 0] / counts[counts > 0, None]

    def _target(self, equation: Equation, table: Floats) -> Floats:
        j = equation.column
        if equation.levels or equation.counts:
            return table[:, j]
        return (table[:, j] - self.centre[j]) / self.scale[j]

    def _regress(
        self, state: ChainedState, number: int, rows: Ints | slice, rng: np.random.Generator
    ) -> Linear | Levels | Counts:
        equation = self.equations[number]
        x = state.features[equation.predictors][:, rows].T
        y = self._target(equation, state.table)[rows]
        if equation.levels:
            return draw_logit(x, y, state.modes[number], rng)
        if equation.counts:
            return draw_counts(x, y, state.modes[number][0, :-1], rng)
        return draw_linear(x, y, rng)

    def _update(self, state: ChainedState, number: int, rng: np.random.Generator) -> None:
        equation = self.equations[number]
        j, x = equation.column, state.features[equation.predictors].T
        missing = np.isnan(self.table[:, j])
        gaps, seen = np.flatnonzero(missing), np.flatnonzero(~missing)
        # Where other columns inform the gaps, the observed rows alone would be a biased sample.
        sample = np.arange(len(x)) if equation.children else seen
        fitted = self._regress(state, number, sample, rng)
        model: Linear | Levels | Counts | Matching | Residuals = fitted
        if equation.matching and equation.children:
            beta = self.scale[j] * fitted.beta
            model = Residuals.of(beta, x, state.table[:, j], self.table[seen, j], rng)
        elif equation.matching:
            model = Matching.of(fitted.beta, x[seen], self.table[seen, j], DONORS, rng)
        tries = PROPOSALS if equation.children else 1
        values = model.simulate(np.tile(x[gaps], (tries, 1)), rng)
        if isinstance(model, Linear):
            values = self.centre[j] + self.scale[j] * values
        if equation.children:
            values = self._accept(state, equation, gaps, values, rng)
        state.table[gaps, j] = values
        rows = state.table[gaps]
        for f, feature in enumerate(self.features):
            if feature.uses(j):
                state.features[f, gaps] = feature.values(rows)

    def _accept(
        self,
        state: ChainedState,
        equation: Equation,
        gaps: Ints,
        values: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Choose among the current and the proposed values, by their children's likelihood.

        Keeping the current value among the candidates makes the choice leave the exact
        conditional distribution unchanged, however few they are.
        """
        rows = np.tile(state.table[gaps], (PROPOSALS + 1, 1))
        rows[len(gaps) :, equation.column] = values
        features = np.array([feature.values(rows) for feature in self.features])
        score = rng.gumbel(size=len(rows))
        for number in equation.children:
            child = self.equations[number]
            model = self._regress(state, number, slice(None), rng)
            score += model.log_density(features[child.predictors].T, self._target(child, rows))
        best = score.reshape(-1, len(gaps)).argmax(axis=0)
        return rows[best * len(gaps) + np.arange(len(gaps)), equation.column]
