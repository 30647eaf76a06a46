"""The set of candidate models and their prior weights."""

from math import comb

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics.compiled import inlined
from missbma.inference.numerics.dependencies import SINGULAR
from missbma.inference.numerics.structs import Constants

IMPOSSIBLE = -1e9
"""Stands for log 0 where a chain may have to walk out of an impossible start."""


class ModelSpace(Constants):
    """Models are subsets of p free terms.

    A model's log prior weight is `log_size_weight[size]` plus `log_term_weight` summed over its
    terms. It is -inf if a term lacks a parent, if the model has more than `max_columns` columns,
    or if it is singular. The weights need not sum to 1.

    Attributes
    ----------
    starts
        Term t owns the free columns `starts[t]` up to `starts[t + 1]`.
    log_size_weight
        For 0 to p terms; -inf beyond `max_size`, and perhaps elsewhere.
    log_term_weight
        Finite, one per term.
    parents, children
        Row t lists the terms that t needs, or that need t, in order and padded with -1. A parent
        always comes before its children.
    singular
        A model is singular if a column keeps less than this share of its variance, given the rest.
    """

    starts: Ints
    log_size_weight: Floats
    log_term_weight: Floats
    parents: Ints
    children: Ints
    max_columns: int
    singular: float = SINGULAR

    def width(self, term: int) -> int:
        """Count a term's columns."""
        return self.starts[term + 1] - self.starts[term]

    @inlined
    def has_parents(self, term: int, gamma: Ints) -> bool:
        """Tell whether a model holds every term that this one needs."""
        lacking = False
        for i in range(self.parents.shape[1]):
            lacking |= self.parents[term, i] >= 0 and gamma[self.parents[term, i]] == 0
        return not lacking

    def has_children(self, term: int, gamma: Ints) -> bool:
        """Tell whether a model holds a term that needs this one."""
        held = False
        for i in range(self.children.shape[1]):
            held |= self.children[term, i] >= 0 and gamma[self.children[term, i]] == 1
        return held

    def log_prior(self, models: Bools) -> Floats:
        """Return the log prior weight of each row of indicators, if it breaks no rule."""
        return self.log_size_weight[models.sum(axis=1)] + models @ self.log_term_weight

    def admits(self, models: Bools) -> Bools:
        """Tell which rows of indicators keep to heredity and to the limit on columns."""
        orphans = models[:, :, None] & (self.parents >= 0) & ~models[:, self.parents]
        return ~orphans.any(axis=(1, 2)) & (models @ np.diff(self.starts) <= self.max_columns)

    @property
    def terms(self) -> int:
        """How many terms are free."""
        return len(self.log_term_weight)

    @property
    def skips_a_size(self) -> bool:
        """Whether a size between two allowed ones is excluded, so that moves cannot cross it."""
        return bool((np.diff(np.flatnonzero(np.isfinite(self.log_size_weight))) > 1).any())

    @property
    def largest_size(self) -> int:
        """The most terms that a model can have."""
        fitting = np.sum(np.cumsum(np.sort(np.diff(self.starts))) <= self.max_columns)
        return int(np.flatnonzero(np.isfinite(self.log_size_weight[: fitting + 1])).max(initial=0))

    @property
    def count(self) -> int:
        """A bound on the number of models: heredity and singularity can only remove some."""
        sizes = np.flatnonzero(np.isfinite(self.log_size_weight[: self.largest_size + 1]))
        return sum(comb(self.terms, size) for size in sizes.tolist())


def model_space(
    widths: list[int],
    log_size_weight: Floats,
    max_columns: int,
    log_term_weight: Floats | None = None,
    parents: list[list[int]] | None = None,
    singular: float = SINGULAR,
) -> ModelSpace:
    """Build the space of terms that have `widths` columns each."""
    p = len(widths)
    parents = parents or [[] for _ in widths]
    children: list[list[int]] = [[] for _ in widths]
    for term, needed in enumerate(parents):
        for parent in needed:
            children[parent].append(term)
    largest = np.flatnonzero(np.isfinite(log_size_weight)).max(initial=0)
    return ModelSpace(
        starts=np.cumsum([0, *widths], dtype=np.int64),
        log_size_weight=np.array(log_size_weight, dtype=float),
        log_term_weight=np.zeros(p)
        if log_term_weight is None
        else np.array(log_term_weight, float),
        parents=_padded([sorted(set(needed)) for needed in parents]),
        children=_padded(children),
        max_columns=int(min(max_columns, sum(sorted(widths, reverse=True)[:largest]))),
        singular=singular,
    )


def column_mask(space: ModelSpace, gamma: Bools | Ints) -> Bools:
    """Turn indicators of terms into indicators of free columns, along the last axis."""
    return np.repeat(gamma.astype(bool), np.diff(space.starts), axis=-1)


def _padded(lists: list[list[int]]) -> Ints:
    table = np.full((len(lists), max(map(len, lists), default=0)), -1, dtype=np.int64)
    for row, values in zip(table, lists, strict=True):
        row[: len(values)] = values
    return table
