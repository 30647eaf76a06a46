"""Bayesian variable selection and model averaging from an incomplete table."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from missbma.data.errors import DataError
from missbma.data.frames import as_names
from missbma.diagnostics.linear.fit import LinearFit
from missbma.inference.chains import Budget
from missbma.inference.running.runner import Runner
from missbma.models import options
from missbma.models.covariates import column_sources
from missbma.models.linear import runs
from missbma.models.linear.averaging import Averaging
from missbma.models.linear.empirical_bayes import estimate_global_g
from missbma.models.linear.method import choose_sampler
from missbma.models.linear.specification import Specification, specify
from missbma.models.linear.terms import Terms
from missbma.models.priors.base import Prior, g_graph
from missbma.models.priors.fixed import GlobalEmpiricalBayes
from missbma.models.priors.model_priors import ModelPrior
from missbma.models.priors.names import as_model_prior, as_prior

if TYPE_CHECKING:
    import pymc as pm


class LinearBMA(Averaging):
    """Average over the linear models that use any subset of a formula's terms.

    Gaps in the covariates are integrated out under a joint normal model, in which the response
    informs them (García-Donato et al.). They are assumed to be missing at random. Factors and
    two-valued columns are imputed as levels, by logits; products and powers are rebuilt.

    Parameters
    ----------
    formula
        Such as ``"y ~ ."`` or ``"y ~ a * b + log(x)"``. A factor's columns enter together, and an
        interaction only with its main effects.
    data
        A table, which is never changed. Rows without a response inform the covariate model only,
        unless auxiliary columns inform that response.
    prior
        On the coefficients: "unit-information", "ric", "bric", "hyper-g", "hyper-g/n",
        "zellner-siow", "robust", "benchmark", "pep", "intrinsic"; for complete covariates also
        "eb-local", "eb-global", "aic", "bic"; or `FixedG`, `HyperG`, `PEP` or any `GPrior`.
    model_prior
        "beta-binomial", "uniform", or `BetaBinomial`, `Bernoulli` or any `ModelPrior`.
    always
        Terms in every model.
    auxiliary
        Columns that only help the imputation. ``.`` leaves them out. They may predict the response
        too, except under ``sampler="plain"`` or an override of `covariate_model`.
    categorical
        Numeric columns that are codes.
    max_size
        The most free terms in a model.
    covariate_prior
        On the covariates' covariance: "reference", "jeffreys", "huang-wand" or "ridge". "auto" is
        the first or, if the complete rows are too few to make its posterior proper, the third.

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

    _hooks = ("covariate_model", "build_model")

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        prior: str | Prior = "unit-information",
        model_prior: str | ModelPrior = "beta-binomial",
        always: Iterable[str] = (),
        auxiliary: Iterable[str] = (),
        categorical: Iterable[str] = (),
        max_size: int | None = None,
        covariate_prior: str = "auto",
    ) -> None:
        self.prior, self.model_prior = as_prior(prior), as_model_prior(model_prior)
        self.always, self.max_size = as_names(always), max_size
        self.auxiliary = as_names(auxiliary)
        self.categorical = as_names(categorical)
        self.covariate_prior = covariate_prior
        self.design = self._build_design(formula, data)
        self._specification = self._specify()

    def __repr__(self) -> str:
        formula, prior = self.design.spec.formula, self._specification.prior.describe()
        return f"{type(self).__name__}({formula!r}, {len(self.design.y):,} rows, prior {prior})"

    def covariate_model(self, x: pd.DataFrame) -> tuple[Any, Any]:
        """Model the covariates, inside a PyMC model: by default, their rows are N(mu, Sigma).

        An override is refused if factors, two-valued columns, products or powers have gaps.
        It gets auxiliary columns with the others, so they must not predict y by themselves.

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

    def build_model(self) -> pm.Model:
        """Return the PyMC graph that defines the model. `pm.sample` can sample it.

        The coefficients and the error variance are integrated out. An override should add to
        ``super().build_model()``; `fit` then samples the result with PyMC.
        """
        from missbma.models.graphs.covariates.hook import refuse_mixed
        from missbma.models.graphs.linear import selection_graph

        specification = self._specified_for("pymc")
        terms, prior, regression = (
            specification.terms,
            specification.prior,
            specification.regression,
        )
        if not prior.defines_joint_model:
            raise DataError(
                f"{prior.describe()!r} scores models without being a prior, so it has no PyMC "
                "graph. Use the default sampler, or a prior such as 'hyper-g/n'."
            )
        custom = "covariate_model" in self._overridden()
        if custom and not self.design.is_plain:
            raise refuse_mixed(self.design)
        modelled: Any = None if regression.data.is_complete else regression.covariates
        return selection_graph(
            covariates=self.design.covariates,
            data=regression.data,
            terms=terms.names(terms.free),
            space=regression.space,
            covariate_model=self.covariate_model if custom else modelled,
            g=g_graph(prior) if regression.g is None else regression.g,
            extra_rows=int(regression.dof) - (regression.data.n - regression.data.k0),
            null_space=regression.null_space if regression.null_space.size else None,
        )

    def fit(
        self,
        *,
        sampler: str = "auto",
        search: str = "auto",
        tolerance: float = 0.005,
        draws: int | None = None,
        tune: int = 500,
        chains: int = 4,
        random_seed: options.RandomSeed = None,
        progressbar: bool = True,
        cores: int | None = None,
        executor: Executor | None = None,
    ) -> LinearFit:
        """Compute the posterior.

        Parameters
        ----------
        sampler
            "gibbs" is the compiled path, and "pymc" samples `build_model()`. "auto" is the first
            unless a subclass changed the graph. "plain" is the paper's importance sampler, which
            fails when the gaps matter.
        search
            "enumerate" visits every model, and "mcmc" moves between them. "auto" enumerates up to
            2^26 models of complete data, or 2^10 with gaps.
        tolerance
            Without `draws`, the compiled samplers run until every inclusion probability's Monte
            Carlo error is below this, for at most 128,000 sweeps a chain. PyMC and the plain
            estimator take 1,000 draws a chain. A larger error brings a `ConvergenceWarning`.
        draws, tune, chains
            As in PyMC.
        random_seed
            The same seed gives the same result, whatever `cores` and `executor` are.
        progressbar
            Show the progress of a run that lasts.
        cores, executor
            How many threads to use, by default one per core; or where else to run.
        """
        budget = options.as_budget(draws, tune, chains, tolerance)
        solve = partial(self._select, choose_sampler(sampler, self._overridden()), search, budget)
        return self._fit_with(solve, random_seed, progressbar, cores, executor)

    def _specify(self, after_response: bool = True) -> Specification:
        terms = Terms.of(self.design.spec, self.always)
        priors = self.prior, self.model_prior, self.max_size, self.covariate_prior
        return specify(self.design, terms, *priors, after_response)

    def _specified_for(self, sampler: str) -> Specification:
        """The paper's estimator and a user's covariate model keep auxiliary columns before y."""
        before = sampler == "plain" or "covariate_model" in self._overridden()
        return self._specify(False) if before and self.auxiliary else self._specification

    def _select(
        self,
        sampler: str,
        search: str,
        budget: Budget,
        runner: Runner,
        rng: np.random.Generator,
        seed: int,
    ) -> LinearFit:
        specification, overridden = self._specified_for(sampler), self._overridden()
        graph = self.build_model() if sampler == "pymc" else None
        if isinstance(specification.prior, GlobalEmpiricalBayes):
            specification = estimate_global_g(specification, search, budget, runner, rng)
        if sampler == "pymc":
            x, extended = self.design.covariates, "build_model" in overridden
            run = runs.run_pymc(
                specification.regression, graph, x, extended, search, budget, runner, rng
            )
        else:
            method = runs.run_plain if sampler == "plain" else runs.run_compiled
            run = method(specification.regression, search, budget, runner, rng)
        facts = {
            "Prior": specification.prior.describe(),
            "Model prior": self._describe_model_prior(),
        }
        if "covariate_model" in overridden:
            facts["Covariates"] = f"{type(self).__name__}.covariate_model"
        elif not specification.regression.data.is_complete:
            facts["Covariates"] = specification.regression.covariates.describe()
        fields = self._fit_fields(specification, run, budget.tolerance, rng)
        facts["Method"] = run.method
        return LinearFit(**fields, facts=facts, seed=seed, custom_graph=bool(overridden))
