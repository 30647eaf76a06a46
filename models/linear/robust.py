"""Model averaging that resists influential rows."""

from __future__ import annotations

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from missbma.data.errors import DataError, choose
from missbma.data.frames import as_names
from missbma.diagnostics.linear.robust import RobustFit
from missbma.inference.chains import Budget
from missbma.inference.responses.robust.response import Rule
from missbma.inference.running.runner import Runner
from missbma.inference.selection.robust.parameters import Influence
from missbma.models import options
from missbma.models.linear import runs
from missbma.models.linear.averaging import Averaging
from missbma.models.linear.method import SEARCHES, choose_sampler
from missbma.models.linear.specification import Specification, specify
from missbma.models.linear.terms import Terms
from missbma.models.priors.base import positive
from missbma.models.priors.model_priors import ModelPrior
from missbma.models.priors.names import as_model_prior, as_prior

if TYPE_CHECKING:
    import pymc as pm

_NOTES = (
    "These weights serve prediction: the inclusion probabilities penalise a model's size only "
    "weakly, so they are no evidence that a term matters.",
    "The priors are chosen from the same data, so the coefficients' intervals are not calibrated.",
    "Only the free terms' slopes resist outliers. The intercept, the error variance and any "
    "terms in every model are fitted to all rows.",
)
_POOLED = (
    "Pooling over imputations is an approximation. They come from LinearBMA's model, "
    "which does not resist outliers."
)


class RobustBMA(Averaging):
    """Average over linear models whose priors offset influential rows (Hans et al.).

    Each model is refitted without the rows of largest Cook's distance. Its g-prior is then centred
    so that its slopes, averaged with the null model's, are those of the refit.

    Parameters
    ----------
    formula, data, model_prior, always, auxiliary, categorical, max_size
        As in `LinearBMA`. Gaps in the covariates are pooled over its imputations.
    trim
        The share of rows that each refit leaves out, below 0.5. It is rounded down to whole rows,
        but a positive share is at least one row.
    g
        The prior's scale. A model lowers it only if no prior mean reproduces its refit.

    Examples
    --------
    >>> import missbma as mb
    >>> fit = mb.RobustBMA("y ~ Ed + Po1 + Ineq + U1", mb.load_dataset("uscrime")).fit()
    >>> round(float(fit.influence()["prob"].sum()), 6)
    4.0
    """

    _hooks = ("build_model",)
    _scales_prior_by_covariates = False

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        trim: float = 0.1,
        g: float = 1.0,
        model_prior: str | ModelPrior = "beta-binomial",
        always: Iterable[str] = (),
        auxiliary: Iterable[str] = (),
        categorical: Iterable[str] = (),
        max_size: int | None = None,
    ) -> None:
        if isinstance(trim, bool) or not (isinstance(trim, Real) and 0 <= float(trim) < 0.5):
            raise DataError(
                f"trim must be a share of at least 0 and below 0.5, such as 0.1, not {trim!r}."
            )
        positive("g", g)
        self.trim: float = float(trim)
        self.g: float = float(g)
        self.always: tuple[str, ...] = as_names(always)
        self.model_prior, self.max_size = as_model_prior(model_prior), max_size
        self.auxiliary, self.categorical = map(as_names, (auxiliary, categorical))
        self._set_design(formula, data)

    def __repr__(self) -> str:
        formula, rows = self.design.spec.formula, len(self.design.y)
        return f"{type(self).__name__}({formula!r}, {rows:,} rows, trim={self.trim:g})"

    def build_model(self) -> pm.Model:
        """Return the PyMC graph that defines the model, for complete covariates.

        The coefficients and the error variance are integrated out. An override should add to
        ``super().build_model()``; `fit` then samples the result with PyMC.
        """
        from missbma.models.graphs.robust import robust_graph

        terms, regression = self._specification.terms, self._specification.regression
        self._require_complete()
        names = terms.names(terms.free)
        return robust_graph(regression, self._rule, names, self)

    def fit(
        self,
        *,
        sampler: str = "auto",
        search: str = "auto",
        tolerance: float = 0.01,
        draws: int | None = None,
        tune: int = 500,
        chains: int = 4,
        random_seed: options.RandomSeed = None,
        progressbar: bool = True,
        cores: int | None = None,
        executor: Executor | None = None,
    ) -> RobustFit:
        """Compute the posterior.

        Parameters
        ----------
        sampler
            "gibbs" is the compiled path, and "pymc" samples `build_model()`. "auto" is the first
            unless a subclass changed the graph.
        search
            "enumerate" or "mcmc". "auto" enumerates up to 2^18 models, or 2^10 with gaps.
        tolerance, draws
            Without `draws`, sampling goes on until every inclusion probability's Monte Carlo
            error is below `tolerance`, for at most 128,000 sweeps or 500 imputations a chain.
            With gaps, `draws` is the number of imputations a chain.
        tune, chains, random_seed, progressbar, cores, executor
            As in `LinearBMA.fit`.
        """
        budget = options.as_budget(draws, tune, chains, tolerance)
        choose("sampler", sampler, ("auto", "gibbs", "pymc"))
        choose("search", search, SEARCHES)
        if choose_sampler(sampler, self._overridden()) == "pymc":
            self._require_complete()
            solve = partial(self._sample_graph, search, budget)
        else:
            solve = partial(self._select, search, budget)
        return self._fit_with(solve, random_seed, progressbar, cores, executor)

    def _select(
        self, search: str, budget: Budget, runner: Runner, rng: np.random.Generator, seed: int
    ) -> RobustFit:
        regression = self._specification.regression
        run, by_row = runs.run_robust(regression, self._rule, search, budget, runner, rng)
        return self._fit(run, by_row, budget.tolerance, rng, seed)

    def _summarise(
        self, sampled: Any, tolerance: float, seed: int, runner: Runner, search: str | None
    ) -> RobustFit:
        regression, x = self._specification.regression, self.design.covariates
        run, by_row = sampled.robust(regression, x, self._rule, runner, search is not None)
        return self._fit(run, by_row, tolerance, sampled.rng, seed)

    def _fit(
        self,
        run: runs.Run,
        by_row: Influence,
        tolerance: float,
        rng: np.random.Generator,
        seed: int,
    ) -> RobustFit:
        return RobustFit(
            **self._fit_fields(self._specification, run, tolerance, rng),
            facts=self._facts() | {"Method": run.method},
            seed=seed,
            title="Model averaging that resists influential rows",
            rule=self._rule,
            by_row=by_row,
        )

    def _require_complete(self) -> None:
        if not self._specification.regression.data.is_complete:
            raise DataError(
                "with gaps in the covariates RobustBMA pools over imputations, which is no joint "
                "model and has no PyMC graph. Use the built-in model with the default sampler, or "
                "pass a completed table, such as one of fit.imputations(m)."
            )

    @property
    def _rule(self) -> Rule:
        # The allowance keeps 0.29 * 100 from being rounded down to 28.
        count = math.floor(self.trim * self._specification.regression.data.n + 1e-9)
        return Rule(max(count, int(self.trim > 0)), self.g)

    def _facts(self) -> dict[str, str]:
        n = self._specification.regression.data.n
        return {
            "Prior": f"local null mixture, g = {self.g:g} where that has a solution",
            "Trimmed": f"{self._rule.rows:,} of {n:,} rows in each "
            "model, by Cook's distance, keeping any row that the refit needs",
            "Model prior": self._describe_model_prior(),
        }

    def _specify(self) -> Specification:
        # The unit-information prior only drives the imputations.
        terms, imputing = Terms.of(self.design.spec, self.always), as_prior("unit-information")
        gaps = np.isnan(self.design.x[~np.isnan(self.design.y)]).any()
        specification = specify(
            self.design, terms, imputing, self.model_prior, self.max_size, "auto", True, False
        )
        return replace(
            specification, notes=(*specification.notes, *_NOTES, *[_POOLED] * bool(gaps))
        )
