"""Puts the parts together for a response of any family."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.parts import Covariates, NoGaps
from missbma.inference.responses.expanded.by_row import FamilyRows
from missbma.inference.responses.expanded.expansion import Expansion
from missbma.inference.responses.expanded.prior import SubsetPrior, forced_precision
from missbma.inference.responses.expanded.response import FamilyResponse, Tuning
from missbma.inference.responses.expanded.rows import Rows
from missbma.inference.responses.laws.base import PRIOR_UNIT
from missbma.inference.responses.laws.callback import passing_errors_on
from missbma.inference.responses.weighting import Weighting
from missbma.inference.search.moves import Moves
from missbma.inference.search.space import IMPOSSIBLE, column_mask
from missbma.inference.selection.families.regression import FamilyRegression
from missbma.inference.selection.families.separation import small_separated_groups
from missbma.inference.selection.restricted import TUNE
from missbma.inference.selection.sampler import SearchPlan, start_with_gaps
from missbma.inference.sweep import Chain, Draws, Sweeps

_MOST_ANCHORED = 100
_RIDGE = 1e-8
_ROWS_A_COLUMN, _ALMOST_NOTHING = 5, 1e-3


@dataclass(frozen=True)
class FamilySweeps(Sweeps):
    """Sweeps that may call a user's family."""

    def advance(self, state: Chain, draws: int, thin: int, rng: np.random.Generator) -> Draws:
        with passing_errors_on():
            return super().advance(state, draws, thin, rng)


def family_sampler(regression: FamilyRegression, plan: SearchPlan) -> Sweeps:
    """Sample the model, its parameters and any gaps, on the user's scale."""
    return _sweeps(regression, plan, True, small_separated_groups(regression))


def within_models(regression: FamilyRegression) -> Callable[[Bools], Sweeps]:
    """Return what makes any one model's sampler.

    A prior holds the search at that model, which saves compiling another.
    """
    beyond = small_separated_groups(regression)

    def held_at(model: Bools) -> Sweeps:
        space = replace(regression.space, log_term_weight=np.where(model, -IMPOSSIBLE, IMPOSSIBLE))
        plan = SearchPlan(Moves, space, np.zeros((0, 0)), TUNE, model)
        return _sweeps(regression, plan, False, beyond)

    return held_at


def _sweeps(regression: FamilyRegression, plan: SearchPlan, cells: bool, beyond: Floats) -> Sweeps:
    anchor = _first_anchor(regression, plan.first_model)
    start = partial(_start, regression, plan, cells, anchor, beyond)
    return FamilySweeps(start, partial(_for_user, regression))


def _first_anchor(regression: FamilyRegression, model: Bools | None) -> Floats:
    """Return a posterior mode of the coefficients and the law's parameters.

    In a wide table only the columns that look best on their own take part. Where the complete rows
    are enough, the others hardly count: with means in their gaps they flatten the slopes, and a
    response as sharp as large counts then fills the gaps so as to keep them flat. A family
    with a dispersion needs them all, so that it starts wide enough for its unfilled gaps.
    """
    data, c, k0 = regression.data, regression.prior_unit, regression.data.k0
    lacking = np.isnan(data.table[:, : data.width]).any(axis=1) & data.responded
    is_enough = data.n - lacking.sum() >= _ROWS_A_COLUMN * data.width
    if lacking.any() and is_enough and not len(regression.outcome.law.parameters):
        weight = regression.outcome.weight * np.where(lacking, _ALMOST_NOTHING, 1.0)
        regression = replace(regression, outcome=replace(regression.outcome, weight=weight))
    likelihood, (outcome, x) = regression.likelihood(), regression.answered
    free = np.arange(k0, data.width)
    if model is not None:
        free = free[column_mask(regression.space, model)]
    elif len(free) > (most := min(int(regression.n) // 4, _MOST_ANCHORED)):
        free = free[np.argsort(-np.abs(likelihood.null_derivatives()[0] @ x[:, free]))[:most]]
    columns, share = np.append(np.arange(k0), free), outcome.weight / outcome.weight.sum()
    centred = x[:, columns] - share @ x[:, columns]
    precision = (centred.T * share) @ centred * regression.n / (regression.g or regression.n)
    precision[:k0] = precision[:, :k0] = 0.0
    precision[:k0, :k0] = forced_precision(data)
    precision += np.diag(_RIDGE * (columns > 0))
    mode = likelihood.maximize(x[:, columns], None, precision / c, regression.n > 2 * len(columns))
    anchor = np.append(np.zeros(data.width), mode.point[len(columns) :])
    anchor[columns] = mode.point[: len(columns)]
    likelihood.law.set(anchor[data.width :])
    if regression.g and (variance := likelihood.law.ask(PRIOR_UNIT)):
        # Where c is sigma^2, the prior's sum of squares widens sigma, as it does Zellner's.
        squares = anchor[columns] @ precision @ anchor[columns]
        anchor[data.width] += np.log1p(squares / (regression.n * variance)) / 2
    return anchor


def _start(
    regression: FamilyRegression,
    plan: SearchPlan,
    cells: bool,
    mode: Floats,
    beyond: Floats,
    rng: np.random.Generator,
) -> Chain:
    data, (anchor, parameters) = regression.data, np.split(mode.copy(), [regression.data.width])
    covariates: Covariates
    if data.is_complete:
        plain = data.regression_columns(data.responded)
        covariates, search, jumps = NoGaps.of(plain.T @ plain), plan.start(rng), None
    else:
        covariates, search, jumps = start_with_gaps(regression, plan, cells, rng)
    places, outcome = covariates.table.places, regression.outcome.take(slice(None))
    outcome.law.set(parameters)
    rows, c = Rows.of(outcome, data, places), outcome.law.ask(PRIOR_UNIT) or regression.prior_unit
    if outcome.time is not None:
        rows.risk.log_likelihood(rows.y, rows.weight, rows.offset + anchor @ rows.x)
        rows.risk.draw_hazards(rows.shift, rng)
        rows.shift[:] += rows.offset
    prior = SubsetPrior.of(regression, regression.n, c, Weighting.of(data, places))
    if regression.g is None:
        # Under too small a g, the first sweep would drop the strongest terms.
        effects = anchor[data.k0 :] @ rows.x[data.k0 :]
        variance = float(np.cov(effects, aweights=rows.weight, ddof=0))
        prior.g = max(prior.g, regression.n * variance / c)
    prior.forced[0, 0] = c * (outcome.time is not None)
    most, steps = data.k0 + plan.space.max_columns + 1, np.full(len(parameters), regression.n**-0.5)
    response = FamilyResponse(
        plan.space.starts,
        anchor.copy(),
        rows,
        prior,
        Expansion.of(anchor, beyond, most, len(rows.y), plan.space.singular),
        FamilyRows.of(rows, data),
        Tuning.of(plan.tune, data.width, steps),
    )
    return Chain(response, covariates, search, jumps)


def _for_user(regression: FamilyRegression, draws: Draws) -> Draws:
    others = dict(draws)
    g, named = (
        others.pop("g"),
        regression.named(others.pop("coefficients"), others.pop("parameters")),
    )
    named["expected"] = regression.coefficients_to_user(others.pop("expected"))
    if "thresholds" in named:
        named["expected"][..., 0] = 0.0
    if regression.g is None:
        named |= {"g": g, "shrinkage": g / (1 + g)}
    if regression.data.is_complete:
        return named | others
    return regression.covariates.draws_for_user(regression.data, named | others)
