"""The subset that a chain is at, and the rules by which it may change."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import inlined
from missbma.inference.numerics.linalg import add_scaled
from missbma.inference.numerics.structs import Constants, State
from missbma.inference.parts import Scores, Search
from missbma.inference.search.space import IMPOSSIBLE, ModelSpace, model_space


class SubsetTrace(Constants):
    """By draw. `inclusion` is averaged over its sweeps."""

    gamma: Ints
    inclusion: Floats
    log_evidence: Floats


class Subset(Search, State):
    """A search that stays where it starts, and the base of those that move.

    Attributes
    ----------
    gamma, inclusion
        By term: its indicator, and its latest conditional probability.
    size, columns, log_term_weight
        Over the included terms: their number, that of their columns, and their prior weight.
    log_evidence
        The latest log of the sum over models of prior weight times score, if the search finds it.
    """

    space: ModelSpace
    gamma: Ints
    inclusion: Floats
    size: int
    columns: int
    log_term_weight: float
    log_evidence: float

    @classmethod
    def at(cls, space: ModelSpace, gamma: Ints, *further: Any) -> Any:
        """Start at a model. Terms that break a rule of the space leave it in the first sweep."""
        weights = space.log_size_weight.copy()
        smallest = int(np.isfinite(weights).argmax())
        # A chain that starts too small must be able to grow into the prior's support.
        weights[:smallest] = IMPOSSIBLE * np.arange(smallest, 0, -1)
        space, gamma = replace(space, log_size_weight=weights), np.array(gamma, np.int8)
        return cls(space, gamma, np.zeros(len(gamma)), 0, 0, 0.0, math.nan, *further)

    @classmethod
    def of_no_terms(cls) -> "Subset":
        """Return the search for a sweep that selects nothing."""
        return cls.at(model_space([], np.zeros(1), 0), np.zeros(0, int))

    def update(self, scores: Scores, rng: np.random.Generator) -> None:
        self.load(scores)

    def load(self, scores: Scores) -> None:
        """Bring the scores to `gamma` afresh, dropping any term that breaks a rule."""
        scores.clear()
        self.size, self.columns, self.log_term_weight = 0, 0, 0.0
        for term in range(len(self.gamma)):
            if self.gamma[term]:
                self.gamma[term] = 0
                self.add(scores, term)

    @inlined
    def add(self, scores: Scores, term: int) -> bool:
        """Add a term, unless it lacks a parent, or the model would be too large or singular."""
        space, columns = self.space, self.columns + self.space.width(term)
        if columns > space.max_columns or space.log_size_weight[self.size + 1] == -math.inf:
            return False
        if not (space.has_parents(term, self.gamma) and scores.add(term)):
            return False
        self.gamma[term] = 1
        self.size, self.columns = self.size + 1, columns
        self.log_term_weight += space.log_term_weight[term]
        return True

    @inlined
    def remove(self, scores: Scores, term: int) -> None:
        """Take out a term that no other needs."""
        scores.remove(term)
        self.gamma[term] = 0
        self.size, self.columns = self.size - 1, self.columns - self.space.width(term)
        self.log_term_weight -= self.space.log_term_weight[term]

    @inlined
    def log_posterior(self, scores: Scores) -> float:
        """Return the model's log prior weight plus its log score."""
        return self.space.log_size_weight[self.size] + self.log_term_weight + scores.log_score()

    def empty_trace(self, draws: int) -> SubsetTrace:
        shape = draws, len(self.gamma)
        return SubsetTrace(np.zeros(shape, np.int8), np.zeros(shape), np.zeros(draws))

    def record(self, trace: SubsetTrace, draw: int, share: float) -> None:
        add_scaled(trace.inclusion[draw], share, self.inclusion)
        trace.log_evidence[draw] = self.log_evidence
        for term in range(len(self.gamma)):
            trace.gamma[draw, term] = self.gamma[term]


def scattered_start(terms: int, rng: np.random.Generator) -> Ints:
    """Pick a small random model, so that chains start apart."""
    return (rng.random(terms) * max(terms, 10) < 5).astype(np.int8)
