"""Appendix A of Hoijtink et al.: exact t distributions, and the mean fit over the mean complexity.

Logs of masses are held along the axes (posterior or prior, imputation).
"""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from missbma.data.errors import DataError, listing
from missbma.data.gaps.completions import Completions
from missbma.data.hypotheses import Hypothesis, prior_centre
from missbma.diagnostics.hypotheses.table import HypothesisRow, summary_table
from missbma.inference.arrays import Floats, Ints
from missbma.inference.hypotheses.constraints.complement import Region, log_total, uncovered
from missbma.inference.hypotheses.constraints.mass import log_mass
from missbma.inference.hypotheses.fractional import (
    Student,
    fractional_prior,
    training,
    weighted_prior,
)
from missbma.inference.numerics.jackknife import BATCHES, jackknife
from missbma.inference.responses.families.information import balancing_weights
from missbma.inference.responses.families.likelihood import Sample
from missbma.inference.running.runner import Runner
from missbma.models.hypotheses.analyses import Analysis, Estimates
from missbma.models.hypotheses.analyses.linear import LinearAnalysis
from missbma.models.hypotheses.pooled import Verdict

METHODS = ("fractional", "adjusted-fractional", "expected-posterior")
LEAST_TRAINING, LEAST_PER_IMPUTATION = 100_000, 200


class Mass(NamedTuple):
    """The logs of a region's masses, and their errors of integration."""

    logs: Floats
    errors: Floats

    def mean(self) -> Floats:
        """The logs of the mean fit and the mean complexity."""
        return logsumexp(self.logs, axis=1) - np.log(self.logs.shape[1])

    def row(self, text: str, log_bf_rest: float = 0.0) -> HypothesisRow:
        """The summary's row. The spread over imputations takes in their integration errors."""
        if (m := self.logs.shape[1]) == 1:
            error = np.hypot(*self.errors[:, 0])
        else:
            error = jackknife(lambda kept: np.diff(logsumexp(self.logs[:, kept], axis=1)), m)[0]
        fit, complexity = self.mean()
        return HypothesisRow(text, fit, complexity, error, log_bf_rest)


def check(
    method: str,
    analysis: Analysis,
    hypotheses: Sequence[Hypothesis],
    fraction: float,
    grouped: bool,
) -> None:
    """Refuse what one of `METHODS` cannot do."""
    if not isinstance(analysis, LinearAnalysis) or analysis.standardize:
        raise DataError(
            f"method={method!r} is for an unstandardised linear regression given as a formula, "
            f"not for {analysis.describe()}. Use method='approximate-adjusted'."
        )
    ordered = [h.text for h in hypotheses if len(h.greater[0])]
    if ordered and method != "adjusted-fractional":
        raise DataError(
            f"method={method!r} centres its prior on the estimates, and so tests equalities only, "
            f"not {listing(ordered)}. Use 'adjusted-fractional' or 'approximate-adjusted'."
        )
    n, k = len(analysis.design.x), len(analysis.names or ())
    if method == "expected-posterior" and fraction != 1:
        raise DataError("method='expected-posterior' takes no fraction. Leave it out.")
    if method == "expected-posterior" and grouped:
        raise DataError(
            "method='expected-posterior' draws sets of rows in place of fractions, so it takes no "
            "groups=. Leave that out, or use method='fractional'."
        )
    if not k < fraction * (k + 1) <= n:
        raise DataError(
            f"with {k} coefficients and {n} rows, method={method!r} needs a fraction above "
            f"{k / (k + 1):.3g} and at most {n / (k + 1):.3g}, not {fraction:g}."
        )


def fractional(
    hypotheses: Sequence[Hypothesis],
    estimates: Estimates,
    fraction: float,
    adjusted: bool,
    grouped: Iterable[tuple[Sample, Ints]] | None,
    rng: np.random.Generator,
) -> Verdict:
    """The fractional Bayes factor (65), with its prior moved to the boundaries if `adjusted`.

    With a fraction for each group, `grouped` gives every usable imputation and its rows' groups.
    """
    k = len(estimates.names)
    posterior = Student(
        estimates.values[estimates.converged],
        estimates.covariances[estimates.converged],
        estimates.n - k,
    )
    prior = fractional_prior(posterior, size := fraction * (k + 1))
    if grouped is not None:
        each = [weighted_prior(s.x, s.y, balancing_weights(groups), size) for s, groups in grouped]
        prior = Student(
            np.array([t.mean for t in each]), np.array([t.scale for t in each]), prior.df
        )
    if adjusted:
        prior = prior._replace(mean=np.broadcast_to(prior_centre(hypotheses), prior.mean.shape))
    both = (posterior, prior)

    def cut(regions: Sequence[Region], within: Region | None = None) -> list[Region]:
        pieces = uncovered(regions, prior.mean[0], prior.scale[0], within)
        if pieces is None:
            raise DataError(
                "these hypotheses leave too intricate a complement for the exact methods. Test "
                "fewer at a time, or use method='approximate-adjusted'."
            )
        return pieces

    def total(pieces: Sequence[Region]) -> Mass:
        return Mass(*np.stack([log_total(pieces, *one, rng) for one in both], axis=1))

    def row(mass: Mass, text: str, rest: Sequence[Region]) -> tuple[HypothesisRow, float]:
        """Return a row, and the effective imputations of its own mass and of the `rest`."""
        logs, effective = mass.mean(), _effective(mass)
        # One minus a mass is accurate enough, unless that mass is near 1.
        if logs.max() < -0.1:
            return mass.row(text, np.subtract(*np.log(-np.expm1(logs)))), effective
        outside = total(rest)
        return mass.row(text, np.subtract(*outside.mean())), min(effective, _effective(outside))

    masses = [Mass(*np.stack([_log_mass(h, one, rng) for one in both], axis=1)) for h in hypotheses]
    rows = [
        (mass.row(h.text), _effective(mass))
        if len(h.equal[0])
        else row(mass, h.text, cut([h.greater]))
        for h, mass in zip(hypotheses, masses, strict=True)
    ]
    regions = [h.greater for h in hypotheses if not len(h.equal[0])]
    if regions and (pieces := cut(regions)):
        covered = [piece for i, region in enumerate(regions) for piece in cut(regions[:i], region)]
        rows.append(row(total(pieces), "none of the above", covered))
    elif regions:
        rows.append((HypothesisRow("empty: the above cover everything", -np.inf, -np.inf), np.inf))
    return _verdict(masses, rows)


def expected_posterior(
    hypotheses: Sequence[Hypothesis],
    completions: Completions,
    estimates: Estimates,
    runner: Runner,
    rng: np.random.Generator,
) -> Verdict:
    """The Bayes factor (67), under the mean posterior of minimal training samples."""
    usable = np.flatnonzero(estimates.converged)
    repeats = -(-BATCHES // len(usable))
    tasks = np.repeat(usable, repeats).tolist()
    count = max(LEAST_TRAINING // len(tasks), LEAST_PER_IMPUTATION)
    ones = np.ones((estimates.n, int(completions.design.spec.intercept)))
    tables = (np.column_stack([ones, *(a[0] for a in completions.rescaled([i]))]) for i in tasks)
    items = zip(tables, rng.spawn(len(tasks)), strict=True)
    train = partial(_trained, hypotheses, count)
    results = runner.collect("Drawing training samples", train, items, len(tasks))
    masses = []
    for logs in np.stack(results, axis=-1).reshape(len(hypotheses), 2, len(usable), repeats):
        mean = logsumexp(logs, axis=2) - np.log(repeats)
        # Fit and complexity share their training samples, so only their ratio's error is kept.
        fit, complexity = np.exp(logs - mean[..., None])
        error = (fit - complexity).std(axis=1) / np.sqrt(max(repeats - 1, 1))
        masses.append(Mass(mean, np.stack([error, np.zeros_like(error)])))
    rows = [(m.row(h.text), _effective(m)) for h, m in zip(hypotheses, masses, strict=True)]
    return _verdict(masses, rows)


def _trained(
    hypotheses: Sequence[Hypothesis], count: int, item: tuple[Floats, np.random.Generator]
) -> Floats:
    """The log fit and log complexity of each hypothesis on one table."""
    if (mixture := training(item[0], count, item[1])) is None:
        raise DataError(
            "hardly any minimal set of rows determines all coefficients, as happens with rare or "
            "many levels, so method='expected-posterior' has no prior. Use method='fractional'."
        )
    sides = ((mixture.posterior, softmax(mixture.log_weight)), (mixture.prior, 1 / count))
    return np.array(
        [[logsumexp(_log_mass(h, one)[0], b=weight) for one, weight in sides] for h in hypotheses]
    )


def _log_mass(
    hypothesis: Hypothesis, law: Student, rng: np.random.Generator | None = None
) -> tuple[Floats, Floats]:
    return log_mass(*hypothesis.equal, *hypothesis.greater, law.mean, law.scale, law.df, rng)


def _effective(mass: Mass) -> float:
    """Count the imputations on which the fit or the complexity rests, whichever has fewer."""
    if np.isneginf(mass.logs).all(axis=1).any():
        return np.inf
    return float(1 / (softmax(mass.logs, axis=1) ** 2).sum(axis=1).max())


def _verdict(masses: list[Mass], rows: list[tuple[HypothesisRow, float]]) -> Verdict:
    """`rows` pairs each hypothesis, and then perhaps Hc, with its effective imputations."""
    logs, (shown, effective) = np.array([mass.logs for mass in masses]), zip(*rows, strict=True)
    complement = (
        shown[-1] if len(rows) > len(masses) else HypothesisRow("none of the above", 0.0, 0.0)
    )
    table = summary_table(shown[: len(masses)], complement)
    return Verdict(table, (logs[:, 0] - logs[:, 1]).T, np.array(effective))
