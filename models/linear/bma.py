"""Bayesian variable selection and model averaging from an incomplete table."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from missbma.data.errors import DataError
from missbma.data.frames import as_frame, as_names
from missbma.data.roles import Roles
from missbma.diagnostics.families.fit import FamilyFit
from missbma.diagnostics.linear.fit import LinearFit
from missbma.inference.chains import Budget
from missbma.inference.running.runner import Runner
from missbma.inference.selection.families.regression import FamilyRegression
from missbma.models import options
from missbma.models.families.base import Family
from missbma.models.families.selectable import as_selectable, is_gaussian
from missbma.models.linear import remarks, responses, runs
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


class BMA(Averaging):
    """Average over the regressions that use any subset of a formula's terms, for any response.

    Gaps in the covariates are integrated out under a joint normal model, in which the response
    informs them (García-Donato et al.). They are assumed to be missing at random. Factors and
    two-valued columns are imputed as levels, by logits; products and powers are rebuilt.

    Parameters
    ----------
    formula
        Such as ``"y ~ ."`` or ``"y ~ a * b + log(x)"``. A factor's columns enter together, and an
        interaction only with its main effects. The left side may be ``cbind(successes, failures)``
        or ``Surv(time, event)``.
    data
        A table, which is never changed. Rows without a response inform the covariate model only,
        unless auxiliary columns inform that response.
    family
        "gaussian", "student", "logit", "probit", "poisson", "negative-binomial", "gamma",
        "ordered-logit", "ordered-probit", "cox" (which ``Surv`` implies), or an `IndexFamily`.
    offset
        A column or an expression such as ``"log(years)"``, added to the linear predictor. The
        formula may hold it instead, as ``offset(log(years))``.
    weights, frequency
        A column of relative precisions; a column of counts, as if the rows were repeated. Neither
        is for survey weights.
    prior
        On the coefficients: "unit-information", "ric", "bric", "hyper-g", "hyper-g/n",
        "zellner-siow", "robust", "benchmark", "pep", "intrinsic"; for complete covariates also
        "eb-local", "eb-global", "aic", "bic"; or `FixedG`, `HyperG`, `PEP` or any `GPrior`.
        PEP, "intrinsic" and the two empirical Bayes priors are for the Gaussian family only.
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
    >>> fit = mb.BMA("Surv(time, died) ~ .", mb.load_dataset("lung")).fit(random_seed=1)
    >>> fit.median_model
    ('female', 'ph_ecog')
    """

    _hooks: ClassVar[tuple[str, ...]] = ("build_model",)

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: str | Family = "gaussian",
        offset: str | None = None,
        weights: str | None = None,
        frequency: str | None = None,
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
        frame = as_frame(data)
        roles = Roles.of(formula, frame, offset=offset, weights=weights, frequency=frequency)
        self.family = self._read_family(family, roles)
        responses.check_prior(self.family, self.prior)
        kind = "levels" if self.family.response != "numeric" and not roles.response else "numeric"
        self.design = self._build_design(
            formula, frame, response=kind, roles=roles, offset_informs=not is_gaussian(self.family)
        )
        self._specification = self._specify()

    def __repr__(self) -> str:
        formula, prior = self.design.spec.formula, self._specification.prior.describe()
        family = "" if is_gaussian(self.family) else f"{self.family.name}, "
        rows = f"{len(self.design.y):,} rows"
        return f"{type(self).__name__}({formula!r}, {family}{rows}, prior {prior})"

    def build_model(self) -> pm.Model:
        """Return the PyMC graph that defines a Gaussian model. `pm.sample` can sample it.

        The coefficients and the error variance are integrated out. An override should add to
        ``super().build_model()``; `fit` then samples the result with PyMC.
        """
        from missbma.models.graphs.covariates.hook import refuse_mixed
        from missbma.models.graphs.linear import selection_graph

        self._require_gaussian("a PyMC graph")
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
        custom = self._own_covariates()
        if custom and not self.design.is_plain:
            raise refuse_mixed(self.design)
        modelled: Any = None if regression.data.is_complete else regression.covariates
        return selection_graph(
            covariates=self.design.covariates,
            data=regression.data,
            terms=terms.names(terms.free),
            space=regression.space,
            covariate_model=custom or modelled,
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
            fails when the gaps matter. Only the Gaussian family has the last two.
        search
            "enumerate" visits every model, and "mcmc" moves between them. "auto" enumerates up to
            2^26 models of complete data, or 2^10 with gaps. In other families it moves, but
            enumerates up to 2^14 models under AIC or BIC.
        tolerance
            Without `draws`, the compiled samplers run until every inclusion probability's Monte
            Carlo error is below this, and the likely slopes have (0.1 / tolerance)^2 effective
            draws, for at most 128,000 sweeps a chain. PyMC and the plain estimator take 1,000
            draws a chain. A larger error brings a `ConvergenceWarning`.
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
        sampler = choose_sampler(sampler, self._overridden())
        if sampler != "gibbs":
            self._require_gaussian(
                f"sampler={sampler!r}" if not self._overridden() else "a PyMC graph"
            )
        select = partial(self._select, sampler) if is_gaussian(self.family) else self._select_family
        solve = partial(select, search, budget)
        return self._fit_with(solve, random_seed, progressbar, cores, executor)

    def _read_family(self, family: Any, roles: Roles) -> Any:
        family = as_selectable("cox" if roles.event and family == "gaussian" else family)
        responses.check_form(family, roles)
        return family

    def _require_gaussian(self, what: str) -> None:
        if not is_gaussian(self.family):
            raise DataError(
                f"only the Gaussian family has {what}, not the {self.family.name}. Use the default "
                "sampler, and an IndexFamily for a likelihood of your own."
            )

    def _own_covariates(self) -> Any:
        """Return a subclass's model of the covariates, if it has one."""
        return None

    def _specify(self, after_response: bool = True) -> Specification:
        self.design = responses.checked(self.design, self.family)
        terms = Terms.of(self.design.spec, self.always)
        priors = self.prior, self.model_prior, self.max_size, self.covariate_prior
        specification = specify(self.design, terms, *priors, after_response, family=self.family)
        return replace(
            specification, notes=(*specification.notes, *remarks.notes(self.design, self.family))
        )

    def _specified_for(self, sampler: str) -> Specification:
        """The paper's estimator and a user's covariate model keep auxiliary columns before y."""
        before = sampler == "plain" or self._own_covariates()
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
        fields = self._fit_fields(specification, run, budget.tolerance, rng)
        facts = self._facts(specification, run)
        return LinearFit(**fields, facts=facts, seed=seed, custom_graph=bool(overridden))

    def _select_family(
        self, search: str, budget: Budget, runner: Runner, rng: np.random.Generator, seed: int
    ) -> LinearFit:
        specification = self._specification
        regression = cast(FamilyRegression, specification.regression)
        run, means = runs.run_family(regression, search, budget, runner, rng)
        run.doubts.extend(remarks.doubts(self.design, regression, run.selection))
        fields = self._fit_fields(specification, run, budget.tolerance, rng)
        fields["notes"] += (remarks.LAPLACE,) * (regression.penalty is not None)
        facts = self._facts(specification, run)
        return FamilyFit(**fields, facts=facts, seed=seed, family=self.family, exact_means=means)

    def _facts(self, specification: Specification, run: runs.Run) -> dict[str, str]:
        facts = remarks.facts(self.design, self.family) | {
            "Prior": specification.prior.describe(),
            "Model prior": self._describe_model_prior(),
        }
        if self._own_covariates():
            facts["Covariates"] = f"{type(self).__name__}.covariate_model"
        elif not specification.regression.data.is_complete:
            facts["Covariates"] = specification.regression.covariates.describe()
        return facts | {"Method": run.method}
