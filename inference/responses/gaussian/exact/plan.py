"""Cuts a model space into lanes and subtrees, in a way that never depends on the cores."""

from collections.abc import Iterator
from math import comb
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Ints
from missbma.inference.search.space import ModelSpace

MAX_TERMS = 62
"""A model is a bit mask in a signed 64-bit integer."""

LANE_TERMS = 7
TASK_COST = 1e7
"""In models of single-column terms on full lanes: about a tenth of a second."""

_NODE_COST = 20
_STACK_BYTES = 2**26


class Branch(NamedTuple):
    """The models whose first `fixed` terms are one of the masks in `lanes`, smallest first."""

    lanes: Ints
    fixed: int
    cost: float


def indicators(masks: Ints, p: int) -> Bools:
    """Unpack bit masks into rows of p indicators."""
    return (masks[:, None] >> np.arange(p) & 1).astype(bool)


def parent_masks(space: ModelSpace) -> Ints:
    """Return the bits of the terms that each term needs."""
    masks = [sum(1 << int(parent) for parent in set(row) if parent >= 0) for row in space.parents]
    return np.array(masks, dtype=np.int64)


def branches(space: ModelSpace) -> Iterator[Branch]:
    """Yield disjoint branches that cover the space, none dearer than `TASK_COST`."""
    widths, needs, most = np.diff(space.starts), parent_masks(space), space.largest_size
    p = len(widths)

    def with_term(lanes: Ints, term: int) -> Ints:
        gamma = indicators(lanes | 1 << term, p)
        fits = (gamma.sum(axis=1) <= most) & (gamma @ widths <= space.max_columns)
        return lanes[fits & (lanes & needs[term] == needs[term])] | 1 << term

    def split(lanes: Ints, fixed: int) -> Iterator[Branch]:
        if len(lanes) == 0:
            return
        cost = _cost(most - indicators(lanes, p).sum(axis=1), widths[fixed:])
        if cost <= TASK_COST or fixed == p:
            yield Branch(lanes, fixed, cost)
        else:
            yield from split(lanes, fixed + 1)
            yield from split(with_term(lanes, fixed), fixed + 1)

    lanes, fixed = np.zeros(1, dtype=np.int64), 0
    while fixed < p and 2 * len(lanes) <= _most_lanes(space):
        lanes = np.concatenate([lanes, with_term(lanes, fixed)])
        fixed += 1
    # The largest lanes fill up first, and the walk then stops short of them.
    yield from split(lanes[np.argsort(indicators(lanes, p).sum(axis=1), kind="stable")], fixed)


def _most_lanes(space: ModelSpace) -> int:
    """Use fewer lanes where wide factors would make the frames large."""
    dim = int(space.starts[-1]) + 1
    rows = sum((dim - depth + 2) ** 2 for depth in range(min(space.max_columns + 1, dim)))
    return int(np.clip(_STACK_BYTES // (8 * rows), 1, 2**LANE_TERMS))


def _cost(room: Ints, widths: Ints) -> float:
    """Estimate a walk over terms of these widths, by lanes that have room for so many of them."""
    terms = len(widths)
    if terms == 0:
        return float(_NODE_COST + len(room))
    most = min(int(room.max()), terms)
    live = np.sum(room >= np.arange(most + 1)[:, None], axis=1).tolist()
    visits = sum(comb(terms, size) * (_NODE_COST + lanes) for size, lanes in enumerate(live))
    # The last terms are visited most, each of their columns updates a block, and a limit on size
    # leaves larger blocks.
    width = np.average(widths, weights=(1 - most / (2 * terms)) ** np.arange(terms)[::-1])
    return float(visits * (1 + width**3) / 2 * (1 + terms / max(most, 1)) / 2)
