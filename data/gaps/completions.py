"""Many completed versions of one design, stored as the filled cells alone."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from missbma.data.design import Design
from missbma.data.formula.expressions import called
from missbma.data.formula.syntax import parse_expression
from missbma.data.formula.transforms import SCALINGS

Which: TypeAlias = slice | np.ndarray | list[int]
EVERY = slice(None)
BATCH_CELLS = 1_000_000


def joint_table(design: Design) -> np.ndarray:
    """Return [base | y]: a column for each of `spec.variables`, then of `spec.outcomes`."""
    return np.column_stack([design.base, design.y])


@dataclass(frozen=True, eq=False, repr=False)
class Completions:
    """The imputations of a design, rows without a response included.

    Attributes
    ----------
    design : Design
    cells : numpy.ndarray
        Imputations by gaps of `joint_table`, row by row. A design without gaps has shape (1, 0).
    chains : int
        The imputations are stored as this many runs of equal length, one after another.
    method : str
        How they were made, in words.
    notes, warnings : tuple of str
    draws : dict
        The imputation model's parameters by name, shaped (chain, draw, ...) like the imputations.
    labels : tuple of str
        The columns to which those parameters belong.
    convergence : pandas.DataFrame or None
        By incomplete column: `missing`, `model`, `r_hat` and `ess`. None if nothing was sampled.
    trace : numpy.ndarray or None
        The pilot run: each incomplete column's standardised mean, by chain, sweep and column.
    """

    design: Design
    cells: np.ndarray
    chains: int = 1
    method: str = "none: the table has no gaps"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    labels: tuple[str, ...] = ()
    convergence: pd.DataFrame | None = None
    trace: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.cells.flags.writeable = False

    def __len__(self) -> int:
        return len(self.cells)

    def __repr__(self) -> str:
        return f"Completions(m={len(self)}, cells={self.cells.shape[1]}, method={self.method!r})"

    def base(self, which: Which = EVERY) -> np.ndarray:
        """Return completed base matrices, shaped (imputation, row, variable)."""
        return self._fill(self.design.base, self.cells[which][:, self._in_base()])

    def x(self, which: Which = EVERY) -> np.ndarray:
        """Return design matrices, shaped (imputation, row, column), with products rebuilt."""
        return self.design.spec.expand(self.base(which))

    def y(self, which: Which = EVERY) -> np.ndarray:
        """Return completed responses: `Design.y` with a leading imputation axis."""
        return self._fill(self.design.y, self.cells[which][:, ~self._in_base()])

    def rescaled(self, which: Which) -> tuple[np.ndarray, np.ndarray]:
        """Return `x` and `y`, with ``scale`` and ``center`` applied to each completed table.

        The design learnt them from the observed cells, which are a biased sample unless the gaps
        fall completely at random.
        """
        spec, base, y = self.design.spec, self.base(which), self.y(which)
        for variables, tables in ((spec.variables, base), (spec.outcomes, np.atleast_3d(y))):
            for j, variable in enumerate(variables):
                scaling = called(parse_expression(variable.expression))
                if variable.levels is None and scaling in SCALINGS:
                    columns = tables[..., j]
                    columns -= columns.mean(axis=1, keepdims=True)
                    if scaling != "center":
                        columns /= columns.std(axis=1, ddof=1, keepdims=True)
        return spec.expand(base), y

    def table(self, i: int) -> pd.DataFrame:
        """Return the user's table as imputation `i` completes it."""
        return self.design.completed(self.base([i])[0], self.y([i])[0])

    def batches(self) -> Iterator[slice]:
        """Yield slices that cover the imputations, each of a few megabytes once expanded."""
        design = self.design
        size = max(BATCH_CELLS // max(design.base.size + design.y.size, design.x.size), 1)
        for start in range(0, len(self), size):
            yield slice(start, min(start + size, len(self)))

    def _in_base(self) -> np.ndarray:
        return np.nonzero(np.isnan(joint_table(self.design)))[1] < self.design.base.shape[1]

    @staticmethod
    def _fill(observed: np.ndarray, cells: np.ndarray) -> np.ndarray:
        filled = np.repeat(observed.reshape(1, -1), len(cells), axis=0)
        filled[:, np.flatnonzero(np.isnan(observed))] = cells
        return filled.reshape(len(cells), *observed.shape)
