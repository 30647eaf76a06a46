"""How a default test is fitted: exactly where that is possible, and else over imputations."""

from abc import abstractmethod
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.errors import DataError, whole_number
from missbma.data.gaps.completions import Completions
from missbma.diagnostics.hypotheses.fit import HypothesesFit
from missbma.diagnostics.hypotheses.posterior import parameter_groups
from missbma.inference.arrays import Floats
from missbma.inference.covariates.imputation.rubin import joint_missing_information, rubin
from missbma.inference.hypotheses.default_tests.averaging import average
from missbma.inference.hypotheses.default_tests.groups import Groups
from missbma.inference.running.runner import Runner
from missbma.models import options
from missbma.models.hypotheses.base import ImputedScheme
from missbma.models.hypotheses.default_tests import results
from missbma.models.hypotheses.default_tests.samples import read_samples
from missbma.models.imputation.joint import discrete_gaps, joint_normal
from missbma.models.priors.base import positive

SCALES = (1e-6, 1e6)


class DefaultTest(ImputedScheme):
    """A test of normal means, with a Cauchy prior on the effect sizes."""

    def __init__(
        self,
        formula: str,
        data: Any,
        scale: float,
        auxiliary: Iterable[str],
        categorical: Iterable[str],
    ) -> None:
        positive("scale", scale)
        if not SCALES[0] <= scale <= SCALES[1]:
            raise DataError(
                f"scale must be between {SCALES[0]:g} and {SCALES[1]:g}, not {scale!r}. It is in "
                "standard deviations, so values near 1 are usual."
            )
        self._formula, self._scale = formula, float(scale)
        self._samples = read_samples(formula, data, auxiliary, categorical)
        super().__init__(self._samples.design)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._formula!r}, {len(self._design.frame):,} rows)"

    def fit(
        self,
        m: int = 1000,
        *,
        random_seed: options.RandomSeed = None,
        progressbar: bool = True,
        cores: int | None = None,
        executor: Executor | None = None,
    ) -> HypothesesFit:
        """Compute the Bayes factors.

        Parameters
        ----------
        m
            The number of imputations. None are drawn if the complete rows give the exact answer.
        random_seed
            The same seed gives the same result, whatever `cores` and `executor` are.
        progressbar
            Show the progress of a run that lasts.
        cores, executor
            How many threads to use, by default one per core; or where else to run.
        """
        solve = partial(self._test, whole_number("m", m, 2))
        return self._fit_with(solve, random_seed, progressbar, cores, executor)

    def _test(self, m: int, runner: Runner, rng: np.random.Generator, seed: int) -> HypothesesFit:
        imputing, drawing = rng.spawn(2)
        samples, rows, completions = self._samples, self._samples.informative, None
        # A user's graph may know something of any row, such as why it is missing.
        rows |= bool(self._overridden())
        if samples.complete[rows].all():
            groups = samples.observed()
        else:
            completions = self._completions(m, runner, imputing)
            parts = [
                samples.groups(completions.base(batch), completions.y(batch), rows)
                for batch in completions.batches()
            ]
            groups = Groups(*map(np.concatenate, zip(*parts, strict=True)))

        hypotheses, (title, facts) = self._hypotheses(), self._describe()
        labels, chains = list(hypotheses), completions.chains if completions else 1
        log_bf, log_weight = self._log_factors(groups)
        if completions and not discrete_gaps(self._design):
            log_weight = log_weight + self._log_flat_over_imputer(groups)
        factors = average(log_bf, log_weight, chains)
        names, contrasts = self._parameters()
        values, covariances = _estimates(groups, contrasts)
        pooled = rubin(values, covariances)
        lost = joint_missing_information(pooled, rows.sum())
        notes = (*samples.notes, *results.notes(samples.response, rows, labels))
        warnings: tuple[str, ...] = ()
        if completions:
            facts |= self._facts(completions) | results.imputed_facts(labels, factors)
            notes += self._notes(completions)
            warnings = completions.warnings + results.doubts(labels, factors, len(completions))
        else:
            facts |= results.exact_facts(rows)
        # An exact fit has no imputed cells to show, and nor has a table of no rows.
        source = completions or Completions(self._design.take(np.arange(0)), np.empty((1, 0)))
        usable = np.arange(len(values))
        return HypothesesFit(
            title=title,
            table=results.table(hypotheses, factors),
            estimates=pd.Series(pooled.mean, names),
            covariance=pd.DataFrame(pooled.total, names, names),
            missing_information=float(1 - (1 - lost) * rows.mean()),
            log_bf_by_imputation=pd.DataFrame(log_bf, columns=labels).rename_axis("imputation"),
            groups=parameter_groups(source, names, values, covariances, usable, drawing),
            facts={"Formula": self._formula} | facts,
            notes=notes,
            warnings=warnings,
            seed=seed,
        )

    def _log_flat_over_imputer(self, groups: Groups) -> Floats:
        """Compare each table's marginal likelihoods under a flat prior and the normal imputer's."""
        parts, (sizes, means, within) = joint_normal(self._design).model.parts, groups
        count = sizes.shape[1]
        if parts.prior == "jeffreys":
            others = len(parts.covariates.variables.reads) - count
            return (count - 1 - others - parts.lost) * np.log(within) / 2
        # Huang and Wand's prior is nearly flat in the standard deviation, and shrinks the groups
        # together by a learnt scale. That is integrated out, to first order in 1 / n.
        centre = np.average(means, axis=1, weights=sizes, keepdims=True)
        between = (sizes * (means - centre) ** 2).sum(axis=1) / max(count - 1, 1)
        return ((count - 2) * np.log(within) + count**2 * np.log1p(between / within)) / 2

    def _means(self) -> list[str]:
        """Name the mean of each group."""
        group, levels = self._samples.group, self._samples.levels
        return [f"{group}[{level}]" if group else level for level in levels]

    @abstractmethod
    def _describe(self) -> tuple[str, dict[str, str]]:
        """The report's title, and its lines on what is tested."""

    @abstractmethod
    def _hypotheses(self) -> dict[str, tuple[str, float]]:
        """Each row's text and log complexity."""

    @abstractmethod
    def _log_factors(self, groups: Groups) -> tuple[Floats, Floats]:
        """Log BF_ku as tables by hypotheses, and the tables' log weights."""

    @abstractmethod
    def _parameters(self) -> tuple[list[str], Floats]:
        """The names of the estimates, and their coefficients on the groups' means."""


def _estimates(groups: Groups, contrasts: Floats) -> tuple[Floats, Floats]:
    (m, k), n = groups.sizes.shape, groups.sizes[0].sum()
    variances = (groups.within[:, None] / (n - k) / groups.sizes).mean(axis=0)
    # Rubin's rules need only the mean covariance, so m matrices are never stored.
    within = (contrasts * variances) @ contrasts.T
    return groups.means @ contrasts.T, np.broadcast_to(within, (m, *within.shape))
