"""Checks a design and its priors, and reduces them to the arrays that inference works on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError, listing
from missbma.data.formula.dot import UnusableColumns
from missbma.data.formula.syntax import Formula
from missbma.diagnostics.imputation.convergence import never_together
from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.model import CovariateModel
from missbma.inference.covariates.normal_law import safe_prior
from missbma.inference.numerics.dependencies import NEGLIGIBLE, dependencies
from missbma.inference.priors.scores import flat_table
from missbma.inference.regression import Regression
from missbma.inference.responses.laws.outcome import Outcome
from missbma.inference.search.space import ModelSpace
from missbma.inference.table import Standardised
from missbma.models.covariates import (
    check_prior,
    covariate_model,
    drawing_responses,
    plan_imputation,
)
from missbma.models.families.selectable import SELECTABLE, is_gaussian
from missbma.models.linear import responses
from missbma.models.linear.terms import Terms
from missbma.models.priors.base import Dimensions, GPrior, Prior
from missbma.models.priors.model_priors import ModelPrior
from missbma.models.priors.names import require_joint_model
from missbma.models.priors.saved import name_and_arguments
from missbma.models.standardising import column_dependencies, require_distinct_powers, standardise

EXACT_FIT = 1e-13
_NAMED_DEPENDENCIES = 10


class ExactResponse(DataError):
    """The response is an exact linear function of some of the table's `columns`, by position."""

    def __init__(self, columns: Ints) -> None:
        super().__init__(columns)
        self.columns = columns

    def __str__(self) -> str:
        return _no_noise("the covariates")


def _no_noise(columns: str) -> str:
    return (
        f"the response is an exact linear function of {columns}, so there is no error variance to "
        "estimate. Remove the columns that it was computed from."
    )


@dataclass(frozen=True)
class Specification:
    """A regression, with the prior as bound to it and what the summary must say about it.

    `priors` is what a saved fit holds in place of the regression.
    """

    terms: Terms
    prior: Prior
    regression: Regression
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    priors: dict[str, Any]


def specify(
    design: Design,
    terms: Terms,
    prior: Prior,
    model_prior: ModelPrior,
    max_size: int | None,
    covariate_prior: str,
    after_response: bool = True,
    weighs_drawn_responses: bool = True,
    family: Any = None,
) -> Specification:
    """Raise `DataError` for anything that cannot be fitted.

    Auxiliary columns are modelled `after_response`, or else among the covariates. Without a
    `family` the response is Gaussian.
    """
    always, free = terms.columns(terms.always), terms.columns(terms.free)
    _require_observed(design)
    require_distinct_powers(design)
    (data, outcome), n = response_table(design, family, always, free), responses.sample_size(design)
    if after_response:
        data = drawing_responses(design, data, weighs_drawn_responses and prior.defines_joint_model)
    if n < data.k0 + 3:
        raise DataError(
            f"too few rows: {n} have a response, and {data.k0 + 3} are needed for the "
            "intercept, the terms in every model and the error variance."
        )
    # Poisson's counts have no dispersion to estimate, so their model may be saturated.
    most = min(n - (family != SELECTABLE["poisson"]), data.n)
    space = terms.space(model_prior, max_size, most - data.k0)
    space = replace(space, singular=data.singular)
    names = [str(name) for name in design.covariates.columns[data.order]]
    null_space, notes = _find_dependencies(design, data, names)
    if data.width > most:
        notes.append(
            f"Models with more than {most} columns leave no residual degree of freedom, "
            "and have prior probability 0."
        )

    check_prior(covariate_prior)
    modelled: dict[str, Any] = {"covariates": safe_prior(covariate_prior)}
    model: Any = partial(covariate_model, design, data, modelled["covariates"])
    doubts = never_together(design, auxiliary=False)
    if outcome.law.prior_unit() if outcome else design.spec.outcomes and not data.is_complete:
        with _naming_the_cause(design, data):
            _require_noise(data)
    if not data.is_complete:
        require_joint_model(prior)
        imputation = plan_imputation(design, data, covariate_prior, after_response)
        model, notes, doubts = imputation.model, [*notes, *imputation.notes], imputation.doubts
        modelled = {
            "covariates": imputation.model.parts.prior,
            "auxiliary_after_response": after_response,
            "draws_response": data.draws_response,
        }
        if isinstance(model, MixedModel):
            modelled["levels"] = model.variables.plan._asdict()
    elif after_response and drawing_responses(design, data, True).draws_response:
        notes.append("Rows without a response play no part here, nor do the auxiliary columns.")

    prior = prior.for_data(Dimensions(n, len(free), data.k0, space.max_columns))
    with _naming_the_cause(design, data):
        regression = tabulate_prior(data, space, prior, model, null_space)
    if outcome:
        regression = responses.with_outcome(regression, outcome, prior)
    limits = {"max_size": max_size, "max_columns": space.max_columns}
    weights = {
        "log_weight_by_size": space.log_size_weight,
        "log_weight_by_term": space.log_term_weight,
    }
    priors = {
        "coefficients": name_and_arguments(prior),
        "models": name_and_arguments(model_prior) | weights | limits,
        **modelled,
    }
    return Specification(terms, prior, regression, (*notes,), doubts, priors)


def response_table(
    design: Design, family: Any, always: Ints, free: Ints
) -> tuple[Standardised, Outcome | None]:
    """Standardise the table. Unless the response is Gaussian, state it for its family too."""
    data = standardise(design, always, free)
    if not design.spec.outcomes:  # A user's graph has the response, of whatever family.
        return replace(data, summaries=np.zeros((data.n, 0))), None
    if family is None or is_gaussian(family):
        return data, None
    outcome = responses.outcome_of(design, family)
    return responses.describing(data, outcome, len(design.spec.outcomes[0].levels or ())), outcome


def tabulate_prior(
    data: Standardised,
    space: ModelSpace,
    prior: Prior,
    covariates: CovariateModel | Callable[[], CovariateModel],
    null_space: Floats,
) -> Regression:
    """Complete a regression with the tables of its prior."""
    try:
        if isinstance(prior, GPrior):
            prior.check_normalised()
        scores = prior.score_table(least_residual(data)) if data.has_closed_form else flat_table(0)
        density = prior.g_density()
    except FloatingPointError as error:
        raise DataError(f"the prior {prior.describe()} cannot be used: {error}") from None
    return Regression(
        data, space, prior.dof, prior.fixed_g, density, scores, covariates, null_space
    )


def _require_observed(design: Design) -> None:
    unseen = design.covariates.columns[design.covariates.isna().all()]
    if len(unseen):
        raise DataError(
            f"no row has all that is needed for {listing(unseen, 5)}, so the data say nothing "
            "about it. Leave it out of the formula."
        )


def least_residual(data: Standardised, exact_fit: float = EXACT_FIT) -> float:
    """Return 1 - R^2 of the largest model, refusing a response that leaves no noise."""
    gram = data.free_gram
    if gram[-1, -1] > 0:
        if data.width >= data.n:
            return 0.0
        slopes = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], data.singular / data.width)[0]
        if (r := 1 - gram[-1, :-1] @ slopes / gram[-1, -1]) > exact_fit:
            return float(r)
    used = data.regression_columns(data.responded)[:, 1:]
    slopes = np.linalg.lstsq(used[:, :-1] - used[:, :-1].mean(axis=0), used[:, -1], rcond=None)[0]
    raise ExactResponse(np.flatnonzero(np.abs(slopes) > NEGLIGIBLE))


def _require_noise(data: Standardised) -> None:
    """Refuse an exact fit of the rows that show it: the gaps could be filled to extend it."""
    used = data.table[np.ix_(data.responded, np.r_[1 : data.width, -1])]
    for vector in dependencies(used, data.singular).T:
        if vector[-1]:
            raise ExactResponse(np.flatnonzero(np.abs(vector[:-1]) > NEGLIGIBLE))


@contextmanager
def _naming_the_cause(design: Design, data: Standardised) -> Iterator[None]:
    """Name the terms that give the response exactly and, under ``.``, a formula without them."""
    try:
        yield
    except ExactResponse as error:
        columns, spec = set(data.order[error.columns]), design.spec
        terms = [term for term in spec.terms if columns & set(term.columns)]
        cause = _no_noise(listing(term.name for term in terms) or "the covariates")
        formula, names = Formula(spec.formula), [str(name) for name in design.frame.columns]
        if (
            formula.has_dot
            and 0 < len(terms) < len(spec.terms)
            and all(t.name in names for t in terms)
        ):
            raise UnusableColumns(
                [cause], formula.without([t.name for t in terms], names)
            ) from None
        raise DataError(cause) from None


def _find_dependencies(
    design: Design, data: Standardised, names: list[str]
) -> tuple[Floats, list[str]]:
    """Return the null space of the free columns, given the forced ones, and notes that name it."""
    forced = data.k0 - 1
    vectors = column_dependencies(design, data, np.arange(1, data.width)).T
    groups = [np.flatnonzero(np.abs(vector) > NEGLIGIBLE) for vector in vectors]
    notes = []
    for group in groups:
        named = listing(names[j] for j in group)
        if len(group) == 1:
            raise DataError(
                f"column {named} is constant in the rows that have a response, so it can explain "
                "nothing. Leave it out of the formula, or merge that level with another."
            )
        if group[-1] < forced:
            raise DataError(f"the columns {named} in always= are collinear. Leave one of them out.")
        notes.append(f"{named} are collinear: a model with all of them has prior probability 0.")
    if len(notes) > _NAMED_DEPENDENCIES:
        notes[_NAMED_DEPENDENCIES:] = [f"So are {len(notes) - _NAMED_DEPENDENCIES} more sets."]
    return np.linalg.qr(vectors[:, forced:].T)[0], notes
