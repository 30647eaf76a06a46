"""Marginal effects, as differences of the expected response between pairs of points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from missbma.data.design import Design
from missbma.diagnostics.blocks.changes import changes
from missbma.diagnostics.blocks.response import MeanResponse
from missbma.inference.arrays import Floats, Ints


class Effects(NamedTuple):
    """Each effect's label and kind of change, and a function from parameters to the effects."""

    labels: pd.Index
    kinds: list[str]
    function: Callable[[Floats], Floats]


def at_means(response: MeanResponse, complete: Design) -> Effects:
    """The effects at the means of a design without gaps."""
    if response.case is not None:
        return _of_choices(response, complete)
    _, moves = changes(complete)
    ends = np.array([move.before for move in moves] + [move.after for move in moves])
    widths = np.array([[move.width] for move in moves])
    offset = response.offsets(complete.frame).mean()

    def differences(theta: Floats) -> Floats:
        before, after = np.split(response.mean(theta, ends, offset), 2, axis=1)
        return ((after - before) / widths).reshape(len(theta), -1)

    labels = response.label(pd.Index([move.name for move in moves], name="variable"))
    kinds = [move.kind for move in moves for _ in range(len(labels) // len(moves))]
    return Effects(labels, kinds, differences)


def _of_choices(response: MeanResponse, complete: Design) -> Effects:
    """The effects on each alternative of a case whose alternatives are at their own means.

    A trait of the case moves in all alternatives, and an attribute only in the one reported.
    If no factor names the alternatives, the case has the commonest number of them, all alike.
    """
    cases, offsets = response.cases(complete.frame), response.offsets(complete.frame)
    factor = _alternative(complete, cases)
    if factor is None:
        groups = [np.arange(len(cases))] * max(int(np.bincount(np.bincount(cases)).argmax()), 2)
        levels: list[object] = ["any"]
    else:
        codes = complete.base[:, factor].astype(int)
        groups = [np.flatnonzero(codes == code) for code in np.unique(codes)]
        levels = [(complete.spec.variables[factor].levels or ())[c] for c in np.unique(codes)]
    centres, moves = zip(*(changes(complete, rows) for rows in groups), strict=True)
    offset = np.array([offsets[rows].mean() for rows in groups])
    first = np.unique(cases, return_index=True)[1]
    is_trait = (complete.base == complete.base[first[cases]]).all(axis=0)
    listed, ends = [], []
    for move in zip(*moves, strict=True):
        if move[0].variable == factor:
            continue
        moved = np.array([(one.before, one.after) for one in move]).swapaxes(0, 1)
        for place in range(len(levels)):
            moving = (np.arange(len(groups)) == place) | is_trait[move[0].variable]
            ends.append(np.where(moving[:, None], moved, np.array(centres)))
            listed.append((move[0], place))
    places = np.array([place for _, place in listed], dtype=int)
    widths = np.array([move.width for move, _ in listed])
    sets = np.reshape(ends, (-1, len(groups), complete.x.shape[1]))

    def differences(theta: Floats) -> Floats:
        p = response.family.mean(theta, sets, offset)
        return (p[:, 1::2] - p[:, ::2])[:, np.arange(len(places)), places] / widths

    labels = [(move.name, levels[place]) for move, place in listed]
    index = pd.MultiIndex.from_tuples(labels, names=["variable", "alternative"])
    return Effects(index, [move.kind for move, _ in listed], differences)


def _alternative(design: Design, cases: Ints) -> int | None:
    """Find the factor that never repeats a level within a case."""
    for j, variable in enumerate(design.spec.variables):
        pairs = np.column_stack([cases, design.base[:, j]])
        if (
            variable.factor
            and not variable.auxiliary
            and not pd.DataFrame(pairs).duplicated().any()
        ):
            return j
    return None
