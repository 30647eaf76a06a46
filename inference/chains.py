"""Runs Markov chains in short tasks, until they are precise enough, in bounded memory."""

import copy
import math
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.running.runner import Runner

DEFAULT_DRAWS = 1000
MAX_THIN = 64
"""With twice the default draws, this caps a chain at 128,000 sweeps."""
STORED_VALUES = 12_000_000
"""A variable that would hold more numbers than this is kept at a stride."""
TASK_SECONDS = 0.2


class Sampler(Protocol):
    """A Markov chain whose results do not depend on how its run is cut into calls."""

    @property
    def start(self) -> Callable[[np.random.Generator], Any]:
        """Returns a chain's first state."""

    def advance(
        self, state: Any, draws: int, thin: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Change the state by `draws * thin` sweeps, and return one record per `thin`."""


@dataclass(frozen=True)
class Budget:
    """How long to sample: `draws` per chain or, if that is None, until within `tolerance`."""

    draws: int | None = None
    tune: int = 500
    chains: int = 4
    tolerance: float = 0.005


def _stride_for(size: int, budget: Budget) -> int:
    """Return the stride at which to keep a record of `size` numbers a draw."""
    most = budget.draws or 2 * DEFAULT_DRAWS
    return max(min(math.ceil(size * most * budget.chains / STORED_VALUES), most // 8), 1)


class _Task(NamedTuple):
    sampler: Sampler
    state: Any
    rng: np.random.Generator
    draws: int
    thin: int
    copies: bool


def _advance(task: _Task) -> tuple[Any, np.random.Generator, dict[str, Floats], float]:
    # Copies keep the task pure, so that an executor may run it again after losing a worker.
    state, rng = copy.deepcopy((task.state, task.rng)) if task.copies else (task.state, task.rng)
    began = time.perf_counter()
    records = task.sampler.advance(state, task.draws, task.thin, rng)
    return state, rng, records, time.perf_counter() - began


class Chains:
    """Tuned chains and their draws so far.

    Parameters
    ----------
    averaged
        Records that are means over the sweeps since the draw before. Thinning averages them too,
        so that no sweep is lost to an estimate.
    bulky
        Groups of records that may be kept at a stride s: at the draws s - 1, 2 s - 1, ...
    states
        Where to go on from, in place of new starts.
    """

    def __init__(
        self,
        sampler: Sampler,
        budget: Budget,
        runner: Runner,
        rng: np.random.Generator,
        averaged: Collection[str] = (),
        bulky: Collection[Collection[str]] = (),
        states: list[Any] | None = None,
    ) -> None:
        self.sampler, self.budget, self.runner = sampler, budget, runner
        self.averaged, self.bulky = averaged, bulky
        self._rngs = rng.spawn(budget.chains)
        # A start may share arrays with others, and a chain changes its own in place.
        self.states = [copy.deepcopy(own) for own in states or map(sampler.start, self._rngs)]
        self.length, self.thin = 0, 1
        self.strides: dict[str, int] = {}
        self._kept: dict[str, Floats] = {}
        self._sweeps_per_task = 1.0
        self._run("Tuning", budget.tune, keep=False)

    def sample(
        self,
        error: Callable[["Chains"], float] | None = None,
        first: int = DEFAULT_DRAWS,
        most: int = 2 * DEFAULT_DRAWS,
        most_thin: int = MAX_THIN,
    ) -> None:
        """Take the budget's draws or, if it names none, go on until `error` is within tolerance.

        This is the one stopping rule. An error falls as the square root of the draws. So after the
        `first`, the chains grow by the square of its excess, and at most double. At `most` draws
        they are thinned by half, until they are `most_thin` sweeps apart.
        """
        self._run("Sampling", self.budget.draws or first)
        while self.budget.draws is None and error is not None:
            excess = error(self) / self.budget.tolerance
            if excess <= 1 or (self.length >= most and self.thin >= most_thin):
                return
            if self.length >= most:
                self._halve()
            # Aim past the tolerance, so that the run rarely stops on a lucky low estimate.
            limit = most * max(most_thin // self.thin, 1)
            needed = math.ceil(min(limit, 1.2 * self.length * excess**2))
            self.runner.stage("Refining", needed, done=self.length)
            self._extend(min(needed, 2 * self.length, most) - self.length)

    def __getitem__(self, name: str) -> Floats:
        """Return one record's draws, shaped (chain, draw, ...)."""
        return self._kept[name]

    def draws(self) -> dict[str, Floats]:
        """Return every record's draws."""
        return dict(self._kept)

    def _run(self, label: str, draws: int, keep: bool = True) -> None:
        self.runner.stage(label, draws)
        self._extend(draws, keep)

    def _extend(self, draws: int, keep: bool = True) -> None:
        """Let the chains take turns, with no pause in which a core waits for all of them."""
        chains, goal = len(self.states), self.length + draws
        begun: deque[tuple[int, int, int]] = deque()

        def tasks() -> Iterator[_Task]:
            start = self.length
            while start < goal:
                count = min(goal - start, max(int(self._sweeps_per_task / self.thin), 1))
                for chain in range(chains):
                    begun.append((chain, start, count))
                    own = self.states[chain], self._rngs[chain]
                    yield _Task(self.sampler, *own, count, self.thin, self.runner.may_repeat)
                start += count

        for state, rng, records, seconds in self.runner.map(_advance, tasks(), lag=chains):
            chain, start, count = begun.popleft()
            self.states[chain], self._rngs[chain] = state, rng
            self._sweeps_per_task = count * self.thin * min(TASK_SECONDS / (seconds + 1e-9), 50)
            if keep:
                self._store(records, chain, start, start + count, goal)
            self.runner.advance(count / chains)
        if keep:
            self.length = goal

    def _store(
        self, records: dict[str, Floats], chain: int, start: int, stop: int, goal: int
    ) -> None:
        """Keep one chain's draws from `start` to `stop`, making room for `goal` at once."""
        for group in () if self._kept else self.bulky:
            stride = _stride_for(sum(records[name][0].size for name in group), self.budget)
            self.strides |= dict.fromkeys(group if stride > 1 else (), stride)
        for name, values in records.items():
            stride = self.strides.get(name, 1)
            if name not in self._kept or self[name].shape[1] < goal // stride:
                shape = len(self.states), goal // stride, *values.shape[1:]
                grown = np.empty(shape, values.dtype)
                grown[:, : self.length // stride] = self._kept.get(name, 0)
                self._kept[name] = grown
            kept = values[(-start - 1) % stride :: stride]
            self[name][chain, start // stride : stop // stride] = kept

    def _halve(self) -> None:
        for name, values in self.draws().items():
            halved = values[:, 1::2].copy()
            if name in self.averaged:
                halved = (halved + values[:, ::2]) / 2
            self._kept[name] = halved
        self.length //= 2
        self.thin *= 2
