"""A search that scores every subset in each sweep, and draws one.

It serves small spaces with gaps, where the scores change from sweep to sweep: its conditional
probabilities have far less variance than those of `Moves`. Scores that never change are summed
once, by `enumeration`, which unlike this keeps nothing for each model.
"""

import math
from typing import Self

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics import fastmath
from missbma.inference.numerics.compiled import inlined
from missbma.inference.numerics.linalg import add_scaled
from missbma.inference.numerics.variates import categorical
from missbma.inference.parts import Scores
from missbma.inference.search.space import ModelSpace
from missbma.inference.search.subset import Subset

BATCHES = 32


class AllModels(Subset):
    """Models are numbered so that the bits of a number are the model's terms.

    Attributes
    ----------
    tally
        By batch of sweeps and by model, the sum of its conditional probabilities.
    sweeps, batch_length
        How many sweeps the tally holds, counting up to 0 while tuning; and how many a batch does.
    """

    weights: Floats
    tally: Floats
    sweeps: int
    batch_length: int = 1

    @classmethod
    def start(cls, space: ModelSpace, tune: int) -> Self:
        """Start a tally that leaves out the first `tune` sweeps."""
        weights, tally = np.zeros(2**space.terms), np.zeros((BATCHES, 2**space.terms))
        return cls.at(space, np.zeros(space.terms, int), weights, tally, -tune)

    def update(self, scores: Scores, rng: np.random.Generator) -> None:
        weights, total = self.weights, 0.0
        largest = self._score_all(scores.nested())
        for model in range(len(weights)):
            weights[model] = fastmath.exp(weights[model] - largest)
            total += weights[model]
        self.log_evidence = largest + math.log(total)
        self._add_to_tally(1.0 / total)
        chosen = categorical(weights, total, rng)
        # Folding the upper half onto the lower sums out the last term.
        for term in range(len(self.gamma) - 1, -1, -1):
            without, within = weights[: 1 << term], weights[1 << term :]
            included = excluded = 0.0
            for model in range(len(without)):
                included += within[model]
                excluded += without[model]
                without[model] += within[model]
            self.inclusion[term] = included / (included + excluded)
            self.gamma[term] = chosen >> term & 1
        self.load(scores)

    def _score_all(self, scores: Scores) -> float:
        """Write every model's log weight, depth first, and return the largest."""
        weights, gamma, terms = self.weights, self.gamma, len(self.gamma)
        for model in range(len(weights)):
            weights[model] = -math.inf
        for term in range(terms):
            gamma[term] = 0
        scores.clear()
        self.size, self.columns, self.log_term_weight = 0, 0, 0.0
        largest = weights[0] = self.log_posterior(scores)
        model = term = 0
        while term < terms or model:
            if term == terms:
                term = _last_term(gamma)
                self.remove(scores, term)
                model ^= 1 << term
            elif self.add(scores, term):
                model |= 1 << term
                weights[model] = self.log_posterior(scores)
                largest = max(largest, weights[model])
            term += 1
        return largest

    def _add_to_tally(self, factor: float) -> None:
        """Add to the current batch; when the batches are full, merge them in pairs."""
        tally = self.tally
        if self.sweeps == len(tally) * self.batch_length:
            for batch in range(len(tally)):
                for model in range(tally.shape[1]):
                    merges = 2 * batch < len(tally)
                    tally[batch, model] = (
                        tally[2 * batch, model] + tally[2 * batch + 1, model] if merges else 0.0
                    )
            self.batch_length *= 2
        if self.sweeps >= 0:
            add_scaled(tally[self.sweeps // self.batch_length], factor, self.weights)
        self.sweeps += 1


@inlined
def _last_term(gamma: Ints) -> int:
    term = len(gamma) - 1
    while not gamma[term]:
        term -= 1
    return term
