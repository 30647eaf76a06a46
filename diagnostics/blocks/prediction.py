"""The expected response of new rows, with intervals that stay in its range."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from missbma.data.columns import Columns
from missbma.data.errors import DataError
from missbma.diagnostics.blocks import gaps, pooling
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


@dataclass(frozen=True)
class Predictor:
    """Predicts from the models of each imputation. `df` is as in `pooling.bounds`."""

    response: MeanResponse
    results: Sequence[BlockResult]
    interval: float
    df: float

    def table(self, frame: pd.DataFrame, base: Floats, completer: gaps.Completer) -> pd.DataFrame:
        """Tabulate the mean of each row and output, a few megabytes at a time."""
        response, x = self.response, self.response.spec.expand(base)
        cases, offset = response.cases(frame), response.offsets(frame)
        models = sum(len(pooling.probable(result)[1]) for result in self.results)
        outputs = 1 if response.outputs is None else len(response.outputs)
        size = _BATCH_CELLS // (outputs * np.bincount(cases).max())
        lacking = np.bincount(cases, np.isnan(x).any(axis=1)) > 0
        parts, batches = [], []
        for has_gaps, cost in ((False, models), (True, max(models, 200) * gaps.COMPLETIONS)):
            own, step = np.flatnonzero(lacking == has_gaps), max(size // cost, 1)
            for start in range(0, len(own), step):
                batches.append(rows := np.flatnonzero(np.isin(cases, own[start : start + step])))
                given = offset[rows], cases[rows]
                with np.errstate(over="ignore", invalid="ignore"):
                    parts.append(
                        self._over_gaps(completer, base[rows], *given)
                        if has_gaps
                        else self._batch(x[rows], *given)
                    )
        order = np.argsort(np.concatenate(batches).repeat(outputs), kind="stable")
        predictions = pd.concat(parts).iloc[order]
        if (bad := ~np.isfinite(predictions.to_numpy()).reshape(len(frame), -1).all(axis=1)).any():
            raise DataError(
                f"the prediction for {Columns(frame).row(bad)} is too large to compute. Check the "
                "units of its covariates."
            )
        return predictions.set_axis(response.label(frame.index))

    def _over_gaps(
        self, completer: gaps.Completer, base: Floats, offset: Floats, cases: Ints
    ) -> pd.DataFrame:
        completed = completer.complete(base, pd.Series(cases).groupby(cases).cumcount().to_numpy())
        copies = np.add.outer(np.arange(len(completed)) * (cases.max() + 1), cases).ravel()
        x = np.concatenate(self.response.spec.expand(completed))
        return gaps.mixed(self._batch(x, np.tile(offset, len(completed)), copies), self.interval)

    def _batch(self, x: Floats, offset: Floats, cases: Ints) -> pd.DataFrame:
        response, results = self.response, self.results
        mean = _mean(response, x, offset, cases)
        mixtures = scaled = [propagate(result, mean) for result in results]
        back: Callable[[Floats], Floats] = np.asarray
        if isinstance(response.family, _Index):
            columns, back = response.with_intercept(x).T, response.family.inverse_link
            scaled = [
                propagate(result, lambda theta: theta @ columns + offset) for result in results
            ]
        elif response.spec.outcomes[0].levels is not None or response.case is not None:
            scaled, back = [_log_odds(mixture) for mixture in mixtures], expit
        ends = pooling.bounds(scaled, self.interval, self.df)
        lower, upper = np.sort([back(end) for end in ends.values()], 0)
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
