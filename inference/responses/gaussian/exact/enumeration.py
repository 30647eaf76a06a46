"""The exact posterior over all Gaussian models of complete data.

Any response can be enumerated by fitting each batch of models afresh. This one earns a walk of its
own: a model costs O(1) when it is reached by eliminating one column from its parent, and 16 are
scored in each vector operation, which together are some hundred times faster.

References
----------
Furnival and Wilson (1974), Regressions by leaps and bounds.
"""

from dataclasses import replace

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.errors import Unsolvable
from missbma.inference.priors.scores import ScoreTable
from missbma.inference.responses.gaussian.exact.plan import MAX_TERMS, branches, indicators
from missbma.inference.responses.gaussian.exact.subtree import Task, run
from missbma.inference.running.runner import Runner
from missbma.inference.search.enumeration import KEPT_MODELS, ModelAverage, average_batches
from missbma.inference.search.space import ModelSpace


def enumerate_models(
    gram: Floats,
    space: ModelSpace,
    table: ScoreTable,
    runner: Runner,
    rng: np.random.Generator,
    *,
    draws: int,
    keep: int = KEPT_MODELS,
) -> ModelAverage:
    """Sum over every model of a space, in memory that does not grow with their number.

    `gram` covers the free columns and then y, given the columns of every model. It is scaled so
    that y'y = 1, and so that a pivot below `space.singular` marks a redundant column. The moments
    are those of the free coefficients, on that scale.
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
    cost = sum(branch.cost for branch in branches(space))
    whole = average_batches(run, tasks, cost, runner, rng, keep)
    best = whole.best | {"model": indicators(whole.best["model"], p)}
    return replace(whole, best=best, sampled=indicators(whole.sampled, p))
