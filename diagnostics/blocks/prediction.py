"""The expected response of new rows, with intervals that stay in its range."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from missbma.data.columns import Columns
from missbma.data.design import Design
from missbma.data.errors import DataError, listing
from missbma.data.estimable import require_estimable
from missbma.data.frames import as_frame
from missbma.diagnostics.blocks import pooling
from missbma.diagnostics.blocks.delta import propagate
from missbma.diagnostics.blocks.pooling import ModelMixture
from missbma.diagnostics.blocks.response import MeanResponse
from missbma.inference.arrays import Floats, Ints
from missbma.inference.blocks.result import BlockResult
from missbma.inference.responses.families.choices import ChoiceSets

_BATCH_CELLS = 1_000_000


@runtime_checkable
class _Index(Protocol):
    """A family whose mean is a monotone function of one linear predictor."""

    def inverse_link(self, eta: Floats) -> Floats: ...


def new_rows(design: Design, new: Any) -> tuple[pd.DataFrame, Floats]:
    """The table to predict, and its columns."""
    frame, spec = as_frame(new), design.spec
    if not len(frame):
        raise DataError("the table to predict has no rows. Check how it was filtered.")
    base = spec.encode(frame)
    x = spec.expand(base)
    if (gaps := np.isnan(x).any(axis=1)).any():
        lacking = np.isnan(base[gaps.argmax()])
        names = [v.name for v in compress(spec.variables, lacking) if not v.auxiliary]
        raise DataError(
            f"{Columns(frame).row(gaps)} lacks {listing(names)} (rows with gaps: {gaps.sum():,}). "
            "This fit has no model of the covariates, so it predicts only complete rows. Fill "
            "the gaps, or leave those rows out."
        )
    require_estimable(design, base, frame.index)
    return frame, x


def table(
    response: MeanResponse,
    results: Sequence[BlockResult],
    frame: pd.DataFrame,
    x: Floats,
    interval: float,
    df: float,
) -> pd.DataFrame:
    """Tabulate the mean of each row and output, a few megabytes at a time."""
    cases, offset = response.cases(frame), response.offsets(frame)
    models = sum(len(pooling.probable(result)[1]) for result in results)
    outputs = 1 if response.outputs is None else len(response.outputs)
    size = max(_BATCH_CELLS // (models * outputs * np.bincount(cases).max()), 1)
    batches = [np.flatnonzero(cases // size == b) for b in range(cases.max() // size + 1)]
    with np.errstate(over="ignore", invalid="ignore"):
        parts = [
            _batch(response, results, x[b], offset[b], cases[b], interval, df) for b in batches
        ]
    order = np.argsort(np.concatenate(batches).repeat(outputs), kind="stable")
    predictions = pd.concat(parts).iloc[order]
    if (bad := ~np.isfinite(predictions.to_numpy()).reshape(len(frame), -1).all(axis=1)).any():
        raise DataError(
            f"the prediction for {Columns(frame).row(bad)} is too large to compute. Check the "
            "units of its covariates."
        )
    return predictions.set_axis(response.label(frame.index))


def _batch(
    response: MeanResponse,
    results: Sequence[BlockResult],
    x: Floats,
    offset: Floats,
    cases: Ints,
    interval: float,
    df: float,
) -> pd.DataFrame:
    mean = _mean(response, x, offset, cases)
    mixtures = scaled = [propagate(result, mean) for result in results]
    back: Callable[[Floats], Floats] = np.asarray
    if isinstance(response.family, _Index):
        columns, back = response.with_intercept(x).T, response.family.inverse_link
        scaled = [propagate(result, lambda theta: theta @ columns + offset) for result in results]
    elif response.spec.outcomes[0].levels is not None or response.case is not None:
        scaled, back = [_log_odds(mixture) for mixture in mixtures], expit
    lower, upper = np.sort([back(end) for end in pooling.bounds(scaled, interval, df).values()], 0)
    return pd.DataFrame(pooling.table(mixtures, {"lower": lower, "upper": upper}))


def _mean(
    response: MeanResponse, x: Floats, offset: Floats, cases: Ints
) -> Callable[[Floats], Floats]:
    if response.case is None:
        return lambda theta: response.mean(theta, x, offset).reshape(len(theta), -1)
    sets = ChoiceSets.of(cases)
    wide, padded = sets.spread(x), sets.spread(offset, -np.inf)
    return lambda theta: sets.gather(response.family.mean(theta, wide, padded))


def _log_odds(mixture: ModelMixture) -> ModelMixture:
    p = np.clip(mixture.means, np.finfo(float).tiny, 1 - 1e-16)
    variances = (np.sqrt(mixture.variances) / (p * (1 - p))) ** 2
    return ModelMixture.of_models(mixture.prob, 0 * mixture.prob, logit(p), variances)
