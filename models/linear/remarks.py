"""What a report says of the response: how it was read, and any reasons for doubt."""

from typing import Any

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import listing
from missbma.data.roles import names_the_event
from missbma.diagnostics.convergence import unmixed_parameters
from missbma.inference.regression import Regression
from missbma.inference.selection.families.regression import FamilyRegression
from missbma.inference.selection.families.separation import separating_columns
from missbma.inference.selection.misfit import dependence_on_response, lack_of_fit
from missbma.inference.selection.result import ModelPosterior
from missbma.models.families.selectable import RATIOS, is_built_in, is_gaussian
from missbma.models.linear.responses import sample_size

LAPLACE = (
    "AIC and BIC only approximate a posterior over models. Within each model, Laplace's "
    "approximation stands in for the posterior: sds, intervals and predictions take the parameters "
    "as normal about their maximum likelihood estimates."
)
_TWO_VALUED = (
    "The response has only two values, and is fitted as Gaussian. For its probability use "
    "BMA(formula, data, family='logit')."
)
_MISFIT = (
    "The regression misfits (its residuals show a curve), and whether a row has gaps depends on "
    "its response. Together these can bias the slopes, even of complete columns. Transform the "
    "response or add powers and interactions, and compare with the chained imputations of "
    "model.sensitivity()."
)
_MANY_ROWS, _EVIDENT = 0.05, 0.01
NOT_SURVEY_WEIGHTS = (
    "These are not survey weights: with sampling weights the probabilities and intervals would "
    "be too confident."
)


def facts(design: Design, family: Any) -> dict[str, str]:
    """Say how the response and the rows are read."""
    roles, outcome = design.roles, design.spec.outcomes[0]
    levels, said = outcome.levels or (), [family.name]
    if roles.event:
        events = np.nansum(roles.events(design.frame)[design.responded])
        said.append(f"{events:,.0f} events, where {roles.event} is {roles.event_levels[1]!r}")
    elif roles.failures:
        said.append(f"{outcome.name} counts the successes, in {sample_size(design):,} trials")
    elif family.thresholds:
        said.append(" < ".join(map(str, levels)))
    elif levels:
        said.append(f"the success is {outcome.name} = {levels[1]!r}, against {levels[0]!r}")
    if is_built_in(family) and family.name in RATIOS:
        said.append(f"coefficients are log {RATIOS[family.name]} ratios")
    shown = {} if is_gaussian(family) else {"Family": "; ".join(said)}
    named = {"Offset": roles.offset, "Weights": roles.weights, "Frequency": roles.frequency}
    return shown | {role: text for role, text in named.items() if text}


def notes(design: Design, family: Any) -> list[str]:
    """Say what weights and frequencies mean, and if another family would suit the response."""
    weights = "The weights are taken as relative precisions, and scaled to a mean of 1."
    frequency = "Each row counts as often as its frequency says, and is left out if that is 0."
    said = [weights] * bool(design.roles.weights) + [frequency] * bool(design.roles.frequency)
    two = is_gaussian(family) and len(np.unique(design.y[design.responded])) == 2
    return [" ".join([*said, NOT_SURVEY_WEIGHTS])] * bool(said) + [_TWO_VALUED] * two


def doubts(design: Design, regression: FamilyRegression, posterior: ModelPosterior) -> list[str]:
    """Gather the reasons to doubt a fit that lie in its response."""
    levels, guessed = design.roles.event_levels, []
    if levels and isinstance(levels[0], str) and not names_the_event(*levels):
        guessed = [
            f"The labels do not say which is the event, and {levels[1]!r} was taken. Say which, as "
            f"in Surv(time, {design.roles.event} == {levels[1]!r})."
        ]
    return (
        guessed
        + _separation(design, regression, posterior)
        + _conflict(design, regression, posterior)
    )


def misfit(design: Design, regression: Regression, posterior: ModelPosterior) -> list[str]:
    """Warn if the regression misfits, and the gaps depend on the response."""
    data, gaps = regression.data, design.formula_gaps[design.responded]
    if "x_missing" not in posterior.draws or gaps.any(axis=1).mean() < _MANY_ROWS:
        return []
    table = data.table[data.responded, : data.width]
    known = table[:, ~np.isnan(table).any(axis=0)]
    if dependence_on_response(gaps, known, data.responses[data.responded]) > _EVIDENT:
        return []
    if unmixed_parameters(design.spec.columns, posterior.draws):
        return []  # Chains that have not settled misfit too.
    return [_MISFIT] * (lack_of_fit(regression, posterior) < _EVIDENT)


def _conflict(design: Design, regression: FamilyRegression, posterior: ModelPosterior) -> list[str]:
    """Warn if the prior is so much narrower than the effects that null terms take up the misfit."""
    if regression.g is None or "sigma" in posterior.draws:
        return []
    whole = design.responded & ~np.isnan(design.x).any(axis=1)
    x = (
        design.x[whole]
        if whole.sum() > 10
        else np.where(np.isnan(design.x), np.nanmean(design.x, axis=0), design.x)
    )
    free = np.sort(regression.data.order[regression.data.k0 - 1 : regression.data.width - 1])
    spread = np.std(x[:, free] @ posterior.coefficients.mean[1:][free])
    in_prior_sds = spread * np.sqrt(regression.n / (regression.g * regression.prior_unit))
    if in_prior_sds < max(5 + np.sqrt(posterior.draws["model_size"].mean()), np.sqrt(regression.g)):
        return []
    return [
        f"The effects lie {in_prior_sds:,.0f} standard deviations out in the prior, as happens "
        "with large counts. It shrinks them by more than their own error, and null terms can then "
        "look certain. Let the data choose g, with prior='hyper-g/n'."
    ]


def _separation(
    design: Design, regression: FamilyRegression, posterior: ModelPosterior
) -> list[str]:
    """Warn of the columns whose size the data do not bound."""
    marked = separating_columns(regression, posterior.ranking.gamma[0], posterior.inclusion.prob)
    names = [
        design.spec.columns[j] for j in sorted(regression.data.order[: len(marked) - 1][marked[1:]])
    ]
    if not names:
        return []
    if regression.penalty is not None:
        then = (
            "Those models are weighed by their likelihood's supremum, but their coefficients are "
            "infinite: ignore those estimates and the intervals of predictions, or use the "
            "default prior."
        )
    elif regression.g is None:
        then = (
            "Under a heavy-tailed mixture of g such a coefficient has no posterior mean, so ignore "
            "its mean and sd. Use a fixed g, such as the default prior."
        )
    else:
        then = "The answers are finite, but the prior alone bounds how large that effect is."
    return [
        f"Separation: in the rows that have {listing(names, 8)}, some responses are predicted "
        f"perfectly. {then}"
    ]
