"""The response of model averaging that resists influential rows, on a complete table.

Each subset is fitted, refitted without its most influential rows, and given the prior that
`null_mixture` chooses from the two fits. Nothing carries over from one subset to the next.

References
----------
Hans, Peruggia and Wang (2023), Empirical Bayes model averaging with influential observations.
"""

import math
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import copy, dot, solve_upper
from missbma.inference.numerics.structs import Constants, State
from missbma.inference.parts import Response
from missbma.inference.regression import Regression
from missbma.inference.responses.robust.null_mixture import Geometry, choose_prior, log_bayes_factor
from missbma.inference.responses.robust.trimming import TrimmedFit
from missbma.inference.search.space import IMPOSSIBLE, ModelSpace

_VALUES_AT_ONCE = 1_000_000


class Rule(NamedTuple):
    """How many rows each model trims, and the g that it keeps if it can."""

    rows: int
    g: float


class RobustTable(Constants):
    """A complete table and its priors. `columns` holds the regression's columns and y, as rows."""

    columns: Floats
    k0: int
    space: ModelSpace
    trimmed_rows: int
    g: float

    @classmethod
    def of(cls, regression: Regression, rule: Rule, cells: Floats | None = None) -> "RobustTable":
        """Take the rows with a response, completed by a draw of `x_missing`."""
        data = regression.data
        table = data.table if cells is None else regression.covariates.completed(data, cells)
        used = table[np.ix_(data.responded, np.r_[: data.width, -1])]
        return cls(used.T, data.k0, regression.space, *rule)

    @property
    def batch(self) -> int:
        """How many models' `Posteriors` to hold at once."""
        width, n = self.columns.shape
        return max(_VALUES_AT_ONCE // (width**2 + 2 * n), 1)


class Posteriors(Constants):
    """By model, on the standardised scale. A model with no prior mass has log weight -inf.

    sigma^2 is `squares` over a chi-squared variable, and the coefficients given sigma are
    `mean + sigma * root @ z` with z standard normal. `trimmed` and `distance` are by row.
    """

    log_weight: Floats
    g: Floats
    squares: Floats
    mean: Floats
    root: Floats
    trimmed: Floats
    distance: Floats


class RobustResponse(Response, State):
    """The subset `gamma`, and what its latest score found.

    Attributes
    ----------
    used
        The subset's columns, the first `fit.size` of them.
    mean, g, squares
        As in `Posteriors`, but with `mean` in the fit's orthonormal basis.
    """

    table: RobustTable
    gamma: Ints
    used: Ints
    fit: TrimmedFit
    mean: Floats
    g: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, table: RobustTable) -> "RobustResponse":
        """Start with no term."""
        width, n = table.columns.shape
        gamma, fit = (
            np.zeros(table.space.terms, np.int8),
            TrimmedFit.of(width - 1, n, table.space.singular),
        )
        return cls(table, gamma, np.arange(width), fit, np.zeros(width))

    def clear(self) -> None:
        for term in range(len(self.gamma)):
            self.gamma[term] = 0

    def add(self, term: int) -> bool:
        self.gamma[term] = 1
        return True

    def remove(self, term: int) -> None:
        self.gamma[term] = 0

    def log_score(self) -> float:
        """Return the log Bayes factor against the null model. A singular subset's favours less."""
        table, fit, k0, log_prior = self.table, self.fit, self.table.k0, self._log_prior()
        if not fit.start(table.columns, self.used[: self._list_columns()]):
            return 10 * IMPOSSIBLE * fit.size
        if log_prior == -math.inf:
            return 0.0
        fit.trim(table.trimmed_rows)
        b, b_rob = fit.plain[k0 : fit.size], fit.robust[k0 : fit.size]
        s0, log_odds = fit.squares + dot(b, b), log_prior - table.space.log_size_weight[0]
        at = Geometry(
            dot(b, b) / s0, dot(b, b_rob) / s0, dot(b_rob, b_rob) / s0, fit.squares / s0,
            float(len(b)), float(len(fit.distance) - k0), log_odds,
        )  # fmt: skip
        self.g, of_plain, of_robust = choose_prior(at, table.g)
        copy(self.mean[:k0], fit.plain)
        moved = 0.0
        for j in range(len(b)):
            self.mean[k0 + j] = of_plain * b[j] + of_robust * b_rob[j]
            moved += (self.mean[k0 + j] - b[j]) ** 2
        self.squares = fit.squares + (1 + self.g) * moved
        return log_bayes_factor(at, self.g, moved / s0)

    @kernel
    def fit_each(self, models: Ints, out: Posteriors) -> None:
        """Write every model's log weight, and its posterior if `out` has room for that."""
        for i in range(len(models)):
            for term in range(len(self.gamma)):
                self.gamma[term] = models[i, term]
            log_prior = self._log_prior()
            score = self.log_score() if log_prior > -math.inf else -math.inf
            out.log_weight[i] = log_prior + score if score > IMPOSSIBLE else -math.inf
            if score > IMPOSSIBLE and len(out.g):
                self._write_posterior(out, i)

    def _log_prior(self) -> float:
        space, size, columns, total = self.table.space, 0, 0, 0.0
        for term in range(len(self.gamma)):
            if self.gamma[term]:
                size, columns = size + 1, columns + space.width(term)
                total += space.log_term_weight[term]
                if columns > space.max_columns or not space.has_parents(term, self.gamma):
                    return -math.inf
        return total + space.log_size_weight[size]

    def _list_columns(self) -> int:
        starts, k0 = self.table.space.starts, self.table.k0
        size = k0
        for term in range(len(self.gamma)):
            for column in range(starts[term], starts[term + self.gamma[term]]):
                self.used[size] = k0 + column
                size += 1
        return size

    def _write_posterior(self, out: Posteriors, i: int) -> None:
        """Leave the orthonormal basis, where the variances are 1 if forced and g/(1 + g) if not."""
        fit, used, column = self.fit, self.used, self.mean
        out.g[i], out.squares[i] = self.g, self.squares
        copy(out.trimmed[i], fit.trimmed)
        copy(out.distance[i], fit.distance)
        solve_upper(fit.upper, self.mean, fit.size)
        for j in range(fit.size):
            out.mean[i, used[j]] = self.mean[j]
        for j in range(fit.size):
            for entry in range(j):
                column[entry] = 0.0
            column[j] = 1.0 if j < self.table.k0 else math.sqrt(self.g / (1 + self.g))
            solve_upper(fit.upper, column, j + 1)
            for entry in range(j + 1):
                out.root[i, used[entry], used[j]] = column[entry]


def posteriors(table: RobustTable, models: Bools | Ints, weights_only: bool = False) -> Posteriors:
    """Fit each row of `models`. Its weight is its prior weight times its Bayes factor."""
    width, n, count = (
        len(table.columns) - 1,
        table.columns.shape[1],
        len(models) * (not weights_only),
    )
    shapes = (), (), (width,), (width, width), (n,), (n,)
    fits = Posteriors(np.zeros(len(models)), *(np.zeros((count, *shape)) for shape in shapes))
    RobustResponse.of(table).fit_each(np.array(models, np.int8, order="C"), fits)
    return fits
