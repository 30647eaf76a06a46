"""A Markov chain over models: Gibbs sweeps through the terms, and swaps between them."""

import math
from dataclasses import dataclass

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.errors import Unsolvable
from missbma.inference.numerics.compiled import kernel
from missbma.inference.responses.robust.model import (
    Posteriors,
    Target,
    fit_model,
    log_weights,
    no_posteriors,
)


@dataclass(frozen=True)
class Search:
    """A sampler for `Chains`, whose state is the model."""

    target: Target

    def start(self, rng: np.random.Generator) -> Ints:
        """Grow a small random model that has prior mass, so that chains start apart."""
        allowed = np.isfinite(self.target.space.log_size_weight)
        sizes = np.flatnonzero(allowed)
        wanted = min(sizes[0] + rng.integers(6), sizes[-1])
        any_size = self.target.space._replace(log_size_weight=np.zeros(len(allowed)))
        relaxed, gamma = self.target._replace(space=any_size), np.zeros(len(allowed) - 1, np.int8)
        # The second pass, in order, reaches the terms that had to wait for their parents.
        for term in (*rng.permutation(len(gamma)), *range(len(gamma))):
            if gamma.sum() < wanted and not gamma[term]:
                gamma[term] = 1
                gamma[term] = np.isfinite(log_weights(relaxed, gamma[None])[0])
        if not allowed[gamma.sum()]:
            raise Unsolvable("found no model that the model prior allows. Allow smaller models.")
        return gamma

    def advance(
        self, state: Ints, draws: int, thin: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Run `draws * thin` sweeps, recording each term's probability given the others."""
        inclusion, gamma = np.zeros((draws, len(state))), np.zeros((draws, len(state)), np.int8)
        nothing = no_posteriors(self.target)
        for draw in range(draws):
            uniform = rng.random((thin, 4, len(state)))
            if self.target.space.parents.size:
                self._flip_families(state, rng)
            _sweeps(self.target, nothing, state, inclusion[draw], uniform)
            gamma[draw] = state
        return {"inclusion": inclusion / thin, "gamma": gamma}

    def _flip_families(self, gamma: Ints, rng: np.random.Generator) -> None:
        """Move each interaction together with parents, as `selection.moves.termwise` explains."""
        current = log_weights(self.target, gamma[None])[0]
        for term, row in enumerate(self.target.space.parents):
            parents, proposal = row[row >= 0], gamma.copy()
            moving = rng.random(len(parents)) < 0.5 if gamma[term] else gamma[parents] == 0
            if moving.any():
                proposal[[*parents[moving], term]] ^= 1
                coins = len(parents) * math.log(2) * (1 if gamma[term] else -1)
                weight = log_weights(self.target, proposal[None])[0]
                if weight - current + coins > -rng.exponential():
                    gamma[:], current = proposal, weight


@kernel
def _sweeps(
    target: Target, nothing: Posteriors, gamma: Ints, inclusion: Floats, uniform: Floats
) -> None:
    row = len(nothing.g)
    current = fit_model(target, gamma, nothing, row)
    for sweep in range(len(uniform)):
        flips, first, second, swaps = uniform[sweep]
        for term in range(len(gamma)):
            gamma[term] = 1 - gamma[term]
            flipped = fit_model(target, gamma, nothing, row)
            chance = 1 / (1 + math.exp(current - flipped))
            inclusion[term] += chance if gamma[term] else 1 / (1 + math.exp(flipped - current))
            if flips[term] < chance:
                current = flipped
            else:
                gamma[term] = 1 - gamma[term]

        # A swap keeps the size, so the proposal is symmetric and their number may depend on it.
        size = 0
        for term in range(len(gamma)):
            size += gamma[term]
        for i in range(min(size, len(gamma) - size)):
            leaving = _nth(gamma, True, int(first[i] * size))
            entering = _nth(gamma, False, int(second[i] * (len(gamma) - size)))
            gamma[leaving], gamma[entering] = 0, 1
            swapped = fit_model(target, gamma, nothing, row)
            if swaps[i] < math.exp(swapped - current):
                current = swapped
            else:
                gamma[leaving], gamma[entering] = 1, 0


@kernel
def _nth(gamma: Ints, included: bool, n: int) -> int:
    """Find the term that is number n, from 0, among those inside or outside the model."""
    term = -1
    while n >= 0:
        term += 1
        n -= (gamma[term] == 1) == included
    return term
