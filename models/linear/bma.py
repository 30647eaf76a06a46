"""Bayesian variable selection and model averaging from an incomplete table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pandas as pd

from missbma.data.errors import DataError, choose
from missbma.data.frames import as_frame, as_names
from missbma.data.gaps.shifts import as_shift
from missbma.data.roles import Roles
from missbma.diagnostics.families.fit import FamilyFit
from missbma.diagnostics.linear.fit import LinearFit
from missbma.diagnostics.linear.sensitivity import Sensitivity
from missbma.inference.chains import Budget
from missbma.inference.running.runner import Runner
from missbma.inference.selection.families.regression import FamilyRegression
from missbma.models import options
from missbma.models.families.base import Family
from missbma.models.families.selectable import as_selectable, is_built_in, is_gaussian
from missbma.models.linear import remarks, responses, runs, shifts
from missbma.models.linear.averaging import Averaging
from missbma.models.linear.empirical_bayes import estimate_global_g
from missbma.models.linear.method import SEARCHES, choose_sampler
from missbma.models.linear.sensitivity import sensitivity
from missbma.models.linear.specification import Specification, specify
from missbma.models.linear.terms import Terms
from missbma.models.priors.base import Prior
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
    shift
        For gaps that are not missing at random. With ``{"income": 0.5}``, the missing incomes lie
        half an observed standard deviation above where the other covariates put them.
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

    _hooks: ClassVar[tuple[str, ...]] = ("likelihood", "build_model")

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: str | Family = "gaussian",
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
        self.prior, self.model_prior = as_prior(prior), as_model_prior(model_prior)
        self.always, self.max_size = as_names(always), max_size
        self.auxiliary = as_names(auxiliary)
        self.categorical = as_names(categorical)
        self.covariate_prior, self._shift = covariate_prior, as_shift(shift)
        frame = as_frame(data)
        roles = Roles.of(formula, frame, offset=offset, weights=weights, frequency=frequency)
        self.family = self._read_family(family, roles)
        responses.check_prior(self.family, self.prior)
        self._read_table(formula, frame, roles)

    def __repr__(self) -> str:
        formula, prior = self.design.spec.formula, self._specification.prior.describe()
        family = "" if is_gaussian(self.family) else f"{self.family.name}, "
        rows = f"{len(self.design.y):,} rows"
        return f"{type(self).__name__}({formula!r}, {family}{rows}, prior {prior})"

    def build_model(self) -> pm.Model:
        """Return the generative PyMC graph: the gaps, `gamma`, `beta`, and then `likelihood`.

        `pm.sample` can sample it, and `summarize` turns those draws into a fit. An override should
        add to ``super().build_model()``; `fit` then samples the result.
        """
        import pymc as pm

        from missbma.models.graphs.covariates.completed import complete
        from missbma.models.graphs.predictor import scale_by_sigma

        specification, design = self._specified_for("pymc"), self.design
        rows, data = self._likelihood_rows(), specification.regression.data
        with pm.Model() as graph:
            table = complete(self._covariates_in_graph(specification), design.covariates, data)
            options = {"unit": rows.unit, "flat_forced": is_gaussian(self.family)}
            eta, role = self._add_predictor(specification, table, rows.unit, **options)
            role.built_in = frozenset(graph.named_vars)
            if design.roles.offset:
                eta += (design.offset - design.offset_origin)[design.responded]
            self.likelihood(eta, design.y[design.responded])
        if rows.has_sigma:
            scale_by_sigma(graph, role, rows.unit)
        return graph

    def likelihood(self, eta: Any, y: np.ndarray) -> None:
        """Model the response, inside a PyMC model: an intercept, any other parameters, and `y`.

        The slopes' prior keeps the scale of `family`. For "gaussian" and "student" that is the
        variable named `sigma` or, if an override has none, the spread of y.

        Parameters
        ----------
        eta
            A tensor: the selected terms, centred, plus any offset. It has no intercept.
        y
            Numbers, or codes of levels from 0. Both cover `self.rows`.

        Examples
        --------
        >>> import missbma as mb
        >>> class ByRegion(mb.BMA):
        ...     def likelihood(self, eta, y):
        ...         import pymc as pm
        ...
        ...         region, names = self.rows["region"].factorize()
        ...         u = pm.HalfNormal("tau") * pm.Normal("z", shape=len(names))
        ...         super().likelihood(eta + u[region], y)
        >>> model = ByRegion("statusquo ~ age + income", mb.load_dataset("chile"))
        """
        from missbma.models.graphs.likelihoods import observe

        observe(
            self.family.name if is_built_in(self.family) else None, self._likelihood_rows(), eta, y
        )

    @property
    def rows(self) -> pd.DataFrame:
        """The table's rows that have a response, repeated by any frequencies."""
        return vars(self).get("rows", self.design.frame[self.design.responded])

    @rows.setter
    def rows(self, value: Any) -> None:
        vars(self)["rows"] = value  # A subclass may have an attribute of its own by this name.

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
            fails when the gaps matter, and which only the Gaussian family has.
        search
            "enumerate" visits every model, and "mcmc" moves between them. "auto" enumerates up to
            2^26 models of complete data, or 2^10 with gaps. In other families it moves, but
            enumerates up to 2^16 models under AIC or BIC.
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
        if sampler == "plain" and not is_gaussian(self.family):
            raise DataError(
                f"only the Gaussian family has sampler='plain', not the {self.family.name}. Use "
                "the default sampler."
            )
        choose("search", search, SEARCHES)
        select = partial(self._select, sampler) if is_gaussian(self.family) else self._select_family
        solve = partial(self._sample_graph if sampler == "pymc" else select, search, budget)
        return self._fit_with(solve, random_seed, progressbar, cores, executor)

    def sensitivity(
        self,
        priors: Iterable[str | Prior | ModelPrior] | None = None,
        shifts: Any = None,
        *,
        random_seed: options.RandomSeed = None,
        progressbar: bool = True,
        cores: int | None = None,
        executor: Executor | None = None,
        **fit_options: Any,
    ) -> Sensitivity:
        """Refit under other assumptions, and report which conclusions change.

        If covariates have gaps, the model is also fitted to the complete rows alone, and to 20
        chained imputations.

        Parameters
        ----------
        priors
            Priors on the coefficients or on the models, each a scenario. By default the others of
            "unit-information", "hyper-g/n" and "robust"; "ric" if it is the more sparing; and the
            other of "uniform" and "beta-binomial".
        shifts
            By default ``[-1, 1]``: each numeric covariate that a tenth of the rows lack is shifted
            down and up by one standard deviation. Give other numbers, ``{"income": [-0.5, 0.5]}``
            for chosen columns, or a list of values of `shift` to move several at once.
        random_seed, progressbar, cores, executor
            As in `fit`. The scenarios are what is spread over the cores.
        fit_options
            Passed to `fit`.

        Examples
        --------
        >>> import missbma as mb
        >>> model = mb.BMA("type ~ glu + bmi + skin", mb.load_dataset("pima"), family="logit")
        >>> report = model.sensitivity(random_seed=1)
        >>> bool(report.summary().xs("glu", level="term")["changed"].any())
        False
        """
        return sensitivity(
            self, priors, shifts, random_seed, progressbar, cores, executor, fit_options
        )

    def _read_table(self, formula: str, frame: pd.DataFrame, roles: Roles) -> None:
        kind = "levels" if self.family.response != "numeric" and not roles.response else "numeric"
        self._set_design(
            formula, frame, response=kind, roles=roles, offset_informs=not is_gaussian(self.family)
        )

    def _require_graph(self, prior: Prior) -> None:
        super()._require_graph(prior)
        if any(self._shift.values()):
            raise DataError(
                "only the compiled sampler takes shift=. In a graph, add the shift to the gaps in "
                "your own covariate_model, or model why the cells are missing."
            )

    def _read_family(self, family: Any, roles: Roles) -> Any:
        family = as_selectable("cox" if roles.event and family == "gaussian" else family)
        responses.check_form(family, roles)
        return family

    def _likelihood_rows(self) -> Any:
        from missbma.models.graphs.likelihoods import Rows

        specification = self._specified_for("pymc")
        self._require_graph(specification.prior)
        if specification.regression.data.draws_response:
            raise DataError(
                "with auxiliary=, the missing responses would have to be drawn, which `likelihood` "
                "cannot do. Leave out those rows, or use the default sampler."
            )
        return Rows.of(self.design, specification.regression)

    def _covariates_in_graph(self, specification: Specification) -> Any:
        from missbma.models.graphs.covariates.hook import BesideLevels

        regression, hook = specification.regression, self._own_covariates()
        if hook and not self.design.is_plain:
            return BesideLevels.of(hook, self.design, regression.data.table[:, -1])
        return hook or (None if regression.data.is_complete else regression.covariates)

    def _own_covariates(self) -> Any:
        """Return a subclass's model of the covariates, if it has one."""
        return None

    def _specify(self, after_response: bool = True) -> Specification:
        self.design = responses.checked(self.design, self.family)
        terms = Terms.of(self.design.spec, self.always)
        priors = self.prior, self.model_prior, self.max_size, self.covariate_prior
        specification = specify(self.design, terms, *priors, after_response, family=self.family)
        shifts.require_free(self.design, specification.regression)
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
        specification = self._specified_for(sampler)
        if isinstance(specification.prior, GlobalEmpiricalBayes):
            specification = estimate_global_g(specification, search, budget, runner, rng)
        method = runs.run_plain if sampler == "plain" else runs.run_compiled
        run = method(specification.regression, search, budget, runner, rng)
        return self._fit(specification, run, budget.tolerance, rng, seed=seed)

    def _select_family(
        self, search: str, budget: Budget, runner: Runner, rng: np.random.Generator, seed: int
    ) -> LinearFit:
        specification = self._specification
        regression = cast(FamilyRegression, specification.regression)
        run, means = runs.run_family(regression, search, budget, runner, rng)
        return self._fit(specification, run, budget.tolerance, rng, seed=seed, exact_means=means)

    def _summarise(
        self, sampled: Any, tolerance: float, seed: int, runner: Runner, search: str | None
    ) -> LinearFit:
        specification, x = self._specified_for("pymc"), self.design.covariates
        if "likelihood" in self._overridden():
            facts = self._facts(specification) | {"Family": f"{type(self).__name__}.likelihood"}
            facts["Prior"] += f", on the scale of the {self.family.name} family"
            return self._graph_fit(specification, sampled, facts, tolerance, seed)
        if sampled.role.explicit:
            run = sampled.explicit(specification.regression, x)
        else:
            run = sampled.integrated(specification.regression, x, search)
        custom = sampled.extended or bool(self._overridden())
        return self._fit(specification, run, tolerance, sampled.rng, seed=seed, custom_graph=custom)

    def _fit(
        self,
        specification: Specification,
        run: runs.Run,
        tolerance: float,
        rng: np.random.Generator,
        **fields: Any,
    ) -> LinearFit:
        regression, facts = specification.regression, self._facts(specification)
        fields["facts"] = facts | {"Method": run.method}
        if not (fields.get("custom_graph") or run.doubts):
            run.doubts.extend(remarks.misfit(self.design, regression, run.selection))
        if not isinstance(regression, FamilyRegression):
            return LinearFit(**self._fit_fields(specification, run, tolerance, rng), **fields)
        run.doubts.extend(remarks.doubts(self.design, regression, run.selection))
        fields |= self._fit_fields(specification, run, tolerance, rng)
        fields["notes"] += (remarks.LAPLACE,) * (regression.penalty is not None)
        return FamilyFit(**fields, family=self.family)

    def _facts(self, specification: Specification) -> dict[str, str]:
        facts = (
            remarks.facts(self.design, self.family)
            | shifts.facts(self.design, self._shift)
            | {
                "Prior": specification.prior.describe(),
                "Model prior": self._describe_model_prior(),
            }
        )
        if self._own_covariates():
            facts["Covariates"] = f"{type(self).__name__}.covariate_model"
        elif not specification.regression.data.is_complete:
            facts["Covariates"] = specification.regression.covariates.describe()
        return facts
