"""Reads and checks the response of a selection, and states it for the arrays' layer."""

from dataclasses import replace
from typing import Any

import numpy as np

from missbma.data.columns import Columns
from missbma.data.design import Design
from missbma.data.errors import DataError
from missbma.data.roles import Roles
from missbma.inference.arrays import Bools, Floats
from missbma.inference.regression import Regression
from missbma.inference.responses.laws.outcome import Outcome
from missbma.inference.selection.families.regression import FamilyRegression
from missbma.inference.table import Standardised
from missbma.models.families.design import check_response
from missbma.models.families.selectable import is_built_in, is_gaussian, row_law
from missbma.models.priors.base import Prior
from missbma.models.priors.fixed import InformationCriterion
from missbma.models.priors.mixtures import PEP


def check_form(family: Any, roles: Roles) -> None:
    """Refuse a left side that does not go with the family."""
    if roles.event and family.name != "cox":
        raise DataError(f"Surv(time, event) needs family='cox', not {family.name!r}.")
    if is_built_in(family) and family.name == "cox" and not roles.event:
        raise DataError("the cox family needs Surv(time, event) on the left of '~'.")
    if roles.failures and family.response != "binary":
        raise DataError(
            f"cbind(successes, failures) needs family='logit' or 'probit', not {family.name!r}."
        )


def checked(design: Design, family: Any) -> Design:
    """Refuse a response that the family cannot take, and choose how gaps are to be filled."""
    roles, outcome, y = design.roles, design.spec.outcomes[0], design.y[design.responded]
    if len(design.spec.outcomes) > 1:
        raise DataError(f"the {family.name} family takes one response. For a sum write I(a + b).")
    if not roles.failures:
        check_response(design, family, Columns(design.frame))
    if roles.event:
        _require_events(roles, y, roles.events(design.frame)[design.responded] == 1)
    if roles.failures and y.sum() in (0, roles.trials(design.frame)[design.responded].sum()):
        raise DataError(f"there are no {'failures' if y.sum() else 'successes'} in any row.")
    if outcome.levels and (absent := set(range(len(outcome.levels))) - set(y.astype(int))):
        raise DataError(f"no row has {outcome.name!r} at {outcome.levels[min(absent)]!r}.")
    if family.name == "student" and 3 * np.unique(y, return_counts=True)[1].max() >= 2 * len(y):
        raise DataError(
            f"two thirds or more of {outcome.name!r} are one value, which a t distribution would "
            "fit with a scale of 0. Use a family for levels or counts."
        )
    helped = design.spec.has_later_columns
    unanswered = helped and not design.responded.all()
    if unanswered and (roles.response or not (is_built_in(family) or outcome.levels)):
        raise DataError(
            f"the response is missing in {Columns(design.frame).rows(~design.responded)}. With "
            "auxiliary= it would have to be imputed, which this kind of response cannot be. Leave "
            "out those rows, or auxiliary=."
        )
    return replace(design, by_row=helped and (bool(roles.weights) or not is_gaussian(family)))


def _require_events(roles: Roles, time: Floats, event: Bools) -> None:
    if not event.any():
        raise DataError(
            f"there are no events: {roles.event!r} is {roles.event_levels[0]!r}, which stands for "
            "censoring, in every row with a time. Check its coding."
        )
    if (time >= time[event].min()).sum() < 2:
        raise DataError(
            "the only event comes when no other row is at risk, so it compares nothing."
        )


def check_prior(family: Any, prior: Prior) -> None:
    """Refuse the priors that only the linear model has."""
    linear = isinstance(prior, PEP) or not prior.defines_joint_model
    if linear and not (is_gaussian(family) or isinstance(prior, InformationCriterion)):
        raise DataError(
            f"the prior {prior.describe()!r} is derived for a Gaussian response, so the "
            f"{family.name} family cannot take it. Use 'unit-information', FixedG, a mixture such "
            "as 'hyper-g/n', or for complete data 'aic' or 'bic'."
        )


def sample_size(design: Design) -> int:
    """Count the rows with a response, or their trials."""
    return int(design.roles.trials(design.frame)[design.responded].sum())


def outcome_of(design: Design, family: Any) -> Outcome:
    """State the response for its family's law."""
    roles, law, weights = design.roles, row_law(family, design), design.weights()
    trials, ones = (
        np.where(design.responded, roles.trials(design.frame), 1.0),
        np.ones(len(weights)),
    )
    factor, weight = (weights, ones) if law.weights_are_precisions else (ones, weights * trials)
    if roles.event:
        events = np.where(design.responded, roles.events(design.frame), np.nan)
        return Outcome(law, events, factor, weight, design.offset - design.offset_origin, design.y)
    return Outcome(law, design.y / trials, factor, weight, design.offset)


def describing(data: Standardised, outcome: Outcome, levels: int) -> Standardised:
    """Put in the table what auxiliary columns are to be regressed on, and the rows' weights in V.

    That is y, with its dummies if it has `levels`. A survival time gives the event, and the event
    less the Nelson-Aalen hazard at its time.
    """
    y, seen = outcome.y.copy(), data.responded
    summaries = np.where(seen[:, None], y[:, None] == np.arange(1, levels - 1), np.nan)
    if outcome.time is not None:
        answered = outcome.take(seen)
        risk, summaries = answered.risk_sets(), outcome.y[:, None][:, : int(np.nanmin(y) == 0)]
        y[seen] -= risk.expected(answered.y, answered.weight, 0 * answered.y) / answered.weight
    center, scale, weights = np.nanmean(y), np.nanstd(y) or 1.0, outcome.factor * outcome.weight
    return replace(
        data,
        table=np.column_stack([data.table[:, :-1], (y - center) / scale]),
        center=np.append(data.center[:-1], center),
        scale=np.append(data.scale[:-1], scale),
        weights=weights / weights[seen].mean() if np.ptp(weights) else None,
        summaries=summaries,
    )


def with_outcome(regression: Regression, outcome: Outcome, prior: Prior) -> FamilyRegression:
    """Extend a regression to a family."""
    n, penalty = prior.dimensions.n, None
    if isinstance(prior, InformationCriterion):
        counted = n if outcome.time is None else np.nansum(outcome.y)
        penalty = 1.0 if prior.name == "aic" else float(np.log(counted) / 2)
    return FamilyRegression(**vars(regression), outcome=outcome, n=n, penalty=penalty)
