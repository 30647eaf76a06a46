"""Selection and averaging for a Gaussian response, with the hooks of its collapsed graph."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from missbma.data.errors import DataError
from missbma.data.roles import Roles
from missbma.models.covariates import column_sources
from missbma.models.families.selectable import SELECTABLE
from missbma.models.linear.bma import BMA
from missbma.models.priors.base import Prior, g_graph
from missbma.models.priors.model_priors import ModelPrior

if TYPE_CHECKING:
    import pymc as pm


class LinearBMA(BMA):
    """Average over the linear models that use any subset of a formula's terms.

    Gaps in the covariates are integrated out under a joint normal model, in which the response
    informs them (García-Donato et al.). They are assumed to be missing at random. Factors and
    two-valued columns are imputed as levels, by logits; products and powers are rebuilt.

    This is `BMA` with the Gaussian family, and takes all its other arguments.

    Examples
    --------
    >>> import missbma as mb
    >>> fit = mb.LinearBMA("ozone ~ .", mb.load_dataset("ozone")).fit(random_seed=1)
    >>> fit.median_model[:3]
    ('pressure_height', 'humidity', 'temp_sandburg')

    For another model of the covariates, override `covariate_model`:

    >>> class StudentBMA(mb.LinearBMA):
    ...     def covariate_model(self, x):
    ...         import pymc as pm
    ...
    ...         mean, sd = x.mean().to_numpy(), x.std().to_numpy()
    ...         mu = pm.Normal("mu", mean, 3 * sd)
    ...         chol, _, _ = pm.LKJCholeskyCov(
    ...             "chol", n=len(sd), eta=1, sd_dist=pm.HalfNormal.dist(3 * sd)
    ...         )
    ...         completed = mb.fill_gaps(x)
    ...         rows = pm.MvStudentT.dist(nu=5, mu=mu, chol=chol)
    ...         pm.Potential("rows", pm.logp(rows, completed).sum())
    ...         return completed, chol @ chol.T * 5 / 3
    """

    _hooks = ("covariate_model", "likelihood", "build_model")

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        offset: str | None = None,
        weights: str | None = None,
        frequency: str | None = None,
        shift: Mapping[str, float] | None = None,
        prior: str | Prior = "unit-information",
        model_prior: str | ModelPrior = "beta-binomial",
        always: Iterable[str] = (),
        auxiliary: Iterable[str] = (),
        categorical: Iterable[str] = (),
        max_size: int | None = None,
        covariate_prior: str = "auto",
    ) -> None:
        super().__init__(
            formula,
            data,
            offset=offset,
            weights=weights,
            frequency=frequency,
            shift=shift,
            prior=prior,
            model_prior=model_prior,
            always=always,
            auxiliary=auxiliary,
            categorical=categorical,
            max_size=max_size,
            covariate_prior=covariate_prior,
        )

    def build_model(self) -> pm.Model:
        """Return the paper's graph, with the coefficients and the error variance integrated out.

        `pm.sample` can sample it. An override should add to ``super().build_model()``; `fit` then
        samples the result. If `likelihood` is overridden, the graph is that of `BMA` instead.
        """
        from missbma.models.graphs.linear import selection_graph

        if "likelihood" in self._overridden():
            return super().build_model()
        specification = self._specified_for("pymc")
        terms, prior, regression = (
            specification.terms,
            specification.prior,
            specification.regression,
        )
        self._require_graph(prior)
        return selection_graph(
            covariates=self.design.covariates,
            data=regression.data,
            terms=terms.names(terms.free),
            space=regression.space,
            covariate_model=self._covariates_in_graph(specification),
            g=g_graph(prior) if regression.g is None else regression.g,
            extra_rows=regression.extra_rows,
            null_space=regression.null_space,
            scheme=self,
        )

    def covariate_model(self, x: pd.DataFrame) -> tuple[Any, Any]:
        """Model the covariates, inside a PyMC model: by default, their rows are N(mu, Sigma).

        An override gets auxiliary columns too, so they must not predict y by themselves.
        If factors, two-valued columns, products or powers have gaps, it gets the continuous
        variables and the complete factors' dummies. Missing levels then have logits on those,
        products are rebuilt, and the completed table's covariance replaces the one returned.

        Parameters
        ----------
        x
            The design's columns and then the auxiliary ones, in their own units, with their gaps.

        Returns
        -------
        completed, covariance
            Tensors: `x` with its gaps filled, and the covariance of its rows.
        """
        from missbma.models.graphs.covariates.normal import normal_covariates

        same = x.columns.equals(self.design.covariates.columns)
        sources = column_sources(self.design) if same else None
        return normal_covariates(x, self._specified_for("plain").priors["covariates"], sources)

    def _read_family(self, family: Any, roles: Roles) -> Any:
        if roles.response:
            named = "" if roles.event else ", family='logit'"
            raise DataError(f"LinearBMA is for a Gaussian response. Use BMA(formula, data{named}).")
        return SELECTABLE["gaussian"]

    def _overridden(self) -> list[str]:
        """A subclass may use the name `likelihood` for something that cannot be the hook."""
        hooks = super()._overridden()
        if "likelihood" not in hooks or _takes_two_arguments(self.likelihood):
            return hooks
        if callable(self.likelihood):
            warnings.warn(
                f"{type(self).__name__}.likelihood does not take (eta, y), so it does not replace "
                "the Gaussian likelihood. Give it those arguments, or another name.",
                stacklevel=1,  # One place, so that Python shows it once.
            )
        return [name for name in hooks if name != "likelihood"]

    def _own_covariates(self) -> Any:
        return self.covariate_model if "covariate_model" in self._overridden() else None


def _takes_two_arguments(method: Any) -> bool:
    try:
        inspect.signature(method).bind(None, None)
    except TypeError:
        return False
    return True
