"""Draws the missing cells row by row: levels by Gibbs, numbers by elliptical slice sampling."""

import math
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.logits import level_probabilities
from missbma.inference.covariates.mixed.response import (
    Columns,
    Fits,
    close_row,
    log_likelihood,
    open_row,
)
from missbma.inference.covariates.mixed.state import Covariates, Layout
from missbma.inference.numerics.compiled import kernel, leaf_kernel
from missbma.inference.numerics.linalg import (
    add_scaled,
    cholesky,
    dot,
    solve_transposed,
    solve_upper,
)
from missbma.inference.numerics.variates import categorical

_MOST_SHRINKS = 200


class _Room(NamedTuple):
    """Scratch arrays, by level or by continuous variable."""

    prob: Floats
    weights: Floats
    residual: Floats
    offset: Floats
    noise: Floats
    before: Floats
    block: Floats


@leaf_kernel
def _write_residual(starts: Ints, slopes: Floats, row: Floats, residual: Floats) -> None:
    """Write z - w' slopes."""
    codes = len(starts) - 1
    for j in range(len(residual)):
        residual[j] = row[codes + j] - slopes[0, j]
    for j in range(codes):
        if row[j] > 0:
            add_scaled(residual, -1.0, slopes[starts[j] + int(row[j]) - 1])


@leaf_kernel
def _log_density(starts: Ints, state: Covariates, row: Floats, first: int, room: _Room) -> float:
    """Return the factors of a row's density that involve the discrete variable `first`."""
    total = 0.0
    for j in range(first, len(starts) - 1):
        total += level_probabilities(starts, j, state.logit[:, starts[j] :], row, room.prob)
    _write_residual(starts, state.slopes, row, room.residual)
    for j in range(len(room.residual)):
        total -= 0.5 * room.residual[j] * dot(room.residual, state.precision[j])
    return total


@leaf_kernel
def _set_level(
    starts: Ints, slopes: Floats, row: Floats, j: int, level: int, carried: Ints
) -> None:
    """Change a level, and move the `carried` numbers along with their means."""
    codes = len(starts) - 1
    for place in carried:
        if row[j] > 0:
            row[place] -= slopes[starts[j] + int(row[j]) - 1, place - codes]
        if level > 0:
            row[place] += slopes[starts[j] + level - 1, place - codes]
    row[j] = level


@leaf_kernel
def _weigh_levels(
    starts: Ints,
    state: Covariates,
    columns: Columns,
    fits: Fits,
    row: Floats,
    y: float,
    j: int,
    carried: Ints,
    room: _Room,
) -> float:
    """Write weights proportional to the levels' conditional probabilities; return their sum."""
    levels, largest, total = starts[j + 1] - starts[j] + 1, -math.inf, 0.0
    for level in range(levels):
        _set_level(starts, state.slopes, row, j, level, carried)
        weight = _log_density(starts, state, row, j, room) + log_likelihood(columns, fits, row, y)
        room.weights[level], largest = weight, max(largest, weight)
    for level in range(len(room.weights)):
        room.weights[level] = math.exp(room.weights[level] - largest) if level < levels else 0.0
        total += room.weights[level]
    return total


@leaf_kernel
def _lay_ellipse(starts: Ints, state: Covariates, row: Floats, places: Ints, room: _Room) -> None:
    """Under the cells' normal conditional: their offset from its mean, and a centred draw.

    On entry `room.noise` is standard normal.
    """
    codes, size = len(starts) - 1, len(places)
    _write_residual(starts, state.slopes, row, room.residual)
    for i in range(size):
        room.before[i] = row[places[i]]
        room.offset[i] = dot(room.residual, state.precision[places[i] - codes])
        for j in range(i, size):
            room.block[i, j] = state.precision[places[i] - codes, places[j] - codes]
    cholesky(room.block, size, size)
    solve_transposed(room.block, room.offset, size)
    solve_upper(room.block, room.offset, size)
    solve_upper(room.block, room.noise, size)


@leaf_kernel
def _turn(row: Floats, places: Ints, angle: float, room: _Room) -> None:
    along, across = math.cos(angle) - 1.0, math.sin(angle)
    for i in range(len(places)):
        row[places[i]] = room.before[i] + along * room.offset[i] + across * room.noise[i]


@kernel
def update_cells(
    layout: Layout,
    state: Covariates,
    columns: Columns,
    fits: Fits,
    responses: Floats,
    rng: np.random.Generator,
) -> None:
    """Update every row with gaps. `responses` holds their y, NaN where there is none."""
    starts, size = layout.logits.starts, len(state.precision)
    room = _Room(
        np.zeros(starts[-1]), np.zeros(starts[-1]), np.zeros(size), np.zeros(size),
        np.zeros(size), np.zeros(size), np.zeros((size, size)),
    )  # fmt: skip
    for i in range(len(responses)):
        row, y = state.rows[i], responses[i]
        first, last = layout.gap_starts[i], layout.gap_starts[i + 1]
        split = first
        while split < last and layout.gap_places[split] < len(starts) - 1:
            split += 1
        if not math.isnan(y):
            open_row(columns, fits, row, y)

        for gap in range(first, split):
            # Where the levels lie far apart in a missing number, neither can move alone.
            j = layout.gap_places[gap]
            carried = layout.gap_places[split : last if rng.random() < 0.5 else split]
            total = _weigh_levels(starts, state, columns, fits, row, y, j, carried, room)
            _set_level(starts, state.slopes, row, j, categorical(room.weights, total, rng), carried)

        # All the numbers at once, and then one alone, in case the response pins the others.
        for turn in range(min(last - split, 2)):
            single = split + int(rng.random() * (last - split))
            places = layout.gap_places[single if turn else split : single + 1 if turn else last]
            for j in range(len(places)):
                room.noise[j] = rng.standard_normal()
            _lay_ellipse(starts, state, row, places, room)
            floor = log_likelihood(columns, fits, row, y) + math.log(1.0 - rng.random())
            angle = 2.0 * math.pi * rng.random()
            low, high = angle - 2.0 * math.pi, angle
            for shrinks in range(_MOST_SHRINKS + 1):
                _turn(row, places, angle if shrinks < _MOST_SHRINKS else 0.0, room)
                if log_likelihood(columns, fits, row, y) >= floor:
                    break
                low, high = (angle, high) if angle < 0.0 else (low, angle)
                angle = low + (high - low) * rng.random()

        if not math.isnan(y):
            close_row(columns, fits, row, y)
