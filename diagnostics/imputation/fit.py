"""The result of `impute`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import index
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
import pandas as pd

from missbma.data.design import Design
from missbma.data.gaps.completions import Completions
from missbma.diagnostics.arviz_adapter import Group
from missbma.diagnostics.assumptions import AT_RANDOM
from missbma.diagnostics.fit import Fit
from missbma.diagnostics.imputation.convergence import convergence_table
from missbma.diagnostics.imputation.posterior import groups
from missbma.diagnostics.plots.imputations import imputations
from missbma.diagnostics.report import Report
from missbma.diagnostics.storage.designs import DESIGN
from missbma.diagnostics.storage.layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COMPLETIONS = Layout(
    Completions, "cells chains method notes warnings draws labels convergence trace", design=DESIGN
)


@dataclass(frozen=True, repr=False, eq=False)
class Imputations(Fit, Sequence[pd.DataFrame]):
    """A sequence of completed tables, each built from the stored cells when it is asked for."""

    completions: Completions
    seed: int

    _kind = "imputations"

    def __len__(self) -> int:
        return len(self.completions)

    @overload
    def __getitem__(self, which: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, which: slice) -> list[pd.DataFrame]: ...
    def __getitem__(self, which: int | slice) -> pd.DataFrame | list[pd.DataFrame]:
        if isinstance(which, slice):
            return [self[i] for i in range(len(self))[which]]
        if not -len(self) <= index(which) < len(self):
            raise IndexError(f"there are {len(self)} imputations, so none is number {which}.")
        return self.completions.table(index(which))

    @property
    def design(self) -> Design:
        """Every row, with its gaps."""
        return self.completions.design

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, recoded, left out or approximated."""
        assumed = [AT_RANDOM] if self.completions.cells.size else []
        return (*self.design.notes, *assumed, *self.completions.notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons to doubt these imputations."""
        return self.completions.warnings

    def summary(self) -> pd.DataFrame:
        """By incomplete column: `missing` (its gaps), `model`, `r_hat` and `ess`.

        `r_hat` is the worst among the column's quantities that the pilot run watched. `ess` is the
        number of independent imputations that these are worth, judged by the slowest of them.
        """
        if self.completions.convergence is None:
            return convergence_table(self.design, [], np.empty(0), np.empty(0))
        return self.completions.convergence.copy()

    def plot_imputations(self, column: str, *, ax: Axes | None = None) -> Axes:
        """Plot the imputed values of a column beside its observed ones."""
        return imputations(self.design, column, self._spread, ax)

    def _spread(self, most: int) -> Iterator[pd.DataFrame]:
        """Up to `most` tables, taken evenly from all the chains."""
        return (self[i] for i in np.linspace(0, len(self) - 1, min(most, len(self)), dtype=int))

    def _report(self) -> Report:
        done = self.completions
        facts = {
            "Imputations": f"{len(self):,}",
            "Rows": f"{len(self.design.frame):,}",
            "Filled cells": f"{done.cells.shape[1]:,}",
            "Method": done.method,
            "Seed": str(self.seed),
        }
        tables = {"Incomplete columns": self.summary()} if done.cells.size else {}
        return Report("Multiple imputation", facts, tables, self.notes, self.warnings)

    def _groups(self) -> dict[str, Group]:
        return groups(self.completions)

    def _contents(self) -> dict[str, Any]:
        return _COMPLETIONS.flatten(self.completions) | {"seed": self.seed}

    @classmethod
    def _restore(cls, contents: dict[str, Any], **unsaved: Any) -> Self:
        completions = {key: value for key, value in contents.items() if key != "seed"}
        return cls(_COMPLETIONS.restore(completions), contents["seed"])
