"""Completions of new rows with gaps, from a model of the covariates, and predictions over them.

Block averaging takes the gaps not to depend on the response, so that model ignores it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from missbma.data.design import Design
from missbma.data.errors import DataError
from missbma.diagnostics.intervals import tail_of
from missbma.diagnostics.variables import base_variables
from missbma.inference.arrays import Floats, Ints
from missbma.inference.chains import Budget
from missbma.inference.covariates.mixed.model import TUNE, MixedModel, full_logits
from missbma.inference.covariates.mixed.new_rows import Conditional, Parameters, combinations
from missbma.inference.covariates.mixed.variables import BaseVariables
from missbma.inference.covariates.model import is_too_wide, sample_covariates
from missbma.inference.running.runner import Runner
from missbma.inference.table import Standardised

GROUPS, EACH = 8, 32
"""Independent Latin hypercubes of so many points, whose spread gives the error."""
COMPLETIONS = GROUPS * EACH
_QUANTILES = 200


@dataclass(frozen=True)
class Completer:
    """Draws the gaps of any rows given their other covariates, once for each draw of its model."""

    design: Design
    seed: int

    def complete(self, base: Floats, places: Ints) -> Floats:
        """Return base matrices by completion. Rows at one of the `places` share random numbers."""
        (variables, draws), completed = self._fitted, np.tile(base, (COMPLETIONS, 1, 1))
        kinds, which = np.unique(
            np.column_stack([places, np.isnan(base)]), axis=0, return_inverse=True
        )
        for number, (place, *flags) in enumerate(kinds):
            missing, rows = np.array(flags, bool), np.flatnonzero(which == number)
            if not missing.any():
                continue
            rng = np.random.default_rng([self.seed, place])
            unknown = variables.continuous[missing[variables.continuous]]
            law, uniform = (
                Conditional(variables, draws, missing, unknown),
                _points(1 + len(unknown), rng),
            )
            is_listed = combinations(variables, missing) is not None
            options, prob = law.summed(base[rows]) if is_listed else law.sampled(base[rows], 1, rng)
            chosen = (prob.cumsum(axis=-1)[..., :-1] < uniform[:, :1, None]).sum(axis=-1)
            own = np.take_along_axis(options, chosen[..., None, None], axis=2)
            noise = (law.root @ ndtri(uniform[:, 1:, None]))[:, None, None, :, 0]
            own[..., unknown] = law.mean(own) + noise
            completed[:, rows] = own[:, :, 0]
        return completed

    @cached_property
    def _fitted(self) -> tuple[BaseVariables, Parameters]:
        design = self.design
        data = Standardised.of_covariates(design.covariates.to_numpy())
        if is_too_wide(len(data.table), len(data.order)):
            raise DataError(
                "the training rows are too few to model the covariates. Predict complete rows only."
            )
        model = MixedModel.of(base_variables(design, levels_first=True), data.table[:, -1], "auto")
        budget, rng = Budget(COMPLETIONS // 2, TUNE, 2), np.random.default_rng(self.seed)
        with Runner() as runner:
            draws = sample_covariates(model, data, budget, runner, rng, thin=2, cells=False)
        entries, *normal = (np.concatenate(draws[name]) for name in model.parameters)
        return model.variables, Parameters(full_logits(model.variables, entries, rng), *normal)


def _points(width: int, rng: np.random.Generator) -> Floats:
    strata = rng.permuted(np.tile(np.arange(EACH)[:, None], (GROUPS, 1, width)), axis=1)
    return ((strata + rng.uniform(1e-9, 1, strata.shape)) / EACH).reshape(COMPLETIONS, width)


def mixed(table: pd.DataFrame, interval: float) -> pd.DataFrame:
    """Combine predictions that are listed completion by completion.

    Each stands for two half normals that meet at its mean and reach to its bounds.
    """
    tail = tail_of(interval)
    own = {name: column.to_numpy().reshape(COMPLETIONS, -1) for name, column in table.items()}
    mean, levels = (
        own["mean"],
        (np.arange(_QUANTILES * COMPLETIONS) + 0.5) / _QUANTILES / COMPLETIONS,
    )
    z = np.random.default_rng(0).permuted(ndtri(levels).reshape(_QUANTILES, -1), axis=1)[
        ..., None
    ] / -ndtri(tail)
    drawn = mean + z * np.where(z > 0, own["upper"] - mean, mean - own["lower"])
    drawn = np.clip(drawn, own["lower"].min(axis=0), own["upper"].max(axis=0))
    lower, upper = np.quantile(drawn, [tail, 1 - tail], axis=(0, 1))
    by_group = np.quantile(
        drawn.reshape(_QUANTILES, GROUPS, EACH, -1), [tail, 1 - tail], axis=(0, 2)
    )
    errors = (
        mean.reshape(GROUPS, EACH, -1).mean(axis=1).std(axis=0, ddof=1),
        by_group.std(axis=1, ddof=1).max(axis=0),
    )
    columns = {
        "mean": mean.mean(axis=0),
        "sd": np.sqrt((own["sd"] ** 2).mean(axis=0) + mean.var(axis=0)),
    }
    columns |= {"lower": lower, "upper": upper}
    for name, error in zip(("mcse", "mcse_interval"), errors, strict=True):
        columns[name] = np.hypot(own[name].mean(axis=0), error / np.sqrt(GROUPS))
    return pd.DataFrame(columns)
