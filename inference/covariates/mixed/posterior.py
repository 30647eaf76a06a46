"""The mixed model's posterior where the selection sampler has not drawn it."""

from dataclasses import dataclass

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.chains import Budget, Chains
from missbma.inference.covariates.mixed.cells import update_cells
from missbma.inference.covariates.mixed.logits import prepare_logits, update_logits
from missbma.inference.covariates.mixed.model import PARAMETERS, MixedModel
from missbma.inference.covariates.mixed.parameters import update_parameters
from missbma.inference.covariates.mixed.response import design_columns, factorise
from missbma.inference.covariates.mixed.state import (
    Covariates,
    Layout,
    as_draws,
    compiled_rows,
    empty_record,
    lay_out,
    new_covariates,
    record,
)
from missbma.inference.running.runner import Runner

_TUNE = 200


@dataclass(frozen=True)
class _Sampler:
    model: MixedModel
    layout: Layout

    def start(self, rng: np.random.Generator) -> Covariates:
        base = self.model.filled(self.model.borrowed_cells(rng))
        return new_covariates(self.model, self.layout, base)

    def advance(
        self, state: Covariates, draws: int, thin: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        layout, nothing = self.layout, np.zeros(0, np.int64)
        # With every response missing, the regression is never read.
        responses = np.full(len(layout.gap_starts) - 1, np.nan)
        columns = design_columns(self.model, nothing, np.zeros(0), np.zeros(0))
        fits = factorise(np.ones((1, 1)), nothing, 0, 1.0, 1.0)
        recorded = empty_record(draws, layout, state)
        for draw in range(draws):
            for _ in range(thin):
                update_parameters(layout, state, rng)
                update_cells(layout, state, columns, fits, responses, rng)
            record(recorded, draw, layout, state)
        return as_draws(self.model, recorded)


def sample_covariates(
    model: MixedModel, draws: int, rng: np.random.Generator, thin: int = 1, cells: bool = True
) -> dict[str, Floats]:
    """Return one chain of `PARAMETERS` and, with `cells`, of `x_missing`; shaped (1, draw, ...)."""
    sampler, bulky = _Sampler(model, lay_out(model)), () if cells else ("x_missing",)
    with Runner(cores=1) as runner:
        chains = Chains(sampler, Budget(draws, _TUNE, chains=1), runner, rng, bulky=bulky)
        chains.thin = thin
        chains.sample()
    return {name: x for name, x in chains.draws().items() if name not in bulky}


def sample_given_cells(
    model: MixedModel, cells: Floats, draws: int, rng: np.random.Generator
) -> dict[str, Floats]:
    """Like `sample_covariates`, but fill gaps in numbers from a random row of `cells` each time."""
    layout = lay_out(model)
    state = new_covariates(model, layout, model.filled(cells[0]))
    recorded, rows = empty_record(draws, layout, state), model.base[model.moving]
    gaps = np.isnan(rows)
    for draw in range(draws):
        rows[gaps] = cells[rng.integers(len(cells))]
        state.rows[: len(rows)] = compiled_rows(model, rows)
        update_parameters(layout, state, rng)
        record(recorded, draw, layout, state)
    return {name: getattr(recorded, name)[None] for name in PARAMETERS}


def full_logits(model: MixedModel, base_logit: Floats, rng: np.random.Generator) -> Floats:
    """Turn draws (..., entries) into matrices `logit`, drawing the complete variables' part."""
    logits = prepare_logits(model, 0, model.complete)
    codes = model.base[:, model.discrete[: model.complete]]
    rows, counts = np.unique(codes, axis=0, return_counts=True)
    rows, weights, logit = np.ascontiguousarray(rows), counts * 1.0, logits.modes.copy()
    result = np.zeros((*base_logit.shape[:-1], *logit.shape))
    for _ in range(_TUNE):
        update_logits(logits, rows, weights, logit, rng)
    for draw in np.ndindex(base_logit.shape[:-1]):
        update_logits(logits, rows, weights, logit, rng)
        result[draw] = logit
    result[..., model.logit_mask()] = base_logit
    return result
