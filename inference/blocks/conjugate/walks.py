"""Many random-walk Metropolis chains on one kernel, in step with each other.

A proposal adds scale * root @ u, with u uniform on a unit cube about 0. Any symmetric u would do,
and this is the cheapest to draw.
"""

import math
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.blocks.conjugate.kernel import Kernel
from missbma.inference.blocks.conjugate.lanes.base import Lanes
from missbma.inference.numerics import compiled, simd
from missbma.inference.numerics.structs import State

_ACCEPTANCE = 0.25


class Walks:
    """`points` and `heights` have a column for each chain."""

    def __init__(self, kernel: Kernel, starts: Floats) -> None:
        self.kernel, self.points, self.heights = kernel, starts.T.copy(), kernel(starts)

    def step(self, root: Floats, scale: float, rng: np.random.Generator) -> float:
        """Try one move in each chain, and return the share that were accepted."""
        trial = self.points + scale * root @ (rng.random(self.points.shape) - 0.5)
        there = self.kernel(trial.T)
        moved = there + rng.exponential(size=len(there)) > self.heights
        self.points[:, moved], self.heights[moved] = trial[:, moved], there[moved]
        return float(moved.mean())


class LaneWalks(State):
    """`Walks` on a compiled kernel. The chains must fill whole vectors."""

    lanes: Lanes
    points: Floats
    heights: Floats
    noise: Floats

    @classmethod
    def of(cls, lanes: Lanes, starts: Floats) -> "LaneWalks":
        """Start a chain at each row."""
        noise = np.zeros((starts.shape[1] + 1, simd.WIDTH))
        return cls(lanes, starts.T.copy(), lanes.log(starts)[None], noise)

    def step(self, root: Floats, scale: float, rng: np.random.Generator) -> float:
        """As in `Walks`."""
        points, noise, room = self.points, self.noise, self.lanes.room
        size, count, accepted = len(points), points.shape[1], 0.0
        for first in range(0, count, simd.WIDTH):
            for lane in range(simd.WIDTH):
                for j in range(size):
                    noise[j, lane] = scale * (rng.random() - 0.5)
                noise[size, lane] = rng.standard_exponential()
            for j in range(size):
                trial = simd.load(points, j, first)
                for i in range(size):
                    trial = trial + root[j, i] * simd.load(noise, i, 0)
                simd.store(room, j, 0, trial)
            there, here = self.lanes.heights(), simd.load(self.heights, 0, first)
            moved = there + simd.load(noise, size, 0) > here
            simd.store(self.heights, 0, first, simd.where(moved, there, here))
            for j in range(size):
                kept = simd.where(moved, simd.load(room, j, 0), simd.load(points, j, first))
                simd.store(points, j, first, kept)
            accepted += simd.total(simd.where(moved, 1.0, 0.0))
        return accepted / count


def start_walks(kernel: Kernel, starts: Floats) -> Walks | LaneWalks:
    """Start a chain at each row."""
    return LaneWalks.of(kernel.lanes, starts) if kernel.lanes else Walks(kernel, starts)


@compiled.kernel
def walk(walks: Any, root: Floats, scale: float, tuning: bool, rng: np.random.Generator) -> float:
    """Take a step for each coordinate. Return the scale, which changes while `tuning`."""
    for _ in range(len(root)):
        accepted = walks.step(root, scale, rng)
        if tuning:
            scale *= math.exp(accepted - _ACCEPTANCE)
    return scale
