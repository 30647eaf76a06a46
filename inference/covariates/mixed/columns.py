"""Rebuilds a row of the standardised design from its level codes and numbers."""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.variables import BaseVariables
from missbma.inference.numerics.structs import Constants
from missbma.inference.table import Standardised


class DesignColumns(Constants):
    """Column j is a weighted sum of products, minus `shift[j]`.

    Its products are `sources[parts[j] : parts[j + 1]]`: usually just product j. The factors of
    product i are `start[i]` up to `start[i + 1]`. Each reads the cell at its `place`, and is
    `table[offset + cell]` if the cell is one of the first `codes`, and else
    `table[offset] + table[offset + 1] * cell`.
    """

    codes: int
    parts: Ints
    sources: Ints
    weights: Floats
    shift: Floats
    start: Ints
    place: Ints
    offset: Ints
    table: Floats

    @classmethod
    def of(cls, variables: BaseVariables, data: Standardised) -> "DesignColumns":
        """Describe the largest model's columns of `data.table`, from its column of ones."""
        recipe, count = variables.recipe, data.width - 1
        order, codes = data.order[:count], len(variables.discrete) + len(variables.implied)
        atoms = np.array([a for j in order for a in range(*recipe.start[j : j + 2])], np.int64)
        place = np.argsort(variables.coded_order)[recipe.variable[atoms]]
        unscaling = len(recipe.table) + 2 * (place - codes)
        matrix, origin = data.from_user
        mixing = np.eye(count + 1)
        mixing[1:, 1:] = matrix[order, :count].T * recipe.scale[order]
        column, sources = np.nonzero(mixing)
        return cls(
            codes=codes,
            parts=np.searchsorted(column, np.arange(count + 2)),
            sources=sources,
            weights=mixing[column, sources],
            shift=np.append(0.0, -origin[:count]),
            start=np.append([0, 0], np.diff(recipe.start)[order].cumsum()).astype(np.int64),
            place=place.astype(np.int64),
            offset=np.where(place < codes, recipe.offset[atoms], unscaling).astype(np.int64),
            table=np.append(recipe.table, np.column_stack([variables.center, variables.scale])),
        )

    def value(self, column: int, row: Floats) -> float:
        """Return one column of a row."""
        total = 0.0
        for part in range(self.parts[column], self.parts[column + 1]):
            value, source = self.weights[part], self.sources[part]
            for atom in range(self.start[source], self.start[source + 1]):
                cell, at = row[self.place[atom]], self.offset[atom]
                if self.place[atom] < self.codes:
                    value *= self.table[at + int(cell)]
                else:
                    value *= self.table[at] + self.table[at + 1] * cell
            total += value
        return total - self.shift[column]
