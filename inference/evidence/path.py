"""The ratio of two normalising constants, by bridges along a path of posteriors between them.

It needs only the part of the density that changes along the path. So any model of the covariates
will do, even one whose gaps cannot be integrated out.

A pilot adds rungs wherever neighbours overlap too little, and estimates each ratio c. With l the
log of the next rung's density over this one's, a second run then estimates each log ratio as

    c + log mean_here expit(l - c) - log mean_there expit(c - l)

References
----------
Gelman and Meng (1998), Simulating normalizing constants: from importance sampling to bridge
sampling to path sampling.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import expit

from missbma.inference.arrays import Floats
from missbma.inference.chains import DEFAULT_DRAWS, Budget, Chains
from missbma.inference.evidence.bridge import Constant, balance
from missbma.inference.numerics import mixing
from missbma.inference.running.runner import Runner
from missbma.inference.sweep import Chain, Draws, Sweeps

MOST_RUNGS = 100
_PILOT = 100
_OVERLAP = 0.25
"""Two equal densities have 1/2. About here a rung more costs as much as it saves."""


class Rung(NamedTuple):
    """A `place` on the path, and what its pilot showed."""

    place: Any
    summary: Any


class Path(Protocol):
    """Posteriors that differ in the response alone."""

    @property
    def ends(self) -> list[Any]:
        """The places to begin with: from the wanted posterior to the one that it is measured by."""

    def start(self, place: Any, rng: np.random.Generator) -> Chain:
        """Start a chain at a place."""

    def summary(self, place: Any, draws: Draws) -> Any:
        """Describe a pilot, whose chains are joined along the first axis."""

    def between(self, upper: Rung, lower: Rung, top: Rung) -> Any:
        """Return a place between two rungs."""

    def log_ratios(self, here: Rung, others: list[Rung], draws: Draws) -> list[Floats]:
        """Return, by draw of one rung, the log of each other's density over its own."""


class _Pilot(NamedTuple):
    rung: Rung
    draws: Draws
    states: list[Chain]


@dataclass(frozen=True)
class _Terms:
    """Reduces a rung's draws to the terms of its bridges, given their rough log ratios."""

    path: Path
    rung: Rung
    neighbours: list[Rung]
    guesses: Floats
    kept: tuple[str, ...]

    def __call__(self, draws: Draws) -> Draws:
        logs = self.path.log_ratios(self.rung, self.neighbours, draws)
        ratios = np.reshape(logs, (len(logs), len(draws["sigma"]))).T
        return {"terms": expit(ratios - self.guesses)} | {name: draws[name] for name in self.kept}


def follow(
    path: Path, budget: Budget, most: int, runner: Runner, rng: np.random.Generator
) -> tuple[Constant, Chains, float]:
    """Return the log ratio of the ends' constants, the first one's chains, and the worst R-hat."""
    pilots, guesses = _lay_rungs(path, budget, runner, rng)
    rungs, reductions = [pilot.rung for pilot in pilots], []
    for i, rung in enumerate(rungs):
        near = [j for j in (i - 1, i + 1) if 0 <= j < len(rungs)]
        own = np.array([guesses[i] if j > i else -guesses[j] for j in near])
        kept = ("coefficients", "sigma") * (i == 0)
        reductions.append(_Terms(path, rung, [rungs[j] for j in near], own, kept))
    # A run of the least total length gives each rung a variance in proportion to its pilot's error.
    rough = np.array(
        [
            _error(terms(pilot.draws)["terms"].reshape(budget.chains, _PILOT, len(terms.guesses)))
            for terms, pilot in zip(reductions, pilots, strict=True)
        ]
    )
    shares, runs = np.sqrt((rough + 1e-9) / (rough + 1e-9).sum()), []
    for i, (terms, pilot) in enumerate(zip(reductions, pilots, strict=True)):
        own_budget = replace(budget, tune=0, tolerance=budget.tolerance * shares[i])
        chains = Chains(
            Sweeps(partial(path.start, terms.rung.place), terms),
            own_budget,
            runner,
            rng,
            states=pilot.states,
        )
        first = DEFAULT_DRAWS if i == 0 else 4 * _PILOT
        chains.sample(lambda run: _error(run["terms"]), first, most, most_thin=1)
        runs.append(chains)
    means = [np.log(run["terms"].mean(axis=(0, 1))) for run in runs]
    log = -sum(
        c + upper[-1] - lower[0] for c, (upper, lower) in zip(guesses, pairwise(means), strict=True)
    )
    error = np.linalg.norm([_error(run["terms"]) for run in runs])
    r_hat = max(mixing.r_hat(run["terms"]).max(initial=1) for run in runs)
    return Constant(float(log), float(error)), runs[0], float(r_hat)


def _error(terms: Floats) -> float:
    """Return what a rung's draws add to the error. Its two bridges count with opposite signs."""
    relative = terms / terms.mean(axis=(0, 1))
    return float(mixing.mcse(relative @ np.array([1.0, -1.0])[: terms.shape[-1]]))


def _lay_rungs(
    path: Path, budget: Budget, runner: Runner, rng: np.random.Generator
) -> tuple[list[_Pilot], list[float]]:
    """Also return the log of each rung's constant over that of the one before."""

    def pilot(place: Any) -> _Pilot:
        chains = Chains(
            Sweeps(partial(path.start, place)), replace(budget, draws=_PILOT), runner, rng
        )
        chains.sample()
        draws = {name: np.concatenate(x) for name, x in chains.draws().items()}
        return _Pilot(Rung(place, path.summary(place, draws)), draws, chains.states)

    done, guesses = [pilot(path.ends[0])], []
    waiting = [pilot(place) for place in path.ends[1:]]
    while waiting:
        upper, lower = done[-1], waiting[-1]
        (down,) = path.log_ratios(upper.rung, [lower.rung], upper.draws)
        (up,) = path.log_ratios(lower.rung, [upper.rung], lower.draws)
        guess = balance(-up, down, 0.0)
        if expit(down - guess).mean() < _OVERLAP and len(done) + len(waiting) < MOST_RUNGS:
            waiting.append(pilot(path.between(upper.rung, lower.rung, done[0].rung)))
        else:
            done.append(waiting.pop())
            guesses.append(guess)
    return done, guesses
