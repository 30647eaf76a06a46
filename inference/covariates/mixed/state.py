"""What the compiled updates of the mixed model read, change and record.

A compiled row holds the discrete variables' codes in the order of the chain, and then z.
"""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.logits import Logits, prepare_logits
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.numerics.compiled import leaf_kernel
from missbma.inference.numerics.linalg import assign


class Layout(NamedTuple):
    """The constants of a run. Rows without gaps enter through their sums alone.

    Attributes
    ----------
    gap_starts, gap_places
        The i-th row with gaps has them at `gap_places[gap_starts[i] : gap_starts[i + 1]]`, sorted.
    counts
        How often each of `Covariates.rows` counts in the logits.
    steady
        The Gram matrix of (w, z) over the rows without gaps.
    """

    logits: Logits
    gap_starts: Ints
    gap_places: Ints
    counts: Floats
    steady: Floats


class Covariates(NamedTuple):
    """A chain's cells and parameters.

    Attributes
    ----------
    rows
        The rows with gaps, completed; then each combination of levels that is fully observed.
    """

    rows: Floats
    logit: Floats
    slopes: Floats
    covariance: Floats
    precision: Floats


class Recorded(NamedTuple):
    """By draw. The cells are in the order and units of the compiled rows."""

    x_missing: Floats
    base_logit: Floats
    base_slopes: Floats
    base_cov: Floats


def compiled_rows(model: MixedModel, base: Floats) -> Floats:
    """Reorder and standardise rows of the base matrix."""
    return np.ascontiguousarray(np.hstack([base[:, model.discrete], model.standardised(base)]))


def lay_out(model: MixedModel) -> Layout:
    """Prepare a model for sampling."""
    missing = np.isnan(compiled_rows(model, model.base))
    moving = missing[model.moving]
    whole = model.base[~model.moving]
    steady = np.hstack([model.regressors(whole), model.standardised(whole)])
    return Layout(
        logits=prepare_logits(model, model.complete, len(model.discrete)),
        gap_starts=np.append(0, moving.sum(axis=1).cumsum()).astype(np.int64),
        gap_places=np.nonzero(moving)[1].astype(np.int64),
        counts=np.append(moving[:, : len(model.discrete)].any(axis=1), _patterns(model)[1] * 1.0),
        steady=steady.T @ steady,
    )


def new_covariates(model: MixedModel, layout: Layout, base: Floats) -> Covariates:
    """Start at a completed base matrix. A sweep begins by drawing the parameters."""
    size = len(model.continuous)
    patterns = np.pad(_patterns(model)[0], [(0, 0), (0, size)])
    rows = np.ascontiguousarray(np.vstack([compiled_rows(model, base[model.moving]), patterns]))
    slopes = np.zeros((model.starts[-1], size))
    return Covariates(rows, layout.logits.modes.copy(), slopes, np.eye(size), np.eye(size))


def _patterns(model: MixedModel) -> tuple[Floats, Ints]:
    codes = model.base[:, model.discrete]
    return np.unique(codes[~np.isnan(codes).any(axis=1)], axis=0, return_counts=True)


def empty_record(draws: int, layout: Layout, state: Covariates) -> Recorded:
    """Allocate room for draws."""
    starts = layout.logits.starts[layout.logits.first :]
    return Recorded(
        np.zeros((draws, len(layout.gap_places))),
        np.zeros((draws, starts[:-1] @ np.diff(starts))),
        np.zeros((draws, *state.slopes.shape)),
        np.zeros((draws, *state.covariance.shape)),
    )


@leaf_kernel
def record(recorded: Recorded, draw: int, layout: Layout, state: Covariates) -> None:
    """Keep the current state as a draw."""
    for i in range(len(layout.gap_starts) - 1):
        for gap in range(layout.gap_starts[i], layout.gap_starts[i + 1]):
            recorded.x_missing[draw, gap] = state.rows[i, layout.gap_places[gap]]
    starts, entry = layout.logits.starts, 0
    for place in range(starts[-1]):
        for j in range(layout.logits.first, layout.logits.last):
            if place < starts[j]:
                for column in range(starts[j], starts[j + 1]):
                    recorded.base_logit[draw, entry] = state.logit[place, column]
                    entry += 1
    assign(recorded.base_slopes[draw], state.slopes)
    assign(recorded.base_cov[draw], state.covariance)


def as_draws(model: MixedModel, recorded: Recorded) -> dict[str, Floats]:
    """Put the cells in the order of `MixedModel.gaps` and in the user's units."""
    order, codes = np.append(model.discrete, model.continuous), len(model.discrete)
    rows, places = np.nonzero(np.isnan(model.base)[:, order])
    center, scale = np.append(np.zeros(codes), model.center), np.append(np.ones(codes), model.scale)
    cells = recorded.x_missing * scale[places] + center[places]
    return recorded._asdict() | {"x_missing": cells[:, np.lexsort((order[places], rows))]}
