import numpy as np
import pytest

from missbma.inference.numerics.products import ColumnProducts


@pytest.mark.parametrize("rows", [1, 17, 700])
def test_only_the_products_of_changed_columns_are_updated(rows):
    rng = np.random.default_rng(rows)
    x, weights, others = rng.normal(size=(7, rows + 3)), rng.random(rows + 3), np.ones((5, 5))
    own = ColumnProducts.of(x, 5)
    own.columns[:], own.changed[:] = [6, 0, 3, 2, 5], [1, 1, 0, 0, 0, 1, 0]
    chosen, changed = x[own.columns], own.changed[own.columns] > 0
    touched, total = changed | changed[:, None], np.zeros((5, 5))
    own.add(total, 2, rows + 2, weights, -1.0)
    expected = -(chosen * weights)[:, 2:-1] @ chosen[:, 2:-1].T
    np.testing.assert_allclose(total, expected * touched, atol=1e-11)
    own.refresh(total, others, rows)
    expected = others + chosen[:, :rows] @ chosen[:, :rows].T
    np.testing.assert_allclose(total, expected * touched, atol=1e-11)
