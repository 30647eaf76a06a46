"""Checks that the data can support the covariates' model, and picks it and its prior."""

from collections.abc import Sequence

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError, choose, listing
from missbma.inference.arrays import Floats
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.model import CovariateModel
from missbma.inference.covariates.normal import COVARIANCE_PRIORS, NormalModel
from missbma.inference.numerics.dependencies import SINGULAR, has_full_rank
from missbma.inference.table import Standardised

FALSE_ALARMS = 0.01
"""How often `check_auxiliary` may doubt harmless columns."""


def covariate_model(design: Design, prior: str) -> CovariateModel:
    """Return the joint normal model with this prior, if it can fill the design's gaps."""
    if design.is_plain:
        return NormalModel(prior)
    return MixedModel.of(design.spec.recipe(auxiliary=True), design.base)


def choose_covariate_prior(x: Floats, name: str) -> tuple[str, list[str]]:
    """Resolve `covariate_prior` for standardised covariates, with notes for the summary.

    The improper priors are sure to give a proper posterior only if the complete rows alone
    determine the covariance.
    """
    choose("covariate prior", name, ("auto", *COVARIANCE_PRIORS))
    whole = x[~np.isnan(x).any(axis=1)]
    if name == "ridge" or (len(whole) > x.shape[1] + 1 and has_full_rank(whole)):
        return "reference" if name == "auto" else name, []
    reason = (
        f"the {len(whole):,} complete rows do not determine the covariance of {x.shape[1]} columns"
    )
    if name != "auto":
        raise DataError(
            f"{reason}, so the posterior under the {name} prior can be improper. "
            "Use covariate_prior='ridge' or 'auto'."
        )
    return "ridge", [f"The covariates have a weak ridge prior, because {reason}."]


def require_enough_rows(x: Floats) -> None:
    """Refuse a table too wide for any normal model of its columns to say something."""
    rows, columns = int((~np.isnan(x)).any(axis=1).sum()), x.shape[1]
    if rows < columns + 2:
        raise DataError(
            f"too few rows to impute: the normal model of {columns} covariate columns needs at "
            f"least {columns + 2} rows, and there are {rows}. Use fewer columns, or only complete "
            "ones: a table without gaps may have more columns than rows."
        )


def check_auxiliary(data: Standardised, names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return notes and doubts on the assumption that auxiliary columns add nothing to predict y.

    If one does, the sampler explains that link through the cells that it helps to impute, which
    can make an irrelevant term look certain. `names` are those of the table's covariates.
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
