"""How chained equations keep exact identities, such as a total and its parts.

A gap that the identities determine is filled once. Of a row's other gaps some lead and the rest
follow. A leader is regressed on all that its move leaves unchanged: if two parts are missing and
the total is seen, one part on their sum and on the other columns.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.identities import determined_columns, enforced, with_implied_cells
from missbma.inference.covariates.imputation.donors import FEW_VALUES
from missbma.inference.numerics.dependencies import NEGLIGIBLE

_SPARE_LEVELS, _SPARE_MATCHED = 1e3, 1.001


class Move(NamedTuple):
    """A column's gaps in some `rows`. Each follower changes by its slope times as much."""

    rows: Ints
    followers: Ints = np.zeros(0, int)
    slopes: Floats = np.zeros(0)


class Identities(NamedTuple):
    """A table's identities, on the standardised scale with a leading 1, and the moves within them.

    Attributes
    ----------
    low, high, whole
        By column: its bounds, and whether it holds whole numbers.
    """

    vectors: Floats
    centre: Floats
    scale: Floats
    priority: Floats
    low: Floats
    high: Floats
    whole: Bools

    @classmethod
    def of(cls, table: Floats, searched: Ints, discrete: Bools, matched: Bools) -> "Identities":
        """Search among numbers and two-level codes. `discrete` and `matched` flag all columns."""
        centre, scale = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
        scale[scale == 0] = 1.0
        reluctance = np.where(discrete, _SPARE_LEVELS, np.where(matched, _SPARE_MATCHED, 1.0))
        unit = np.insert((table - centre) / scale, 0, 1.0, axis=1)
        totals, vectors = determined_columns(unit, searched[:0], searched + 1, reluctance[searched])
        # The column that weighs most can best take up the others' changes.
        priority = np.linalg.norm(np.linalg.qr(vectors[:, 1:].T)[0], axis=1) / reluctance
        priority[totals - 1] += ~discrete[totals - 1]
        seen = [np.unique(column[~np.isnan(column)]) for column in table.T]
        bounds = np.array([_bounds(values) for values in seen])
        # A missing total may leave the observed range, since it is what its parts make it.
        for j in totals[~discrete[totals - 1]] - 1:
            bounds[j] = 0.0 if bounds[j, 0] >= 0 else -np.inf, np.inf
        bounds[~(discrete | matched)] = -np.inf, np.inf
        whole = np.array([(values == values.round()).all() for values in seen])
        return cls(vectors, centre, scale, priority, bounds[:, 0], bounds[:, 1], whole)

    @property
    def involved(self) -> Bools:
        """Which columns take part in an identity."""
        return np.asarray(self.vectors[:, 1:].any(axis=0))

    def implied(self, table: Floats) -> Floats:
        """Fill the gaps for which the identities leave one value."""
        return self._filled(
            table, np.isnan(table), with_implied_cells(self._unit(table), self.vectors)
        )

    def restored(self, table: Floats, following: Bools) -> Floats:
        """Make the identities hold in a completed table, by changing the cells `following`."""
        unit = enforced(self._unit(table), np.insert(following, 0, False, axis=1), self.vectors)
        return self._filled(table, following, unit)

    def moves(self, table: Floats) -> list[tuple[int, Move]]:
        """Return each leader with its move, for a table whose implied cells are filled."""
        order = np.argsort(-self.priority, kind="stable")
        order = order[self.involved[order]]
        gaps, members = np.isnan(table[:, order]), defaultdict(list)
        for row in np.flatnonzero(gaps.any(axis=1)):
            members[tuple(order[gaps[row]])].append(row)
        moves: dict[tuple[int, ...], Move] = {}
        for lacking, rows in members.items():
            pivots = np.zeros(0, int)
            for j in lacking:
                span, own = self.vectors[:, pivots + 1], self.vectors[:, j + 1]
                slopes = -np.linalg.lstsq(span, own, rcond=None)[0]
                if np.linalg.norm(own + span @ slopes) > NEGLIGIBLE * np.linalg.norm(own):
                    pivots = np.append(pivots, j)
                    continue
                used = np.abs(slopes) > NEGLIGIBLE
                followers, slopes = (
                    pivots[used],
                    (slopes * self.scale[pivots] / self.scale[j])[used],
                )
                earlier = moves.get((j, *followers), Move(pivots[:0]))
                moves[j, *followers] = Move(np.append(earlier.rows, rows), followers, slopes)
        return [(int(key[0]), move) for key, move in moves.items()]

    def unchanged(self, table: Floats, leader: int, move: Move) -> Floats:
        """Compute, for each follower, the standardised combination that the move leaves alone."""
        k = move.followers
        led = np.outer(table[:, leader] - self.centre[leader], move.slopes)
        return (table[:, k] - self.centre[k] - led) / self.scale[k]

    def moved(self, rows: Floats, leader: int, move: Move, values: Floats) -> Floats:
        """Give the leader new values in some rows, and let the followers follow."""
        result, k = rows.copy(), move.followers
        result[:, leader] = values
        if len(k):
            change = np.outer(values - rows[:, leader], move.slopes)
            result[:, k] = self._tidy(rows[:, k] + change, k)
        return result

    def nearest(self, rows: Floats, leader: int, move: Move, values: Floats) -> Floats:
        """Change the leader's values by as little as keeps the followers within their bounds."""
        k = move.followers
        ends = (np.stack([self.low[k], self.high[k]])[:, None] - rows[:, k]) / move.slopes
        low, high = rows[:, leader] + [ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)]
        values = np.clip(np.clip(values, low, high), self.low[leader], self.high[leader])
        return self._tidy(values, leader)

    def misfit(self, rows: Floats, move: Move) -> Floats:
        """Measure how far the followers are from values that their columns can take."""
        k = move.followers
        possible = np.where(self.whole[k], rows[:, k].round(), rows[:, k])
        distance = np.abs(rows[:, k] - np.clip(possible, self.low[k], self.high[k]))
        return np.asarray((distance / self.scale[k]).sum(axis=1))

    def _unit(self, table: Floats) -> Floats:
        return np.insert((table - self.centre) / self.scale, 0, 1.0, axis=1)

    def _filled(self, table: Floats, cells: Bools, unit: Floats) -> Floats:
        values = self._tidy(self.centre + self.scale * unit[:, 1:], np.arange(table.shape[1]))
        return np.where(cells, values, table)

    def _tidy(self, values: Floats, k: Ints | int) -> Floats:
        """Remove the rounding error from values that should be whole, or at a bound."""
        exact = np.clip(np.where(self.whole[k], values.round(), values), self.low[k], self.high[k])
        return np.where(np.abs(exact - values) < 1e-9 * self.scale[k], exact, values)


def _bounds(distinct: Floats) -> tuple[float, float]:
    """The ends of a short scale; or else 0, if the column is never negative."""
    if len(distinct) <= FEW_VALUES:
        return distinct[0], distinct[-1]
    return (0.0 if distinct[0] >= 0 else -np.inf), np.inf
