"""Checks that the data can support the covariates' model, and picks it and its prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError, choose, listing
from missbma.diagnostics.imputation.convergence import never_together, not_applicable
from missbma.diagnostics.variables import base_variables
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.mixed.variables import BaseVariables
from missbma.inference.covariates.model import MAX_WIDE_COLUMNS, is_too_wide
from missbma.inference.covariates.normal_law import COVARIANCE_PRIORS, PROPER_PRIORS, NormalParts
from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.numerics.dependencies import SINGULAR
from missbma.inference.table import Standardised

MAX_LOGIT_COEFFICIENTS = 2000
FALSE_ALARMS = 0.01
"""How often `check_auxiliary` may doubt harmless columns."""


@dataclass(frozen=True)
class Imputation:
    """How a fit fills its gaps, and what its summary must say about that."""

    model: NormalModel | MixedModel
    notes: tuple[str, ...]
    doubts: tuple[str, ...]


def drawing_responses(design: Design, data: Standardised, joint_prior: bool) -> Standardised:
    """Let auxiliary columns that are modelled after y inform its gaps.

    Without a `joint_prior` only complete rows can be weighed, so that they must do.
    """
    auxiliary = design.base[:, [variable.follows_response for variable in design.spec.variables]]
    unseen = auxiliary[~data.responded]
    informed = joint_prior and not np.isnan(unseen).all()
    return replace(data, draws_response=bool(unseen.size and (informed or not data.is_complete)))


def plan_imputation(
    design: Design, data: Standardised, prior: str, after_response: bool
) -> Imputation:
    """Pick the model of a table with gaps, or raise `DataError`."""
    require_enough_rows(design.base, len(data.order))
    model = covariate_model(design, data, prior, after_response)
    if isinstance(model, MixedModel):
        _check_logits(design, model.variables)
    notes, doubts = explain_prior(model.parts, prior), list[str]()
    if not after_response:
        names = [str(name) for name in design.covariates.columns[data.order]]
        assumed, doubts = check_auxiliary(data, names)
        notes += assumed
    elif data.draws_response:
        notes.append("Missing responses are drawn too, so that the auxiliary columns inform them.")
    doubts += [*never_together(design, auxiliary=False), *not_applicable(design)]
    return Imputation(model, (*notes,), (*doubts,))


def covariate_model(
    design: Design, data: Standardised, prior: str, after_response: bool = False
) -> NormalModel | MixedModel:
    """Return the joint normal model, if it can fill the design's gaps, or else the mixed one."""
    if design.is_plain:
        return NormalModel.of(
            data, prior, column_sources(design), after_response and design.spec.has_later_columns
        )
    return MixedModel.of(base_variables(design, after_response), data.responses, prior)


def column_sources(design: Design) -> list[frozenset[int]]:
    """List the variables that each of the design's and the auxiliary columns is made from."""
    products = design.spec.products + design.spec.auxiliary_products
    return [frozenset(atom.variable for atom in product.atoms) for product in products]


def check_prior(name: str) -> None:
    """Refuse an unknown `covariate_prior`."""
    choose("covariate prior", name, ("auto", *COVARIANCE_PRIORS))


def explain_prior(parts: NormalParts, asked: str) -> list[str]:
    """Say why "auto" took a proper prior, and refuse an improper one where that was needed."""
    columns = parts.covariates
    if columns.identified or asked in PROPER_PRIORS or not len(columns.columns):
        return []
    count = len(columns.variables.reads) + len(columns.regressors.reads) - 1
    reason = (
        f"the {columns.complete_rows:,} complete rows do not determine the covariance of {count} "
        "columns"
    )
    if asked != "auto":
        raise DataError(
            f"{reason}, so the posterior under the {asked} prior can be improper. "
            "Use covariate_prior='auto'."
        )
    return [f"The covariates have Huang and Wand's prior, whose scale is learnt, because {reason}."]


def require_enough_rows(x: np.ndarray, columns: int) -> None:
    """Refuse a table too wide for a normal model of its columns to be sampled in minutes."""
    rows = int((~np.isnan(x)).any(axis=1).sum())
    if is_too_wide(rows, columns):
        raise DataError(
            f"too few rows to impute: a table with gaps and {rows:,} rows may have up to "
            f"{max(rows - 2, MAX_WIDE_COLUMNS):,} covariate columns, and there are {columns:,}. "
            "Use fewer columns, or only complete ones."
        )


def _check_logits(design: Design, variables: BaseVariables) -> None:
    for j in range(variables.complete, len(variables.discrete)):
        if (size := len(variables.reads(j)) * (variables.levels[j] - 1)) > MAX_LOGIT_COEFFICIENTS:
            raise DataError(
                f"modelling {design.spec.variables[variables.discrete[j]].name!r} from the other "
                f"factors takes {size:,} coefficients, and the limit is "
                f"{MAX_LOGIT_COEFFICIENTS:,}. Merge rare levels, or make its gaps a level of their "
                "own."
            )


def check_auxiliary(data: Standardised, names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return notes and doubts on the assumption that auxiliary columns add nothing to predict y.

    It is made where they are modelled among the covariates. If one does predict y, the sampler
    explains that link through the cells that it helps to impute, which can make
    an irrelevant term look certain. `names` are those of the table's covariates.
    """
    from scipy.special import stdtr

    extra = range(data.width, data.table.shape[1] - 1)
    if data.is_complete or not extra:
        return [], []
    linked = []
    for j in extra:
        table = data.table[:, np.r_[: data.width, j, -1]]
        x, pair = np.split(table[~np.isnan(table).any(axis=1)], [data.width], axis=1)
        if len(x) < data.width + 2:
            continue
        slopes, _, rank, _ = np.linalg.lstsq(x, pair, rcond=None)
        (own, shared), (_, response) = np.cov((pair - x @ slopes).T)
        if min(own, response) > SINGULAR:
            squared, df = min(shared**2 / (own * response), 1 - 1e-12), len(x) - rank - 1
            if 2 * stdtr(df, -np.sqrt(df * squared / (1 - squared))) < FALSE_ALARMS / len(extra):
                linked.append(names[j - 1])
    note = "Auxiliary columns are assumed to predict the response only through the formula's terms."
    doubt = (
        f"In the complete rows, {listing(linked, 5)} in auxiliary= predicts the response beyond "
        "the formula's terms. The model rules that out, and may credit the link to terms with "
        "gaps. Move it into the formula. The link may also be harmless, if the gaps depend on "
        "both that column and the response: then compare the two fits."
    )
    return [note], [doubt] * bool(linked)
