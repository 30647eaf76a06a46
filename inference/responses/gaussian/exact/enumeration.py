"""The exact posterior over all models, merged from subtrees in a fixed order."""

from dataclasses import dataclass

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.errors import Unsolvable
from missbma.inference.priors.scores import ScoreTable
from missbma.inference.responses.gaussian.exact.plan import MAX_TERMS, branches, indicators
from missbma.inference.responses.gaussian.exact.subtree import Part, Task, run
from missbma.inference.running.runner import Runner
from missbma.inference.search.space import ModelSpace


@dataclass(frozen=True)
class Enumeration:
    """The exact posterior, on the scale of the Gram matrix.

    Attributes
    ----------
    log_evidence
        Log of the sum of prior weight times Bayes factor.
    log_included, log_excluded
        Log probabilities by term. Both stay accurate however small they are.
    size_prob
        For 0 to p terms.
    top_gamma, top_prob
        The best models, best first.
    mean, second
        E[beta] and E[beta beta'] over the free columns.
    sampled
        Independent draws of the model, by draw and term.
    """

    log_evidence: float
    log_included: Floats
    log_excluded: Floats
    size_prob: Floats
    top_gamma: Bools
    top_prob: Floats
    mean: Floats
    second: Floats
    sampled: Bools


def enumerate_models(
    gram: Floats,
    space: ModelSpace,
    table: ScoreTable,
    runner: Runner,
    rng: np.random.Generator,
    *,
    draws: int,
    keep: int = 1000,
) -> Enumeration:
    """Sum over every model of a space, in memory that does not grow with their number.

    `gram` covers the free columns and then y, given the columns of every model. It is scaled so
    that y'y = 1, and so that a pivot below `SINGULAR` marks a redundant column.
    """
    p, gram = len(space.log_term_weight), np.asarray(gram, dtype=float)
    if p > MAX_TERMS:
        raise Unsolvable(f"enumeration takes at most {MAX_TERMS} terms, not {p}.")
    if gram.shape != (space.starts[-1] + 1,) * 2 or not np.isfinite(gram).all():
        raise ValueError("the Gram matrix must be finite, and cover the free columns and y.")
    if len(table.dof) <= space.max_columns:
        raise ValueError(f"the score table must reach {space.max_columns} columns.")

    entropy = rng.integers(2**63, size=2).tolist()
    tasks = (
        Task(gram, space, table, branch, draws, keep, np.random.SeedSequence([*entropy, number]))
        for number, branch in enumerate(branches(space))
    )
    runner.stage("Enumerating models", sum(branch.cost for branch in branches(space)))
    whole = None
    for part, cost in runner.map(run, tasks):
        if part is not None:
            whole = part if whole is None else _merge(whole, part, rng)
        runner.advance(cost)
    if whole is None:
        raise Unsolvable("no model has positive prior probability.")

    best = np.lexsort((whole.best_models, -whole.best_log_weights))[:keep]
    best = best[np.isfinite(whole.best_log_weights[best])]
    log_odds = whole.log_included - whole.log_excluded
    return Enumeration(
        log_evidence=whole.log_mass,
        log_included=-np.logaddexp(0, -log_odds),
        log_excluded=-np.logaddexp(0, log_odds),
        size_prob=whole.size_prob,
        top_gamma=indicators(whole.best_models[best], p),
        top_prob=np.exp(np.minimum(whole.best_log_weights[best] - whole.log_mass, 0)),
        mean=whole.mean,
        second=whole.second,
        sampled=indicators(whole.sampled, p),
    )


def _merge(a: Part, b: Part, rng: np.random.Generator) -> Part:
    """Mix the posteriors of two disjoint sets of models."""
    gap = b.log_mass - a.log_mass
    share_a, share_b = np.exp(-np.logaddexp(0, [gap, -gap]))
    scores = np.concatenate([a.best_log_weights, b.best_log_weights])
    models = np.concatenate([a.best_models, b.best_models])
    best = np.lexsort((models, -scores))[: len(a.best_models)]
    return Part(
        log_mass=float(np.logaddexp(a.log_mass, b.log_mass)),
        log_included=np.logaddexp(a.log_included, b.log_included),
        log_excluded=np.logaddexp(a.log_excluded, b.log_excluded),
        size_prob=share_a * a.size_prob + share_b * b.size_prob,
        mean=share_a * a.mean + share_b * b.mean,
        second=share_a * a.second + share_b * b.second,
        best_log_weights=scores[best],
        best_models=models[best],
        sampled=np.where(rng.random(len(a.sampled)) < share_b, b.sampled, a.sampled),
    )
