"""A user's function of a completed table as an analysis."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from missbma.data.design import Design
from missbma.data.errors import DataError, listing
from missbma.data.gaps.completions import Completions
from missbma.inference.arrays import Floats
from missbma.inference.responses.families.rank import SINGULAR
from missbma.inference.running.runner import Runner
from missbma.models.hypotheses.analyses.base import Analysis, Batch, Estimates, all_failed, gather
from missbma.models.imputation.estimates import flattened

EXPECTED = (
    "Return (estimates, covariance), with the estimates as a dict or Series by name and the "
    "covariance as a square matrix, or a fitted statsmodels result."
)


class Outcome(NamedTuple):
    """What one call gave. `problem` is empty if the estimates can be used."""

    names: tuple[str, ...]
    values: Floats
    covariance: Floats
    problem: str
    rows: int | None = None


class FunctionAnalysis(Analysis):
    """Calls the function on each completed table, one after the other.

    The function may be a lambda, or unsafe in threads, so it is never sent to an executor.
    """

    caveats = (
        "The imputations know only the columns' main effects, which biases any interaction or "
        "power in your function towards 0. For those, pass imputations=impute(data, formula=...).",
    )

    def __init__(self, function: Callable[[pd.DataFrame], Any], design: Design) -> None:
        self.function, self.design, self.names = function, design, None

    def describe(self) -> str:
        """Name the analysis for a summary."""
        function = self.function.func if isinstance(self.function, partial) else self.function
        return f"the function {getattr(function, '__name__', type(function).__name__)}"

    def estimate(self, completions: Completions, runner: Runner) -> Estimates:
        """Call the function on every imputation, recording why any call failed."""
        runner.stage("Analysing", len(completions))
        outcomes, cause = [], None
        for i in range(len(completions)):
            table = completions.table(i)
            try:
                result = self.function(table)
            except Exception as error:  # Whatever the user's code raises is reported.
                cause, problem = error, f"{type(error).__name__}: {error}".splitlines()[0]
                outcomes.append(Outcome((), np.empty(0), np.empty((0, 0)), problem))
            else:
                outcomes.append(read_result(result))
            runner.advance()
        usable = [outcome for outcome in outcomes if not outcome.problem]
        if not usable:
            raise all_failed([outcome.problem for outcome in outcomes]) from cause
        names = self.names = usable[0].names
        # A statsmodels result knows if the function analysed only some of the rows.
        rows = round(np.mean([outcome.rows or len(self.design.x) for outcome in usable]))
        return gather(names, [_aligned(outcome, names) for outcome in outcomes], rows)


def read_result(result: Any) -> Outcome:
    """Check what a user's function returned."""
    converged, rows = True, None
    is_model = hasattr(result, "params") and hasattr(result, "cov_params")
    if is_model:
        estimates, covariance = result.params, result.cov_params()
        converged = getattr(result, "converged", True) and (
            getattr(result, "mle_retvals", None) or {}
        ).get("converged", True)
        rows = int(getattr(result, "nobs", 0)) or None
        if isinstance(estimates, np.ndarray) and estimates.ndim == 1:
            estimates = pd.Series(estimates, result.model.data.param_names)
    elif isinstance(result, tuple | list) and len(result) == 2:
        estimates, covariance = result
    else:
        raise DataError(f"the analysis returned a {type(result).__name__}. {EXPECTED}")
    names, values, matrix = _as_arrays(*flattened(estimates, covariance))
    problem = _problem(values, matrix, is_model) if converged else "the fit did not converge"
    return Outcome(names, values, matrix, problem, rows)


def _as_arrays(estimates: Any, covariance: Any) -> tuple[tuple[str, ...], Floats, Floats]:
    if not isinstance(estimates, Mapping | pd.Series) or not len(estimates):
        raise DataError(f"the analysis returned estimates that have no names. {EXPECTED}")
    keys = list(estimates.keys())
    names = tuple(map(str, keys))
    if len(set(names)) < len(names):
        raise DataError(f"the analysis repeats a name in {listing(names)}. Make them distinct.")
    if isinstance(covariance, pd.DataFrame):
        if set(covariance.index) == set(covariance.columns) == set(keys):
            covariance = covariance.loc[keys, keys]
        elif not isinstance(covariance.columns, pd.RangeIndex):
            raise DataError(
                f"the analysis returned estimates of {listing(names)} but a covariance of "
                f"{listing(covariance.columns)}. Give both the same names."
            )
    try:
        values = np.array([estimates[key] for key in keys], dtype=float)
        matrix = np.array(covariance, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise DataError(f"the analysis returned values that are not numbers. {EXPECTED}") from None
    if values.ndim != 1 or matrix.shape != (len(names),) * 2:
        raise DataError(
            f"the analysis returned estimates of shape {values.shape} and a covariance of shape "
            f"{np.shape(covariance)}. {EXPECTED}"
        )
    return names, values, matrix


def _problem(values: Floats, covariance: Floats, is_model: bool) -> str:
    if not (np.isfinite(values).all() and np.isfinite(covariance).all()):
        return "the estimates or their covariance are not finite"
    if (np.diag(covariance) <= 0).any():
        return "a variance is not positive"
    sd = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(sd, sd)
    if not np.allclose(correlation, correlation.T, atol=1e-6):
        return "the covariance is not symmetric"
    smallest = np.linalg.eigvalsh(correlation)[0]
    if smallest < -1e-8:
        return "the covariance is not positive definite"
    # Shares that sum to one are rightly singular, but statsmodels' arbitrary solutions are not.
    if is_model and smallest < SINGULAR:
        return "the covariance is singular, so the parameters are not identified"
    return ""


def _aligned(outcome: Outcome, names: tuple[str, ...]) -> Batch:
    k = len(names)
    if outcome.problem:
        return Batch(np.zeros((1, k)), np.zeros((1, k, k)), np.array([False]), [outcome.problem])
    if differing := sorted(set(names) ^ set(outcome.names)):
        raise DataError(
            f"the analysis returned {listing(differing)} for some imputations only. Return the "
            "same parameters for every table."
        )
    order = [outcome.names.index(name) for name in names]
    covariance = outcome.covariance[np.ix_(order, order)]
    return Batch(outcome.values[order][None], covariance[None], np.array([True]), [""])
