"""A Markov chain over subsets, for any response.

Each sweep redraws every indicator given the others, then proposes to move each interaction
together with its parents, then proposes swaps. The indicators' conditional probabilities are what
the Rao-Blackwell estimate averages.

References
----------
George and McCulloch (1997), Approaches for Bayesian variable selection.
Ghosh and Clyde (2011), Rao-Blackwellization for Bayesian variable selection and model averaging.
"""

import math
from typing import Self

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.parts import Scores
from missbma.inference.search.space import ModelSpace
from missbma.inference.search.subset import Subset


class Moves(Subset):
    """Gibbs and Metropolis-Hastings moves, each of which flips a few terms in turn.

    Attributes
    ----------
    neighbours
        Row i holds the cumulative probabilities of the term proposed in exchange for term i.
        Without rows, there are no swaps.
    flips, flipped
        The terms that a proposal flips, and how many of them it has flipped.
    current, proposed
        The log posterior before and after those flips.
    """

    neighbours: Floats
    flips: Ints
    flipped: int = 0
    current: float = 0.0
    proposed: float = 0.0

    @classmethod
    def start(cls, space: ModelSpace, gamma: Ints, neighbours: Floats) -> Self:
        """Start at a model."""
        return cls.at(space, gamma, neighbours, np.zeros(space.terms + 1, np.int64))

    def update(self, scores: Scores, rng: np.random.Generator) -> None:
        self.load(scores)
        self.current, terms = self.log_posterior(scores), len(self.gamma)
        for term in range(terms):
            self.inclusion[term] = self._redraw(scores, term, rng.random())
        for term in range(terms if self.space.parents.shape[1] else 0):
            self._move_with_parents(scores, term, rng)
        # A swap keeps the size, so their number may depend on it.
        for _ in range(self.size if len(self.neighbours) else 0):
            self._swap(scores, rng)

    def flip_several(self, scores: Scores, rng: np.random.Generator) -> None:
        """Propose to flip a few terms, neighbours in the formula or any, for priors that tie them.

        The scores must be at the present model.
        """
        self.current, terms = self.log_posterior(scores), len(self.gamma)
        for _ in range(terms if terms > 1 else 0):
            count = min(1 + rng.geometric(0.6), terms)
            run = (rng.integers(terms) + np.arange(count)) % terms
            self.flips[:count] = rng.permutation(run if rng.random() < 0.5 else terms)[:count]
            self.settle(scores, self.propose(scores, count) > -rng.standard_exponential())

    def propose(self, scores: Scores, count: int) -> float:
        """Make the first `count` flips, and return the gain in log posterior."""
        flipped = 0
        while flipped < count and self._flip(scores, self.flips[flipped]):
            flipped += 1
        self.flipped = flipped
        self.proposed = self.log_posterior(scores) if flipped == count else -math.inf
        return self.proposed - self.current

    def settle(self, scores: Scores, accepted: bool) -> None:
        """Keep the proposal, or undo it."""
        if accepted:
            self.current = self.proposed
            return
        for i in range(self.flipped - 1, -1, -1):
            if not self._flip(scores, self.flips[i]):  # At the edge of singularity, by rounding.
                self.current = self.log_posterior(scores)

    def _flip(self, scores: Scores, term: int) -> bool:
        if not self.gamma[term]:
            return self.add(scores, term)
        if self.space.has_children(term, self.gamma):
            return False
        self.remove(scores, term)
        return True

    def _redraw(self, scores: Scores, term: int, uniform: float) -> float:
        """Draw one indicator given the others, and return its conditional probability."""
        included, self.flips[0] = self.gamma[term] == 1, term
        log_odds = self.propose(scores, 1) * (-1.0 if included else 1.0)
        probability = 1.0 / (1.0 + math.exp(-log_odds)) if log_odds > -700.0 else 0.0
        self.settle(scores, (uniform < probability) != included)
        return probability

    def _move_with_parents(self, scores: Scores, term: int, rng: np.random.Generator) -> None:
        """Propose to add an interaction with the parents it lacks, or to drop it with some.

        Single flips could reach a strong interaction only after its weak parents had all entered
        by chance. A coin decides whether each parent leaves.
        """
        included, parents = self.gamma[term] == 1, self.space.parents[term]
        count, log_coins = int(included), 0.0
        self.flips[0] = term
        for i in range(len(parents)):
            parent = parents[len(parents) - 1 - i if included else i]
            if parent >= 0:
                log_coins += math.log(2.0) if included else -math.log(2.0)
                if rng.random() < 0.5 if included else self.gamma[parent] == 0:
                    self.flips[count] = parent
                    count += 1
        if not included:
            self.flips[count] = term
            count += 1
        if count > 1:
            gain = self.propose(scores, count) + log_coins
            self.settle(scores, gain > math.log(1.0 - rng.random()))

    def _swap(self, scores: Scores, rng: np.random.Generator) -> None:
        """Propose to exchange a random term of the model for a neighbour."""
        leaving, passed = -1, int(rng.random() * self.size)
        while passed >= 0 and leaving < len(self.gamma) - 1:
            leaving += 1
            passed -= self.gamma[leaving]
        entering, uniform = 0, rng.random()
        while entering < len(self.gamma) - 1 and self.neighbours[leaving, entering] <= uniform:
            entering += 1
        if not self.gamma[entering]:
            self.flips[0], self.flips[1] = leaving, entering
            back = self._chance(entering, leaving) / self._chance(leaving, entering)
            self.settle(scores, self.propose(scores, 2) > math.log((1.0 - rng.random()) / back))

    def _chance(self, leaving: int, entering: int) -> float:
        below = self.neighbours[leaving, entering - 1] if entering else 0.0
        return self.neighbours[leaving, entering] - below


def correlated_neighbours(space: ModelSpace, free_columns: Floats) -> Floats:
    """Propose swaps mostly between correlated terms, which single flips connect worst."""
    if not space.terms:
        return np.zeros((0, 0))
    x, starts = np.nan_to_num(free_columns), space.starts[:-1]
    products = x.T @ x
    norms = np.sqrt(np.maximum(np.diag(products), 1.0))
    closeness = (products / np.outer(norms, norms)) ** 4
    closeness = np.maximum.reduceat(np.maximum.reduceat(closeness, starts), starts, axis=1)
    np.fill_diagonal(closeness, 0.0)
    cumulative = np.cumsum(closeness + 0.01 / space.terms, axis=1)
    return cumulative / cumulative[:, -1:]
