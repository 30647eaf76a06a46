"""Data augmentation: the Gibbs sampler of the normal model and its missing cells."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.normal.cells import Gaps, draw_cells, find_gaps
from missbma.inference.covariates.normal.parameters import (
    Normal,
    Tilt,
    draw_normal,
    standard_normal,
    write_form,
)
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import assign


class Recorded(NamedTuple):
    """Draws of the normal model, and of the table's gaps row by row."""

    x_missing: Floats
    x_mean: Floats
    x_cov: Floats


@dataclass(frozen=True)
class Augmentation:
    """A sampler for `run_chains`."""

    gaps: Gaps
    prior: int
    cell_order: Ints
    lost: float

    @classmethod
    def of(cls, table: Floats, prior: int, cells: bool = True, lost: int = 0) -> "Augmentation":
        """Prepare for a standardised table that starts with a column of ones.

        Without `cells`, only the parameters are recorded. `lost` is as in `Tilt`.
        """
        gaps = find_gaps(table)
        order = np.lexsort((gaps.cell_column, gaps.cell_row))
        return cls(gaps, prior, order if cells else order[:0], float(lost))

    def start(self, rng: np.random.Generator) -> Normal:
        """Return a chain's first state."""
        return standard_normal(self.gaps.rows.shape[1] - 1)

    def advance(
        self, state: Normal, draws: int, thin: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Run `draws * thin` sweeps, and return every `thin`-th state."""
        recorded = empty_record(draws, len(self.cell_order), len(state.mean))
        tilt = Tilt(np.arange(len(state.mean)), 0, np.zeros(0), self.lost)
        _run(self.gaps, self.prior, tilt, state, self.cell_order, recorded, thin, rng)
        return recorded._asdict()


def empty_record(draws: int, cells: int, size: int) -> Recorded:
    """Allocate room for draws."""
    return Recorded(
        np.empty((draws, cells)), np.empty((draws, size)), np.empty((draws, size, size))
    )


@kernel
def record(recorded: Recorded, draw: int, normal: Normal, cells: Floats, order: Ints) -> None:
    """Store the current state as one draw."""
    for i in range(len(order)):
        recorded.x_missing[draw, i] = cells[order[i]]
    for i in range(len(normal.mean)):
        recorded.x_mean[draw, i] = normal.mean[i]
    assign(recorded.x_cov[draw], normal.covariance)


@kernel
def _run(
    gaps: Gaps,
    prior: int,
    tilt: Tilt,
    normal: Normal,
    cell_order: Ints,
    recorded: Recorded,
    thin: int,
    rng: np.random.Generator,
) -> None:
    cells = np.zeros(len(gaps.cell_row))
    form = np.zeros((len(normal.mean) + 1, len(normal.mean) + 1))
    for draw in range(len(recorded.x_mean)):
        for _ in range(thin):
            write_form(normal, form)
            draw_normal(draw_cells(gaps, form, cells, rng), prior, tilt, normal, rng)
        record(recorded, draw, normal, cells, cell_order)
