"""Finds the terms that predict some responses perfectly, so that only a prior bounds them."""

import numpy as np

from missbma.inference.arrays import Bools
from missbma.inference.numerics.dependencies import has_full_rank
from missbma.inference.responses.laws.outcome import Likelihood
from missbma.inference.running.tasks import checkpoint
from missbma.inference.search.space import column_mask
from missbma.inference.selection.families.regression import FamilyRegression

_MOST_TERMS = 100


def separating_columns(regression: FamilyRegression, best: Bools, inclusion: np.ndarray) -> Bools:
    """Mark the table's columns whose estimates are infinite, in the rows that have them.

    Each of the most probable terms is tried with its parents, and then the `best` model.
    """
    data, space = regression.data, regression.space
    marked = np.zeros(data.width, bool)
    if not regression.outcome.law.may_separate:
        return marked
    models = [np.zeros(space.terms, bool)]
    for term in np.sort(np.argsort(-inclusion)[:_MOST_TERMS]):
        models.append(np.isin(range(space.terms), [term, *space.parents[term]]))
    for model in [*models, best]:
        used = np.append(np.ones(data.k0, bool), column_mask(space, model))
        if used.sum() > 1 and not (marked & used)[data.k0 :].any():
            marked[used] |= _diverging(regression, used)
    return marked


def _diverging(regression: FamilyRegression, used: Bools) -> Bools:
    checkpoint()
    data, whole = regression.data, regression.outcome
    x = data.table[:, : data.width][:, used]
    rows = data.responded & ~np.isnan(x).any(axis=1)
    outcome, x = whole.take(rows).merged(x[rows])
    lost = len(np.unique(outcome.y)) < min(len(np.unique(whole.y[data.responded])), 2)
    if lost or not has_full_rank(x[:, 1:], data.singular):
        return np.zeros(x.shape[1], bool)
    mode = Likelihood(outcome).maximize(x)
    return mode.diverging & (np.arange(x.shape[1]) > 0)
