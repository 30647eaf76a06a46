"""Finds the terms that predict some responses perfectly, so that only a prior bounds them."""

from collections.abc import Iterable

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.numerics.dependencies import has_full_rank
from missbma.inference.responses.laws.outcome import Likelihood
from missbma.inference.running.tasks import checkpoint
from missbma.inference.search.space import column_mask
from missbma.inference.selection.families.regression import FamilyRegression
from missbma.inference.selection.families.subsets import Subsets

_MOST_TERMS = 100
_NEGLIGIBLE = 0.01
_DECISIVE = 10.0
"""Separated rows with more information than this under the null model make their term certain."""
_FAR = 20.0


def separating_columns(regression: FamilyRegression, best: Bools, inclusion: Floats) -> Bools:
    """Mark the table's columns whose estimates are infinite, in the rows that have them.

    Each of the most probable terms is tried with its parents, and then the `best` model.
    """
    k0, marked = regression.data.k0, np.zeros(regression.data.width, bool)
    likely = np.sort(np.argsort(-inclusion)[:_MOST_TERMS])
    models = np.array([best & False, *_with_parents(regression, likely), best])
    # A criterion has compiled the quicker fit, which needs a complete table.
    known = None if regression.penalty is None else _escapes(regression, models)
    for i, columns in enumerate(column_mask(regression.space, models)):
        if not (marked[k0:] & columns).any():
            steps = np.abs((_escape(regression, models[i]) if known is None else known[i])[1:])
            marked[1:] |= steps > _NEGLIGIBLE * steps.max(initial=0)
    return marked


def small_separated_groups(regression: FamilyRegression) -> Floats:
    """Return a step in the coefficients that takes only such groups' rows far toward certainty.

    Their term is in doubt, and yet its coefficient reaches as far as the prior does. An expansion
    that kept those rows' curvature would be much too narrow.
    """
    data, (_, x) = regression.data, regression.answered
    grouping = np.array([len(np.unique(column)) <= 3 for column in x.T[data.k0 :]], bool)
    terms = np.searchsorted(regression.space.starts, np.flatnonzero(grouping), side="right") - 1
    total = np.zeros(data.width)
    for model in _with_parents(regression, np.unique(terms)[:_MOST_TERMS]):
        if not (step := _escape(regression, model)).any():
            continue
        change = np.abs(
            x @ step - (np.median(x @ step) if regression.outcome.time is not None else 0)
        )
        moved, information = change > _NEGLIGIBLE * change.max(), regression.null_information
        if information[moved].sum() < min(_DECISIVE, information.sum() / 2):
            total += step * _FAR / np.median(change[moved])
    return total


def _with_parents(regression: FamilyRegression, terms: Iterable[int]) -> list[Bools]:
    every, parents = np.arange(regression.space.terms), regression.space.parents
    return [(every == term) | (every == parents[term, :, None]).any(axis=0) for term in terms]


def _escapes(regression: FamilyRegression, models: Bools) -> Floats:
    """Do what `_escape` does for many models of a complete table."""
    batches = Subsets.for_models(regression, models).in_batches(models)
    return np.concatenate([modes.escapes[:, : regression.data.width] for _, modes in batches])


def _escape(regression: FamilyRegression, model: Bools) -> Floats:
    """Return a direction in which a model's likelihood rises for ever, or zeros."""
    data, whole, direction = regression.data, regression.outcome, np.zeros(regression.data.width)
    used = np.append(np.ones(data.k0, bool), column_mask(regression.space, model))
    if not whole.law.may_separate or used.sum() == 1:
        return direction
    checkpoint()
    x = data.table[:, np.flatnonzero(used)]
    rows = data.responded & ~np.isnan(x).any(axis=1)
    outcome, x = whole.take(rows).merged(x[rows])
    varied = len(np.unique(outcome.y)) >= min(len(np.unique(whole.y[data.responded])), 2)
    if varied and outcome.y.any() and has_full_rank(x[:, 1:], data.singular):
        direction[used] = Likelihood(outcome).maximize(x).escape
    return direction
