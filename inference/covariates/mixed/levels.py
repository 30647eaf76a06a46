"""How the discrete variables are modelled: in which order, and which of them others imply.

Nothing here depends on the names or the order of variables or levels.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.identities import determined_columns, without
from missbma.inference.numerics.dependencies import NEGLIGIBLE, dependencies, observed_mean
from missbma.inference.parts import MOSTLY_MISSING

_MOST_OPTIONS, _MOST_LISTED = 2000, 50_000
"""Combinations of levels: how many a gap may choose among, and how many may be sifted."""


class LevelPlan(NamedTuple):
    """By columns of a base matrix.

    Attributes
    ----------
    chain
        Each of these has a logit on those before it.
    linked, crossed
        Sets whose gaps are drawn together, and subsets of those in which only combinations that
        some row shows are allowed. A discrete variable outside the chain is in a linked set, and
        follows from the others there.
    given_numbers, numbers
        The logits of the former also read the latter, and no number is regressed on them.
    """

    chain: tuple[int, ...]
    linked: tuple[tuple[int, ...], ...] = ()
    given_numbers: tuple[int, ...] = ()
    numbers: tuple[int, ...] = ()
    crossed: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def of(
        cls, base: Floats, levels: Ints, later: Bools, y: Floats, crossed: Sequence[Sequence[int]]
    ) -> "LevelPlan":
        """Put the `later` variables last, and otherwise those with fewer gaps first.

        The variables of each of `crossed` have an empty cell, which must stay empty.
        """
        numbers = np.column_stack([base[:, levels == 0], y])
        numbers = np.nan_to_num(_standardised(numbers))
        order = sorted(
            np.flatnonzero(levels).tolist(), key=lambda j: (later[j], *_traits(base[:, j], numbers))
        )
        implied = _implied(base, levels, later, order)
        cells = sorted({tuple(sorted(set(each))) for each in crossed})
        cells = [own for own in cells if len(own) > 1 and Group.seen_in(base, own).covers(base)]
        for group in _merged([*implied.values(), *cells]):
            too_many = (
                math.prod(levels[group].tolist()) > _MOST_OPTIONS and tuple(group) not in cells
            )
            if too_many or not Group.possible(base, levels, group, cells).covers(base):
                cells = [own for own in cells if own[0] not in group]
        linked = [
            group
            for group in _merged([*implied.values(), *cells])
            if len(group) > 1 and Group.possible(base, levels, group, cells).covers(base)
        ]
        left_out = {j for group in linked for j in group if j in implied}
        chain = [j for j in order if j not in left_out]
        plan = cls(tuple(chain), tuple(map(tuple, linked)), crossed=tuple(cells))
        scarce = (np.isnan(base).mean(axis=0) > MOSTLY_MISSING) & ~later
        scarce[[j for group in linked for j in group]] = False
        return plan.conditioning(base, levels, later, scarce) if scarce[chain].any() else plan

    def conditioning(self, base: Floats, levels: Ints, later: Bools, scarce: Bools) -> "LevelPlan":
        """Model the `scarce` factors given the numbers, unless they determine one.

        If the numbers were regressed on a factor that most rows lack, its levels would serve there
        as the components of a mixture, for any skew or curvature among the numbers. The posterior
        would have many modes, which differ in how they misuse the levels.
        """
        owner, dummies = _dummies(base, levels, [j for j in self.chain if not later[j]])
        numbers = np.flatnonzero((levels == 0) & ~later)
        z = _standardised(base[:, numbers])
        table = np.column_stack([np.ones(len(base)), dummies, z])
        w, places = np.split(np.arange(1, table.shape[1]), [len(owner)])
        left_out, identities = determined_columns(table, w, places, np.ones(len(places)))
        involved = owner[np.any(identities[:, w], axis=0)]
        own = [j for j in self.chain if scarce[j] and j not in involved and len(numbers)]
        return self._replace(
            chain=tuple(sorted(self.chain, key=lambda j: (later[j], j in own))),
            given_numbers=tuple(own),
            numbers=tuple(numbers[~np.isin(places, left_out)].tolist()) if own else (),
        )

    @classmethod
    def in_order(cls, base: Floats, levels: Ints) -> "LevelPlan":
        """Chain every variable in the formula's order, complete ones first, as format 1 did."""
        discrete = np.flatnonzero(levels).tolist()
        return cls(tuple(sorted(discrete, key=lambda j: bool(np.isnan(base[:, j]).any()))))


class Group(NamedTuple):
    """Columns of a base matrix whose levels are drawn together, and their possible `options`."""

    members: Ints
    options: Floats

    @classmethod
    def seen_in(cls, base: Floats, members: Sequence[int]) -> "Group":
        """Allow the combinations of the complete rows."""
        return cls(np.array(members), _combinations(base[:, list(members)]))

    @classmethod
    def possible(
        cls, base: Floats, levels: Ints, members: Sequence[int], crossed: Sequence[Sequence[int]]
    ) -> "Group":
        """Allow the combinations that keep the members' identities and their empty cells empty."""
        members = list(members)
        own, every = levels[members], list(range(len(members)))
        if math.prod(own.tolist()) > _MOST_LISTED:
            return cls.seen_in(base, members)
        options = np.indices(own.tolist()).reshape(len(own), -1).T * 1.0
        seen = _dummies(base[:, members], own, every)[1]
        for vector in dependencies(seen).T:
            constant = np.nanmean(seen[:, vector != 0] @ vector[vector != 0])
            options = options[
                abs(_dummies(options, own, every)[1] @ vector - constant) < NEGLIGIBLE
            ]
        for cells in (cells for cells in crossed if cells[0] in members):
            shown = set(map(tuple, _combinations(base[:, list(cells)])))
            codes = options[:, [members.index(j) for j in cells]]
            options = options[[tuple(row) in shown for row in codes]]
        return cls(np.array(members), np.ascontiguousarray(options))

    def covers(self, base: Floats) -> bool:
        """Tell whether every incomplete row can be completed to an option."""
        rows = base[np.isnan(base[:, self.members]).any(axis=1)]
        rows = rows[
            np.unique(np.nan_to_num(rows[:, self.members], nan=-1), axis=0, return_index=True)[1]
        ]
        return all((self.conflicts(row) == 0).any() for row in rows)

    def conflicts(self, rows: Floats) -> Ints:
        """Count, by row and option, the observed cells that it contradicts."""
        own = rows[..., None, self.members]
        return ((own != self.options) & ~np.isnan(own)).sum(axis=-1)


def _standardised(x: Floats) -> Floats:
    centred = x - observed_mean(x)
    spread = np.sqrt(observed_mean(centred**2))
    return centred / np.where(spread > 0, spread, 1.0)


def _traits(codes: Floats, numbers: Floats) -> tuple[float, ...]:
    """Its gaps, levels and their counts, and to break ties how much of the numbers it explains."""
    seen = ~np.isnan(codes)
    _, level, counts = np.unique(codes[seen], return_inverse=True, return_counts=True)
    sums = np.zeros((len(counts), numbers.shape[1]))
    np.add.at(sums, level, numbers[seen])
    explained = round(float((sums**2).sum(axis=1) @ (1 / counts)) / len(codes), 8)
    return int((~seen).sum()), -len(counts), *np.sort(counts).tolist(), explained


def _dummies(base: Floats, levels: Ints, variables: list[int]) -> tuple[Ints, Floats]:
    """Return the variable of each dummy, and the dummies with NaN in the gaps."""
    owner = np.repeat(variables, levels[variables] - 1).astype(int)
    level = np.concatenate([np.arange(1, levels[j]) for j in variables])
    return owner, np.where(np.isnan(base[:, owner]), np.nan, base[:, owner] == level)


def _implied(base: Floats, levels: Ints, later: Bools, order: list[int]) -> dict[int, list[int]]:
    """Map each variable whose dummies are linear in others' to the set that this involves."""
    if len(order) < 2:
        return {}
    owner, dummies = _dummies(base, levels, order)
    vectors = dependencies(dummies)
    null, implied = np.linalg.qr(vectors)[0].T, {}
    for stage in (True, False):
        for j in sorted((j for j in order[::-1] if later[j] == stage), key=lambda j: levels[j]):
            own = np.flatnonzero(owner == j)
            if len(null) - len(rest := without(null, own)) == len(own):
                involved = np.abs(null[:, own].T @ null).max(axis=0) > NEGLIGIBLE
                implied[j], null = np.unique(owner[involved]).tolist(), rest
        null = without(null, np.flatnonzero(later[owner]))
    return implied


def _merged(sets: Sequence[Sequence[int]]) -> list[list[int]]:
    merged: list[set[int]] = []
    for new in map(set, sets):
        merged = [old for old in merged if not old & new] + [
            new.union(*(old for old in merged if old & new))
        ]
    return sorted(map(sorted, merged))


def _combinations(codes: Floats) -> Floats:
    return np.unique(codes[~np.isnan(codes).any(axis=1)], axis=0)
