"""The approximate adjusted fractional Bayes factor, from estimates and their covariance."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.errors import DataError
from missbma.data.hypotheses import Hypothesis, constraint_rank, parse_hypotheses, prior_centre
from missbma.diagnostics.hypotheses.doubts import large_errors
from missbma.diagnostics.hypotheses.table import HypothesisRow, summary_table
from missbma.inference.arrays import Bools, Floats
from missbma.inference.hypotheses.constraints.complement import Region, Split, log_split
from missbma.inference.hypotheses.constraints.mass import log_mass
from missbma.inference.numerics.jackknife import jackknife
from missbma.models.hypotheses.estimates import check_moments, named_numbers, posterior_draws
from missbma.models.options import RandomSeed, as_seed, raise_doubts


def evaluate_hypotheses(
    hypotheses: str | Sequence[str],
    estimates: Any,
    covariance: Any = None,
    n: float | None = None,
    *,
    missing_information: float = 0,
    fraction: float = 1,
    random_seed: RandomSeed = 0,
) -> pd.DataFrame:
    """Bayes factors of informative hypotheses, from the estimates of any model.

    Parameters
    ----------
    hypotheses : str or list of str
        Such as ``"a = b = c; a > (b, c)"``.
    estimates : dict, Series, InferenceData, DataTree or Dataset
        Values by name, or a posterior, of which the mean and covariance are used. The elements
        of its vectors are named by their coordinates, as in ``beta[age]``.
    covariance : array or DataFrame
        In the order of the estimates, or labelled. Leave it out with a posterior.
    n : float
        The number of rows behind the estimates. It sets the width of the prior.
    missing_information : float
        The fraction of missing information, at least 0 and below 1.
    fraction : float
        Multiplies the share of the data's information that the prior holds.
    random_seed : int, Generator or None
        Matters only for three or more independent inequalities.

    Returns
    -------
    DataFrame
        A row for each hypothesis, for what none of them covers (``Hc``), and for no constraint
        (``Hu``). ``bf_u`` is against ``Hu`` and ``bf_c`` against the row's own complement.
        ``prob`` shares 1 among all rows but ``Hu``. ``mcse`` is the error of ``log_bf_u``.

    Examples
    --------
    >>> table = evaluate_hypotheses("a = 0; a > 0", {"a": 0.3}, [[0.01]], n=100)
    >>> table["bf_u"].round(2).tolist()
    [0.11, 2.0, 0.0, 1.0]
    """
    if not _is_number(n) or n is None or n < 1:
        raise DataError(f"n must be the number of rows behind the estimates, not {n!r}.")
    if not _is_number(missing_information) or not 0 <= missing_information < 1:
        raise DataError(
            f"missing_information must be at least 0 and below 1, not {missing_information!r}."
        )
    if not _is_number(fraction) or fraction <= 0:
        raise DataError(f"fraction must be a positive number, not {fraction!r}.")
    rng = np.random.default_rng(as_seed(random_seed))
    settings = (n, missing_information, fraction, rng)
    draws = posterior_draws(estimates)
    if draws is None:
        names, mean, matrix = named_numbers(estimates, covariance)
    elif covariance is not None:
        raise DataError("a posterior has its own covariance. Leave it out, and pass n by name.")
    else:
        names = list(draws)
    parsed, used = _restricted(parse_hypotheses(hypotheses, names))
    names = [name for name, keep in zip(names, used, strict=True) if keep]
    doubts: list[str] = []
    if draws is None:
        mean, matrix = mean[used], matrix[np.ix_(used, used)]
        check_moments(names, mean, matrix)
        table = evaluate(parsed, mean, matrix, *settings)
    else:
        chains = np.stack([draws[name] for name in names], axis=-1).astype(float)
        table, doubts = _from_draws(parsed, names, chains, *settings)
    advice = "Compare several seeds." if draws is None else "Sample more draws."
    raise_doubts([*doubts, *large_errors(table, advice)])
    return table


def evaluate(
    hypotheses: Sequence[Hypothesis],
    mean: Floats,
    covariance: Floats,
    n: float,
    missing_information: float,
    fraction: float,
    rng: np.random.Generator,
    balanced: Floats | None = None,
) -> pd.DataFrame:
    """The summary table under a normal posterior, and a normal prior on the boundaries.

    The prior is a multiple of the covariance that `n` complete rows would give. `balanced` is that
    covariance for groups of equal size, if each group is to have its own fraction.
    """
    hypotheses, used = _restricted(hypotheses)
    mean, covariance = np.asarray(mean)[used], np.asarray(covariance)[np.ix_(used, used)]
    complete = covariance * (1 - missing_information)
    if balanced is not None:
        complete = balanced[np.ix_(used, used)]
    share = fraction * constraint_rank(hypotheses) / n
    centre = prior_centre(hypotheses)
    normals = ((mean, covariance), (centre, complete / share))

    def split(regions: Sequence[Region]) -> list[Split]:
        return [log_split(regions, *normal, centre, rng) for normal in normals]

    rows, regions = [], []
    for hypothesis in hypotheses:
        if len(hypothesis.equal[0]):
            sides = (*hypothesis.equal, *hypothesis.greater)
            masses = [log_mass(*sides, m[None], c[None], rng=rng) for m, c in normals]
            (fit, complexity), errors = np.hstack(masses)
            rows.append(HypothesisRow(hypothesis.text, fit, complexity, np.hypot(*errors)))
        else:
            regions.append(hypothesis.greater)
            splits = split(regions[-1:])
            rows.append(_inside(hypothesis.text, *splits))
    # An equality has no volume, so it takes nothing from Hc.
    if not regions:
        return summary_table(rows, HypothesisRow("none of the above", 0.0, 0.0))
    if len(regions) > 1:
        splits = split(regions)
    if np.isneginf(splits[1].outside):
        return summary_table(
            rows, HypothesisRow("empty: the above cover everything", -np.inf, -np.inf)
        )
    swapped = [Split(s.outside, s.inside, s.outside_error, s.inside_error) for s in splits]
    return summary_table(rows, _inside("none of the above", *swapped))


def _inside(text: str, posterior: Split, prior: Split) -> HypothesisRow:
    rest = posterior.outside - prior.outside
    error = np.hypot(posterior.inside_error, prior.inside_error)
    return HypothesisRow(text, posterior.inside, prior.inside, error, rest)


def _from_draws(
    hypotheses: Sequence[Hypothesis], names: list[str], chains: Floats, *settings: Any
) -> tuple[pd.DataFrame, list[str]]:
    """Evaluate at the draws' moments, with the draws' own error by a jackknife over blocks."""
    draws = chains.reshape(-1, len(names))
    if len(draws) < (least := max(100, 10 * len(names))):
        raise DataError(f"the posterior has {len(draws)} draws. Sample at least {least}.")

    def table_of(sample: Floats) -> pd.DataFrame:
        with np.errstate(invalid="ignore"):
            mean, covariance = sample.mean(axis=0), np.atleast_2d(np.cov(sample.T))
        check_moments(names, mean, covariance)
        return evaluate(hypotheses, mean, covariance, *settings)

    table = table_of(draws)
    spread = jackknife(lambda kept: table_of(draws[kept])["log_bf_u"].to_numpy(), len(draws))
    table["mcse"] = np.hypot(table["mcse"], spread)
    skew = (((draws - draws.mean(axis=0)) / draws.std(axis=0)) ** 3).mean(axis=0)
    return table, [
        f"the posterior of {name!r} has skewness {value:.1f}, but these Bayes factors treat it as "
        "normal. State the hypotheses on a scale where it is nearer to normal, such as its log."
        for name, value in zip(names, skew, strict=True)
        if abs(value) > 1
    ]


def mentioned(hypotheses: Sequence[Hypothesis]) -> Bools:
    """Mark the parameters that some hypothesis constrains."""
    rows = np.vstack([side[0] for h in hypotheses for side in (h.equal, h.greater)])
    return np.count_nonzero(rows, axis=0) > 0


def _restricted(hypotheses: Sequence[Hypothesis]) -> tuple[list[Hypothesis], Bools]:
    """Keep the parameters that some hypothesis mentions: the others cannot matter."""
    used = mentioned(hypotheses)
    return [
        Hypothesis(h.text, (h.equal[0][:, used], h.equal[1]), (h.greater[0][:, used], h.greater[1]))
        for h in hypotheses
    ], used


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))
