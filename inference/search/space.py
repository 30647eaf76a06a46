"""The set of candidate models and their prior weights."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints

SINGULAR = 1e-10
"""A column that keeps less than this share of its variance, given the others, is redundant."""


class ModelSpace(NamedTuple):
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
    """

    starts: Ints
    log_size_weight: Floats
    log_term_weight: Floats
    parents: Ints
    children: Ints
    max_columns: int


def model_space(
    widths: list[int],
    log_size_weight: Floats,
    max_columns: int,
    log_term_weight: Floats | None = None,
    parents: list[list[int]] | None = None,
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
    )


def column_mask(space: ModelSpace, gamma: Bools | Ints) -> Bools:
    """Turn indicators of terms into indicators of free columns, along the last axis."""
    return np.repeat(gamma.astype(bool), np.diff(space.starts), axis=-1)


def _padded(lists: list[list[int]]) -> Ints:
    table = np.full((len(lists), max(map(len, lists), default=0)), -1, dtype=np.int64)
    for row, values in zip(table, lists, strict=True):
        row[: len(values)] = values
    return table
