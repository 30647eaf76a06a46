"""Chained equations: each incomplete column in turn is drawn from a regression on the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.imputation.donors import DONORS, Matching, Residuals
from missbma.inference.covariates.imputation.moves import Identities, Move
from missbma.inference.covariates.imputation.regressions import (
    Levels,
    Linear,
    LogLinear,
    draw_amounts,
    draw_counts,
    draw_dispersed_counts,
    draw_linear,
    draw_logit,
)

PILOT_SWEEPS = 60
PROPOSALS = 10
LOG_LINEAR: dict[str, Callable[..., LogLinear]] = {
    "counts": draw_counts,
    "dispersed counts": draw_dispersed_counts,
    "amounts": draw_amounts,
}


class Factor(NamedTuple):
    """A column of the table, or the entry of `lookup` at its level codes, less `origin`."""

    column: int
    lookup: Floats | None = None
    origin: float = 0.0


class Feature(NamedTuple):
    """A predictor: a product of factors, less `centre` and over `scale`.

    With `knots`, the product is first mapped through the broken line that joins them.
    """

    factors: tuple[Factor, ...]
    centre: float = 0.0
    scale: float = 1.0
    knots: tuple[Floats, Floats] | None = None

    @property
    def is_dummy(self) -> bool:
        """Whether all its factors are discrete."""
        return all(factor.lookup is not None for factor in self.factors)

    def uses(self, column: int) -> bool:
        """Tell whether the predictor changes with this column."""
        return any(factor.column == column for factor in self.factors)

    def values(self, table: Floats) -> Floats:
        """Compute the predictor from completed rows."""
        product = np.ones(len(table))
        for column, lookup, origin in self.factors:
            cells = table[:, column]
            if lookup is not None:
                # A code that follows an identity may start out of its range.
                cells = lookup.take(cells.astype(np.intp), mode="clip")
            product *= cells - origin
        if self.knots is not None:
            product = np.interp(product, *self.knots)
        return (product - self.centre) / self.scale


class Equation(NamedTuple):
    """How one column is regressed on the features `predictors`.

    Attributes
    ----------
    move
        The rows that it fills, and the columns that follow it there.
    levels
        The number of levels, 0 for a number.
    matching
        Whether gaps borrow observed values or, if there are children, residuals.
    children
        Equations that explain other columns by this one. Then this equation only proposes values,
        and their likelihood accepts or refuses them, as in Bartlett et al. (2015).
    log_linear
        The key in `LOG_LINEAR` of a regression whose last predictor is its offset; else empty.
    prior
        A logit's prior precision.
    """

    column: int
    move: Move
    predictors: Ints
    levels: int
    matching: bool
    children: tuple[int, ...] = ()
    log_linear: str = ""
    prior: Floats = np.zeros((0, 0))


class ChainedState(NamedTuple):
    """The completed table, its features (one to a row), and each regression's last mode."""

    table: Floats
    features: Floats
    modes: list[Floats]


@dataclass(frozen=True)
class ChainedImputer:
    """A sampler for a table of level codes and numbers, standardised by `centre` and `scale`.

    Attributes
    ----------
    known
        `table`, with the gaps filled that the identities determine.
    cells
        Discrete columns, and the combinations of their levels in which a gap may be imputed.
    """

    table: Floats
    known: Floats
    centre: Floats
    scale: Floats
    features: tuple[Feature, ...]
    equations: tuple[Equation, ...]
    identities: Identities
    cells: tuple[tuple[list[int], Bools], ...] = ()

    def start(self, rng: np.random.Generator) -> ChainedState:
        """Fill each gap with a random observed value of its column, or as the identities demand."""
        table, following = self.known.copy(), np.zeros(self.known.shape, bool)
        for column in table.T:
            gaps = np.isnan(column)
            column[gaps] = rng.choice(column[~gaps], gaps.sum())
        modes = []
        for e in self.equations:
            following[np.ix_(e.move.rows, e.move.followers)] = True
            modes.append(np.zeros((max(e.levels - 1, 1), len(e.predictors) + len(e.move.slopes))))
        table = np.asfortranarray(self.identities.restored(table, following))
        return ChainedState(table, np.array([each.values(table) for each in self.features]), modes)

    def advance(
        self, state: ChainedState, draws: int, thin: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Run `draws * thin` sweeps, and return every `thin`-th state."""
        gaps = np.isnan(self.table)
        cells, watched = [], []
        discrete = np.isin(np.nonzero(gaps)[1], [e.column for e in self.equations if e.levels])
        top = self.identities.high[np.nonzero(gaps)[1]][discrete]
        for _ in range(draws):
            for _ in range(thin):
                for number, equation in enumerate(self.equations):
                    if len(equation.move.rows):
                        self._update(state, number, rng)
            cells.append(state.table[gaps])
            # Where no level satisfies an identity, the level must still be a real one.
            cells[-1][discrete] = np.clip(cells[-1][discrete].round(), 0, top)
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
        if equation.levels or equation.log_linear:
            return table[:, j]
        return (table[:, j] - self.centre[j]) / self.scale[j]

    def _predictors(self, state: ChainedState, equation: Equation) -> Floats:
        x = state.features[equation.predictors].T
        if not len(equation.move.followers):
            return x
        return np.hstack(
            [x, self.identities.unchanged(state.table, equation.column, equation.move)]
        )

    def _regress(
        self, state: ChainedState, number: int, rows: Ints | slice, rng: np.random.Generator
    ) -> Linear | Levels | LogLinear:
        equation = self.equations[number]
        x = self._predictors(state, equation)[rows]
        y = self._target(equation, state.table)[rows]
        if equation.levels:
            return draw_logit(x, y, equation.prior, state.modes[number], rng)
        if equation.log_linear:
            return LOG_LINEAR[equation.log_linear](x, y, state.modes[number][0, :-1], rng)
        return draw_linear(x, y, rng)

    def _update(self, state: ChainedState, number: int, rng: np.random.Generator) -> None:
        equation = self.equations[number]
        j, move, x = equation.column, equation.move, self._predictors(state, equation)
        gaps, seen = move.rows, np.flatnonzero(~np.isnan(self.known[:, j]))
        # Where other columns inform the gaps, the observed rows alone would be a biased sample.
        sample = np.arange(len(x)) if equation.children else seen
        fitted = self._regress(state, number, sample, rng)
        model: Linear | Levels | LogLinear | Matching | Residuals = fitted
        if equation.matching and equation.children:
            beta = self.scale[j] * fitted.beta
            model = Residuals.of(beta, x, state.table[:, j], self.known[seen, j], rng)
        elif equation.matching:
            model = Matching.of(fitted.beta, x[seen], self.known[seen, j], DONORS, rng)
        tries = PROPOSALS if equation.children or len(move.followers) else 1
        current, new = state.table[gaps], np.tile(x[gaps], (tries, 1))
        rows = np.tile(current, (tries, 1))
        if isinstance(model, Levels):
            values = model.simulate(new, rng, np.tile(self._barred(current, equation), tries))
        else:
            values = model.simulate(new, rng)
        if isinstance(model, Linear):
            values = self.centre[j] + self.scale[j] * values
        score = np.zeros(len(rows))
        if len(move.followers) and not equation.levels:
            nearest = self.identities.nearest(rows, j, move, values)
            values, score = nearest, -np.abs(nearest - values)
        rows = self.identities.moved(rows, j, move, values)
        if equation.children:
            # Keeping the current value among the candidates makes the choice leave the exact
            # conditional distribution unchanged, however few they are.
            rows = np.vstack([current, rows])
            score = self._log_likelihood(state, equation, rows, rng) + rng.gumbel(size=len(rows))
        rows = rows[score.reshape(-1, len(gaps)).argmax(axis=0) * len(gaps) + np.arange(len(gaps))]
        state.table[gaps], changed = rows, {j, *move.followers}
        for f, feature in enumerate(self.features):
            if any(factor.column in changed for factor in feature.factors):
                state.features[f, gaps] = feature.values(rows)

    def _barred(self, rows: Floats, equation: Equation) -> Bools:
        """Tell, by level and row, which would fill an empty cell or break an identity."""
        j, move, faults = equation.column, equation.move, np.zeros((equation.levels, len(rows)))
        cells = [(columns, occupied) for columns, occupied in self.cells if j in columns]
        for level in range(equation.levels if cells or len(move.followers) else 0):
            moved = self.identities.moved(rows, j, move, np.full(len(rows), float(level)))
            faults[level] = self.identities.misfit(moved, move)
            for columns, occupied in cells:
                codes = moved[:, columns].T.astype(np.intp)
                faults[level] += ~occupied.take(np.ravel_multi_index(codes, occupied.shape, "clip"))
        return np.asarray(faults > faults.min(axis=0) + 1e-9)

    def _log_likelihood(
        self, state: ChainedState, equation: Equation, rows: Floats, rng: np.random.Generator
    ) -> Floats:
        """Score completed rows by the regressions of the equation's children."""
        score = np.zeros(len(rows))
        features = np.array([feature.values(rows) for feature in self.features])
        for number in equation.children:
            child = self.equations[number]
            model = self._regress(state, number, slice(None), rng)
            score += model.log_density(features[child.predictors].T, self._target(child, rows))
        return score
