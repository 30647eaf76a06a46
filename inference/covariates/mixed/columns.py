"""Rebuilds a row of the standardised design from its level codes and numbers."""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.variables import BaseVariables
from missbma.inference.numerics.structs import Constants
from missbma.inference.table import Standardised


class DesignColumns(Constants):
    """Column j is `scale[j]` times a product, minus `shift[j]`.

    The factors are `start[j]` up to `start[j + 1]`. Each reads the cell at its `place`, and is
    `table[offset + cell]` if the cell is one of the first `codes`, and else
    `table[offset] + table[offset + 1] * cell`.
    """

    codes: int
    scale: Floats
    shift: Floats
    start: Ints
    place: Ints
    offset: Ints
    table: Floats

    @classmethod
    def of(cls, variables: BaseVariables, data: Standardised) -> "DesignColumns":
        """Describe the largest model's columns of `data.table`, from its column of ones."""
        recipe, codes, count = variables.recipe, len(variables.discrete), data.width - 1
        order, center, scale = data.order[:count], data.center[:count], data.scale[:count]
        atoms = np.array([a for j in order for a in range(*recipe.start[j : j + 2])], np.int64)
        place = np.argsort(np.append(variables.discrete, variables.continuous))
        place = place[recipe.variable[atoms]]
        unscaling = len(recipe.table) + 2 * (place - codes)
        return cls(
            codes=codes,
            scale=np.append(1.0, recipe.scale[order] / scale),
            shift=np.append(0.0, center / scale),
            start=np.append([0, 0], np.diff(recipe.start)[order].cumsum()).astype(np.int64),
            place=place.astype(np.int64),
            offset=np.where(place < codes, recipe.offset[atoms], unscaling).astype(np.int64),
            table=np.append(recipe.table, np.column_stack([variables.center, variables.scale])),
        )

    def value(self, column: int, row: Floats) -> float:
        """Return one column of a row."""
        value = self.scale[column]
        for atom in range(self.start[column], self.start[column + 1]):
            cell, at = row[self.place[atom]], self.offset[atom]
            if self.place[atom] < self.codes:
                value *= self.table[at + int(cell)]
            else:
                value *= self.table[at] + self.table[at + 1] * cell
        return value - self.shift[column]
