"""Runs an imputer's chains: first a pilot, then draws far enough apart to be nearly independent."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.chains import Budget, Chains, Sampler
from missbma.inference.numerics import mixing
from missbma.inference.running.runner import Runner

CHAINS = 4
AUTOCORRELATION = 0.1
"""The most that the slowest watched quantity may keep from one imputation to the next."""
_DOUBLINGS = 4
_SETTLED_R_HAT = 1.03


class Imputed(NamedTuple):
    """The result of a run.

    Attributes
    ----------
    draws
        Records shaped (chain, draw, ...), with a single chain unless `CHAINS` divides m.
    thin
        The sweeps between imputations.
    trace
        The pilot's first watched quantity, by chain, sweep and incomplete column.
    r_hat, ess
        By incomplete column: the pilot's worst R-hat, and the number of independent imputations
        that its slowest autocorrelation makes the m worth.
    """

    draws: dict[str, Floats]
    thin: int
    trace: Floats
    r_hat: Floats
    ess: Floats


@dataclass(frozen=True)
class _Pilot:
    """A sampler that keeps only the record `watched`."""

    sampler: Sampler

    def start(self, rng: np.random.Generator) -> Any:
        return self.sampler.start(rng)

    def advance(
        self, state: Any, draws: int, thin: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        return {"watched": self.sampler.advance(state, draws, thin, rng)["watched"]}


def _memory(pilot: Chains) -> tuple[Floats, Floats, Floats]:
    """Return the watched draws, and by column their worst R-hat and autocorrelation time."""
    watched = pilot["watched"][:, pilot.length // 3 :]
    time = np.maximum(CHAINS * watched.shape[1] / mixing.ess(watched).min(axis=1), 1.0)
    return watched, mixing.r_hat(watched).max(axis=1), time


def _unsettled(pilot: Chains) -> float:
    watched, r_hat, time = _memory(pilot)
    return 0 if r_hat.max() <= _SETTLED_R_HAT and watched.shape[1] >= 10 * time.max() else math.inf


def run_imputer(
    sampler: Sampler, m: int, sweeps: int, runner: Runner, rng: np.random.Generator
) -> Imputed:
    """Draw `m` imputations after a pilot of at least `sweeps` sweeps a chain.

    The sampler records `watched`, shaped (draw, incomplete column, quantity). The pilot doubles,
    forgetting its first third, until the chains agree and it is long beside their memory.
    """
    pilot = Chains(_Pilot(sampler), Budget(None, 0, CHAINS), runner, rng)
    pilot.sample(_unsettled, sweeps, sweeps * 2**_DOUBLINGS, most_thin=1)
    watched, r_hat, time = _memory(pilot)

    # This is the autocorrelation of the autoregression that has the same autocorrelation time.
    rho = (time - 1) / (time + 1)
    needed = math.log(AUTOCORRELATION) / math.log(max(rho.max(), AUTOCORRELATION))
    thin = min(math.ceil(needed), sweeps)
    chains = Chains(sampler, Budget(math.ceil(m / CHAINS), 0, CHAINS), runner, rng)
    chains.states, chains.thin = pilot.states, thin
    chains.sample()
    draws = {name: values for name, values in chains.draws().items() if name != "watched"}
    if m % CHAINS:
        draws = {name: np.concatenate(list(values))[None, :m] for name, values in draws.items()}
    ess = np.maximum(m * (1 - rho**thin) / (1 + rho**thin), min(m, CHAINS))
    return Imputed(draws, thin, watched[..., 0].copy(), r_hat, ess)
