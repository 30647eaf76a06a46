"""Bayes factors of informative hypotheses from a table with gaps (Hoijtink et al., 2019)."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.errors import DataError, choose
from missbma.data.frames import as_names
from missbma.data.gaps.completions import Completions
from missbma.data.hypotheses import Hypothesis, parse_hypotheses, prior_centre
from missbma.diagnostics.hypotheses.doubts import doubts
from missbma.diagnostics.hypotheses.fit import HypothesesFit
from missbma.diagnostics.hypotheses.posterior import parameter_groups
from missbma.inference.covariates.imputation.rubin import rubin
from missbma.inference.running.runner import Runner
from missbma.models import options
from missbma.models.hypotheses import appendix, pooled
from missbma.models.hypotheses.analyses import Estimates, as_analysis
from missbma.models.hypotheses.base import ImputedScheme
from missbma.models.hypotheses.estimates import check_moments
from missbma.models.hypotheses.evaluate import mentioned
from missbma.models.hypotheses.groups import check_groupable, needs_imputing, read_groups
from missbma.models.hypotheses.imbalance import imbalance_doubts
from missbma.models.priors.base import positive

DEFAULT = "approximate-adjusted"


class InformativeHypotheses(ImputedScheme):
    """Weigh hypotheses such as ``a > b > 0`` about the parameters of an analysis.

    Parameters
    ----------
    analysis : str, GLM, FactorModel or function
        A formula is a linear regression. A function takes a completed table, and returns
        ``(estimates, covariance)`` or a statsmodels result.
    data : table
        It may have gaps, and is never changed.
    hypotheses : str or list of str
        Constraints on the parameters, with ``;`` between hypotheses.
    auxiliary : names
        Columns that only help the imputation.
    categorical : names
        Columns whose numbers are codes.
    imputer : {"auto", "normal", "chained"}
    imputations : optional
        Your own: a list of completed tables, a long table from mice or Stata, or `impute`'s result.
    standardize : bool
        Test standardised coefficients.
    fraction : float
        Multiplies the share of the data's information that the prior holds.
    groups : str, optional
        A column of group labels. The prior then takes equally much from each group, as it should
        when the hypotheses compare groups of unequal size. For a formula or a `GLM`.

    Examples
    --------
    >>> import missbma as mb
    >>> model = mb.InformativeHypotheses("y ~ Po1 + Ineq", mb.load_dataset("uscrime"), "Po1 > 0")
    >>> float(model.fit(random_seed=1).summary().loc["H1", "bf_u"].round(2))
    2.0
    """

    _takes_imputer = True

    def __init__(
        self,
        analysis: Any,
        data: Any,
        hypotheses: str | Sequence[str],
        *,
        auxiliary: Iterable[str] = (),
        categorical: Iterable[str] = (),
        imputer: str = "auto",
        imputations: Any = None,
        standardize: bool = False,
        fraction: float = 1,
        groups: str | None = None,
    ) -> None:
        positive("fraction", fraction)
        auxiliary, categorical = as_names(auxiliary), as_names(categorical)
        self._analysis = as_analysis(analysis, data, auxiliary, categorical, standardize)
        self._groups = None
        if groups is not None:
            check_groupable(self._analysis, groups)
            if needs_imputing(self._analysis, groups):
                auxiliary, categorical = (*auxiliary, groups), (*categorical, groups)
                self._analysis = as_analysis(analysis, data, auxiliary, categorical)
            self._groups = read_groups(self._analysis, groups)
        self._text, self._fraction = hypotheses, float(fraction)
        if self._analysis.names is not None:
            parse_hypotheses(hypotheses, self._analysis.names)
        own = imputations is not None or self._overridden()
        if self._analysis.unimputable and not own:
            raise DataError(self._analysis.unimputable)
        coded, offset = self._analysis.coded, self._analysis.count_offset
        family = "" if coded is None else coded.family.name
        super().__init__(self._analysis.design, imputer, imputations, offset, family)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._analysis.describe()}: {self._text!r})"

    def fit(
        self,
        m: int = 1000,
        *,
        method: str = DEFAULT,
        random_seed: options.RandomSeed = None,
        progressbar: bool = True,
        cores: int | None = None,
        executor: Executor | None = None,
    ) -> HypothesesFit:
        """Impute, analyse every completed table, and combine the results into Bayes factors.

        Parameters
        ----------
        m
            How many imputations to make, unless they were supplied or there are no gaps.
        method
            ``"approximate-adjusted"`` serves every analysis. For linear regression there are also
            ``"adjusted-fractional"`` and, for equalities only, ``"fractional"`` and
            ``"expected-posterior"``.
        random_seed
            The same seed gives the same result, whatever `cores` and `executor` are.
        progressbar
            Show the progress of a run that lasts.
        cores, executor
            How many threads to use, by default one per core; or where else to run.
        """
        choose("method", method, (DEFAULT, *appendix.METHODS))
        if method != DEFAULT or self._analysis.names is not None:
            self._hypotheses(self._analysis.names, method)  # Refuse before the long part.
        solve = partial(self._test, m, method)
        return self._fit_with(solve, random_seed, progressbar, cores, executor)

    def _test(
        self, m: int, method: str, runner: Runner, rng: np.random.Generator, seed: int
    ) -> HypothesesFit:
        imputing, weighing, drawing = rng.spawn(3)
        fraction = self._fraction
        completions = self._completions(m, runner, imputing)
        estimates = self._analysis.estimate(completions, runner)
        hypotheses = self._hypotheses(estimates.names, method)
        _check_usable(hypotheses, estimates)
        verdict = self._weigh(method, hypotheses, completions, estimates, runner, weighing)
        usable, names = np.flatnonzero(estimates.converged), estimates.names
        index = pd.Index(names, name="parameter")
        values, covariances = estimates.values, estimates.covariances
        whole = rubin(values[usable], covariances[usable])
        lost = pooled.missing_information(hypotheses, estimates, usable)
        facts = {"Analysis": self._analysis.describe()} | estimates.facts | self._facts(completions)
        warnings = completions.warnings + estimates.warnings
        if failed := len(completions) - len(usable):
            facts["Failed"] = f"{failed:,} of {len(completions):,} analyses, which are left out"
            warnings += (f"The {_failures(estimates)}. Leaving them out may bias the result.",)
        if len(usable) > 1:
            facts["Missing information"] = f"{lost:.1%}, on the tested parameters"
            if verdict.effective is not None:
                facts["Effective imputations"] = f"at least {verdict.effective.min():,.0f}"
        facts["Method"] = method + f", fraction {fraction:g}" * (fraction != 1)
        if self._groups is not None:
            facts["Fractions"] = f"one for each of the {self._groups.describe()}"
        elif method != "expected-posterior":
            centre = whole.mean if method == "fractional" else prior_centre(hypotheses)
            warnings += tuple(
                imbalance_doubts(
                    self._analysis, hypotheses, completions, estimates, centre, fraction
                )
            )
        imputed = len(usable) if completions.cells.size else None
        caveats = self._analysis.caveats if imputed and self._supplied is None else ()
        return HypothesesFit(
            title="Informative hypotheses",
            table=verdict.table,
            estimates=pd.Series(whole.mean, index),
            covariance=pd.DataFrame(whole.total, index, names),
            missing_information=lost,
            log_bf_by_imputation=pd.DataFrame(
                verdict.by_imputation,
                pd.Index(usable, name="imputation"),
                verdict.table.index[: len(hypotheses)],
            ),
            groups=parameter_groups(completions, names, values, covariances, usable, drawing),
            facts=facts,
            notes=tuple(dict.fromkeys(self._design.notes + self._notes(completions) + caveats)),
            warnings=warnings + doubts(verdict.table, imputed, verdict.effective),
            seed=seed,
        )

    def _weigh(
        self,
        method: str,
        hypotheses: Sequence[Hypothesis],
        completions: Completions,
        estimates: Estimates,
        runner: Runner,
        rng: np.random.Generator,
    ) -> pooled.Verdict:
        if method == "expected-posterior":
            return appendix.expected_posterior(hypotheses, completions, estimates, runner, rng)
        groups, fraction = self._groups, self._fraction
        fitted = completions, estimates, self._analysis.rows(completions)
        if method == DEFAULT:
            balanced = None if groups is None else groups.balanced(*fitted, runner)
            return pooled.approximate_adjusted(
                hypotheses, estimates, fraction, balanced, runner, rng
            )
        grouped = None if groups is None else groups.samples(*fitted)
        adjusted = method == "adjusted-fractional"
        return appendix.fractional(hypotheses, estimates, fraction, adjusted, grouped, rng)

    def _hypotheses(self, names: Sequence[str] | None, method: str) -> Sequence[Hypothesis]:
        """Parse the hypotheses, and check that `method` can weigh them."""
        hypotheses = () if names is None else parse_hypotheses(self._text, names)
        if method != DEFAULT:
            grouped = self._groups is not None
            appendix.check(method, self._analysis, hypotheses, self._fraction, grouped)
        if method in (DEFAULT, "adjusted-fractional"):
            prior_centre(hypotheses)
        return hypotheses


def _check_usable(hypotheses: Sequence[Hypothesis], estimates: Estimates) -> None:
    """Refuse a selected minority of the imputations, and tested parameters that cannot vary."""
    good, m = estimates.converged, len(estimates.converged)
    if good.sum() < max(m / 2, min(m, 2)):
        raise DataError(
            f"the {_failures(estimates)}. Too few remain to stand for the gaps: simplify the "
            "analysis."
        )
    used = mentioned(hypotheses)
    mean, within = estimates.values[good].mean(axis=0), estimates.covariances[good].mean(axis=0)
    check_moments(list(compress(estimates.names, used)), mean[used], within[np.ix_(used, used)])


def _failures(estimates: Estimates) -> str:
    failed, m = np.count_nonzero(~estimates.converged), len(estimates.converged)
    return f"analysis failed on {failed:,} of {m:,} imputations: {estimates.failures}"
