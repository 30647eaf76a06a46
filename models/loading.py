"""Read a saved fit. This sits with the models because a fit names their priors and families."""

from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError
from missbma.diagnostics.blocks.fit import BlockFit
from missbma.diagnostics.comparison.fit import ComparisonFit
from missbma.diagnostics.families.fit import FamilyFit
from missbma.diagnostics.fit import Fit
from missbma.diagnostics.hypotheses.fit import HypothesesFit
from missbma.diagnostics.imputation.fit import Imputations
from missbma.diagnostics.linear.fit import LinearFit
from missbma.diagnostics.linear.graph import GraphFit
from missbma.diagnostics.linear.robust import RobustFit
from missbma.diagnostics.storage import families
from missbma.diagnostics.storage.files import load_fit
from missbma.diagnostics.storage.layout import known
from missbma.diagnostics.variables import fitted_variables
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.model import CovariateModel
from missbma.inference.priors.scores import flat_table
from missbma.inference.regression import Regression
from missbma.inference.search.space import model_space
from missbma.inference.table import Standardised
from missbma.models.covariates import covariate_model
from missbma.models.families.base import Family
from missbma.models.families.multivariate import MultivariateGaussian
from missbma.models.families.names import FAMILIES, as_family
from missbma.models.families.selectable import SELECTABLE
from missbma.models.linear.responses import sample_size, with_outcome
from missbma.models.linear.specification import least_residual, response_table
from missbma.models.priors.base import Dimensions, Prior
from missbma.models.priors.saved import restore_prior
from missbma.models.standardising import column_dependencies

KINDS: dict[str, type[Fit]] = {
    kind._kind: kind
    for kind in (
        LinearFit,
        FamilyFit,
        GraphFit,
        RobustFit,
        ComparisonFit,
        HypothesesFit,
        BlockFit,
        Imputations,
    )
}
# Files hold these class names, so a class that is renamed must stay here under its old name too.
BUILT_IN = {
    type(one).__name__: one
    for one in (*FAMILIES.values(), *SELECTABLE.values(), MultivariateGaussian())
}


def load(path: str | PathLike[str], *, family: Family | None = None) -> Any:
    """Read a fit that `save` wrote, in this release or an earlier one. It runs no code from it.

    Parameters
    ----------
    path : str or path
    family : Family, optional
        Your own family, if `BMA` or `BlockBAML` was fitted with one. Without it the tables of
        estimates work, but predictions and marginal effects do not.

    Returns
    -------
    Fit
        Of the kind that was saved, with the same tables and predictions.

    Raises
    ------
    DataError
        If the file is missing, damaged, not a saved fit, or of a newer format.

    Examples
    --------
    >>> import tempfile
    >>> import missbma as mb
    >>> fit = mb.LinearBMA("y ~ Ed + Po1 + Ineq", mb.load_dataset("uscrime")).fit(random_seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/crime.nc")
    ...     mb.load(f"{folder}/crime.nc").inclusion().equals(fit.inclusion())
    True
    """
    return load_fit(
        path, partial(_restore, family=None if family is None else _as_any_family(family))
    )


def _as_any_family(family: Any) -> Any:
    return SELECTABLE[family] if family in ("student", "cox") else as_family(family)


def _restore(contents: dict[str, Any], family: Family | None) -> Fit:
    kind = known(KINDS, contents.pop("kind"))
    if "family" in contents:
        contents["family"] = families.restore(contents["family"], BUILT_IN, family)
    elif family is not None:
        raise DataError("this fit has no family to restore. Leave `family` out.")
    if not issubclass(kind, LinearFit):
        return kind._restore(contents)
    fit = kind._restore(contents, _regression=None)
    saved = fit.design, fit.always, fit.priors, contents.get("family")
    return replace(fit, _regression=partial(rebuild_regression, *saved))


def rebuild_regression(
    design: Design, always: tuple[str, ...], priors: dict[str, Any], family: Any = None
) -> Regression:
    """Rebuild a linear fit's arrays. Nothing is chosen or refused anew, as those rules change."""
    terms, models = design.spec.terms, priors["models"]
    free = [t for t, term in enumerate(terms) if term.columns and term.name not in always]
    is_free = np.isin(range(design.x.shape[1]), [j for t in free for j in terms[t].columns])
    data, outcome = response_table(
        design, family, np.flatnonzero(~is_free), np.flatnonzero(is_free)
    )
    data = replace(data, draws_response=priors.get("draws_response", False))
    space = model_space(
        [len(terms[t].columns) for t in free],
        models["log_weight_by_size"],
        models["max_columns"],
        models["log_weight_by_term"],
        [[free.index(parent) for parent in terms[t].parents if parent in free] for t in free],
        data.singular,
    )
    dimensions = Dimensions(sample_size(design), int(is_free.sum()), data.k0, space.max_columns)
    # The base class's method, which binds without a subclass's checks.
    prior = Prior.for_data(restore_prior(**priors["coefficients"]), dimensions)
    collinear = column_dependencies(design, data, np.arange(1, data.width))
    regression = Regression(
        data=data,
        space=space,
        dof=prior.dof,
        g=prior.fixed_g,
        g_density=prior.g_density(),
        scores=prior.score_table(least_residual(data, -np.inf))
        if data.has_closed_form
        else flat_table(0),
        covariate_model=partial(_rebuild_covariates, design, data, priors),
        null_space=np.linalg.qr(collinear[data.k0 - 1 :])[0],
    )
    return with_outcome(regression, outcome, prior) if outcome else regression


def _rebuild_covariates(
    design: Design, data: Standardised, priors: dict[str, Any]
) -> CovariateModel:
    name = priors["covariates"]
    if design.is_plain or data.is_complete:
        return covariate_model(design, data, name, priors.get("auxiliary_after_response", False))
    # Without "levels" the fit is of format 1, whose "ridge" stood for any weak proper prior.
    name = name if "levels" in priors else "auto"
    return MixedModel.of(fitted_variables(design, priors), data.responses, name)
