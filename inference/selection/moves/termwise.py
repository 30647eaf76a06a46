"""A Gibbs sweep over the terms, followed by flips of whole interactions and by swaps."""

import math

import numpy as np

from missbma.inference.arrays import Ints
from missbma.inference.numerics.compiled import kernel, leaf_kernel
from missbma.inference.priors.scores import log_bf
from missbma.inference.search.space import ModelSpace
from missbma.inference.selection.moves.factor import add_term, remove_term, residual
from missbma.inference.selection.moves.state import Regression, Target, Workspace


@leaf_kernel
def _count_included(relatives: Ints, term: int, gamma: Ints) -> tuple[int, int]:
    """Return how many of a term's relatives are in the model, and how many it has."""
    included = total = 0
    for i in range(relatives.shape[1]):
        if relatives[term, i] >= 0:
            included += gamma[relatives[term, i]]
            total += 1
    return included, total


@leaf_kernel
def _may_enter(space: ModelSpace, term: int, gamma: Ints) -> bool:
    included, total = _count_included(space.parents, term, gamma)
    return included == total


@leaf_kernel
def _may_leave(space: ModelSpace, term: int, gamma: Ints) -> bool:
    return _count_included(space.children, term, gamma)[0] == 0


@leaf_kernel
def load_model(space: ModelSpace, work: Workspace, gamma: Ints) -> None:
    """Factorise a model afresh, dropping any term that breaks a rule of the space."""
    work.counts[0] = work.counts[1] = 0
    for term in range(len(gamma)):
        if gamma[term] and not (_may_enter(space, term, gamma) and add_term(space, work, term)):
            gamma[term] = 0


@leaf_kernel
def _log_odds_of_last(target: Target, work: Workspace, term: int) -> float:
    """Return the log posterior odds of the model against itself without the term added last."""
    space, k, size = target.space, work.counts[0], work.counts[1]
    fewer = k - (space.starts[term + 1] - space.starts[term])
    odds = space.log_size_weight[size] - space.log_size_weight[size - 1]
    odds += space.log_term_weight[term]
    after, before = residual(work, k), residual(work, fewer)
    if len(work.grams) == 1:
        return odds + log_bf(target.scores, k, after) - log_bf(target.scores, fewer, before)
    for i in range(fewer, k):
        odds += math.log(work.lower[1, i, i] / work.lower[0, i, i])
    odds += work.log_column_weight[k] - work.log_column_weight[fewer]
    return odds - 0.5 * target.dof * math.log(after / before)


@leaf_kernel
def _update_term(target: Target, work: Workspace, gamma: Ints, term: int, uniform: float) -> float:
    """Draw one indicator given the others, and return its conditional probability."""
    space = target.space
    if gamma[term]:
        if not _may_leave(space, term, gamma):
            return 1.0
        remove_term(space, work, term)
        gamma[term] = 0
    if not (_may_enter(space, term, gamma) and add_term(space, work, term)):
        return 0.0
    probability = 1.0 / (1.0 + math.exp(-_log_odds_of_last(target, work, term)))
    if uniform < probability:
        gamma[term] = 1
    else:
        remove_term(space, work, term)
    return probability


@leaf_kernel
def _add_all(target: Target, work: Workspace, gamma: Ints, terms: Ints) -> float:
    """Add terms in order, and return the log odds that this gains; -inf if one cannot enter."""
    gain = 0.0
    for term in terms:
        if not (_may_enter(target.space, term, gamma) and add_term(target.space, work, term)):
            return -math.inf
        gamma[term] = 1
        gain += _log_odds_of_last(target, work, term)
    return gain


@leaf_kernel
def _remove_all(space: ModelSpace, work: Workspace, gamma: Ints, terms: Ints) -> bool:
    """Remove those of the terms that are in the model, last first, until one cannot leave."""
    for term in terms[::-1]:
        if gamma[term]:
            if not _may_leave(space, term, gamma):
                return False
            remove_term(space, work, term)
            gamma[term] = 0
    return True


@kernel
def _flip_family(
    target: Target, work: Workspace, gamma: Ints, term: int, family: Ints, rng: np.random.Generator
) -> None:
    """Propose to add an interaction with the parents it lacks, or to drop it with some of them.

    Single flips could reach a strong interaction only after its weak parents had all entered by
    chance. A coin decides whether each parent leaves. `family` is room for the terms that move.
    """
    space, inside, count = target.space, gamma[term] == 1, 0
    for parent in space.parents[term]:
        if parent >= 0 and (rng.random() < 0.5 if inside else not gamma[parent]):
            family[count] = parent
            count += 1
    if not count:
        return
    family[count], moving = term, family[: count + 1]
    if inside and not _remove_all(space, work, gamma, moving):
        for member in moving:
            if not gamma[member] and add_term(space, work, member):
                gamma[member] = 1
        return
    coins = _count_included(space.parents, term, gamma)[1] * math.log(2.0)
    odds, threshold = _add_all(target, work, gamma, moving) - coins, math.log(1.0 - rng.random())
    accepted = (-odds if inside else odds) > threshold
    # The family is now in the model, which is the proposal only if it was outside.
    if accepted == inside:
        _remove_all(space, work, gamma, moving)


@leaf_kernel
def _proposal_probability(target: Target, leaving: int, entering: int) -> float:
    below = target.neighbours[leaving, entering - 1] if entering else 0.0
    return target.neighbours[leaving, entering] - below


@leaf_kernel
def _swap(
    target: Target, work: Workspace, gamma: Ints, first: float, second: float, third: float
) -> None:
    """Propose to exchange a random term of the model for a neighbour, given three uniforms."""
    space = target.space
    leaving, passed = -1, int(first * work.counts[1])
    while passed >= 0:
        leaving += 1
        passed -= gamma[leaving]
    entering = 0
    while entering < len(gamma) - 1 and target.neighbours[leaving, entering] <= second:
        entering += 1
    if gamma[entering] or not _may_leave(space, leaving, gamma):
        return
    remove_term(space, work, leaving)
    gamma[leaving] = 0
    gain = -math.inf
    if _may_enter(space, entering, gamma) and add_term(space, work, entering):
        gain = _log_odds_of_last(target, work, entering)
        remove_term(space, work, entering)
    if not add_term(space, work, leaving):
        return
    gamma[leaving] = 1
    gain -= _log_odds_of_last(target, work, leaving)
    forth = _proposal_probability(target, leaving, entering)
    if third * forth < math.exp(gain) * _proposal_probability(target, entering, leaving):
        remove_term(space, work, leaving)
        add_term(space, work, entering)
        gamma[leaving], gamma[entering] = 0, 1


@kernel
def sweep_terms(
    target: Target, work: Workspace, regression: Regression, rng: np.random.Generator
) -> None:
    """Update every indicator, recording its conditional probability, then propose larger moves."""
    gamma, inclusion = regression.gamma, regression.inclusion
    load_model(target.space, work, gamma)
    for term in range(len(gamma)):
        inclusion[term] = _update_term(target, work, gamma, term, rng.random())
    if target.space.parents.size:
        family = np.zeros(target.space.parents.shape[1] + 1, np.int64)
        for term in range(len(gamma)):
            _flip_family(target, work, gamma, term, family, rng)
    # A swap keeps the size, so their number may depend on it.
    for _ in range(work.counts[1]):
        _swap(target, work, gamma, rng.random(), rng.random(), rng.random())
