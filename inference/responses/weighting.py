"""Cross-products in which the rows have weights. The covariates' own model ignores those."""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.linalg import add_scaled, copy
from missbma.inference.numerics.structs import State
from missbma.inference.parts import CompletedTable
from missbma.inference.table import Standardised


class Weighting(State):
    """`products` holds those of the regression's columns and y.

    Attributes
    ----------
    weights
        By row of the table. Empty if all are 1.
    steady
        What the weights add to the cross-products of the rows that never change.
    """

    weights: Floats
    steady: Floats
    products: Floats
    row: Floats

    @classmethod
    def of(cls, data: Standardised, places: Ints) -> "Weighting":
        """Prepare for completed tables that list these rows."""
        size = data.width + 1
        steady, weights = np.zeros((size, size)), np.zeros(0)
        if data.weights is not None:
            weights, others = data.weights, data.fitted & ~np.isin(range(len(data.table)), places)
            rows = data.regression_columns(others)
            steady = (rows.T * (weights[others] - 1)) @ rows
        return cls(weights, steady, np.zeros((size, size)), np.zeros(size))

    def weight(self, place: int) -> float:
        """Return that of a row of the table."""
        return self.weights[place] if len(self.weights) else 1.0

    def apply(self, table: CompletedTable) -> None:
        """Write `products`."""
        products, row, last = self.products, self.row, len(self.row) - 1
        for i in range(last + 1):
            plain = table.cross_products[i if i < last else -1]
            copy(products[i], plain)
            products[i, last] = plain[-1]
            add_scaled(products[i], 1.0, self.steady[i])
        for i in range(len(table.places) if len(self.weights) else 0):
            copy(row, table.rows[i])
            row[last] = table.rows[i, -1]
            for j in range(last + 1):
                add_scaled(products[j], (self.weights[table.places[i]] - 1.0) * row[j], row)
