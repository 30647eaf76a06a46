"""Rebuilds the columns of the standardised design from the rows' `Features`."""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.features import Features
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import add_scaled
from missbma.inference.numerics.structs import Constants
from missbma.inference.table import Standardised


class DesignColumns(Constants):
    """A column is linear in the features and in some products of `atoms`, which are linear too.

    Attributes
    ----------
    of_features, of_products, atoms
        The weights, by column and by atom. The last column is y.
    factors, starts
        Product i multiplies the atoms `factors[starts[i] : starts[i + 1]]`.
    reads
        By column, 1 for each feature that it depends on.
    """

    of_features: Floats
    of_products: Floats
    atoms: Floats
    factors: Ints
    starts: Ints
    reads: Floats

    @classmethod
    def of(cls, features: Features, data: Standardised) -> "DesignColumns":
        """Describe the largest model's columns of `data.table`, from its column of ones."""
        recipe, count = features.variables.recipe, data.width - 1
        order, (matrix, origin) = data.order[:count], data.from_user
        mixing = np.pad(matrix[order, :count].T * recipe.scale[order], [(1, 1), (0, 0)])
        every = np.column_stack([recipe.variable, recipe.offset]).tolist()
        made = [[tuple(every[a]) for a in range(*recipe.start[j : j + 2])] for j in order]
        is_product = np.array([len(own) > 1 for own in made], bool)
        products, single = ([own for own in made if (len(own) > 1) == x] for x in (True, False))
        atoms = sorted({atom for own in products for atom in own})

        def forms(listed: list[tuple[int, ...]]) -> Floats:
            rows = [features.form(variable, recipe.table[at:]) for variable, at in listed]
            return np.reshape(rows, (len(listed), features.linear))

        of_features = mixing[:, ~is_product] @ forms([own[0] for own in single])
        of_features[:-1, 0] += np.append(1.0, origin[:count])
        of_features[-1, features.places - 1] = 1.0
        holds = np.reshape(
            [[a in own for a in atoms] for own in products], (len(products), len(atoms))
        )
        through = np.abs(mixing[:, is_product]) @ holds @ np.abs(forms(atoms))
        return cls(
            of_features,
            mixing[:, is_product],
            forms(atoms),
            np.array([atoms.index(atom) for own in products for atom in own], np.int64),
            np.cumsum([0, *map(len, products)]),
            np.sign(np.abs(of_features) + through),
        )

    @kernel
    def write(self, column: int, values: Floats, first: int, out: Floats, room: Floats) -> None:
        """Write a column for as many rows from `first` on as `out` holds. `room` has two rows."""
        _combine(self.of_features[column], values, first, out)
        product, atom = room[0, : len(out)], room[1, : len(out)]
        for i in range(len(self.starts) - 1):
            if self.of_products[column, i] != 0.0:
                _combine(self.atoms[self.factors[self.starts[i]]], values, first, product)
                for factor in range(self.starts[i] + 1, self.starts[i + 1]):
                    _combine(self.atoms[self.factors[factor]], values, first, atom)
                    for row in range(len(out)):
                        product[row] *= atom[row]
                add_scaled(out, self.of_products[column, i], product)


@kernel
def _combine(weights: Floats, values: Floats, first: int, out: Floats) -> None:
    for row in range(len(out)):
        out[row] = weights[0]
    for feature in range(1, len(weights)):
        if weights[feature] != 0.0:
            add_scaled(out, weights[feature], values[feature, first:])
