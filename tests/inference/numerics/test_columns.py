import numpy as np
import pytest

from missbma.inference.numerics.columns import add_cross_products, combine, padded, project


@pytest.mark.parametrize(("rows", "count"), [(1, 1), (16, 3), (37, 4), (100, 8)])
def test_products_match_numpy(rows, count):
    rng = np.random.default_rng(rows)
    x, values, slopes = rng.normal(size=(9, rows)), rng.normal(size=(1, rows)), rng.random(count)
    chosen, table, column = rng.permutation(9)[:count], padded(x), padded(values)
    combine(table, chosen, slopes, column, eta := np.zeros_like(column))
    project(table, chosen, column, products := np.zeros(count))
    add_cross_products(table, chosen, column[0], -1.0, total := np.zeros((count + 2, count + 2)))
    x = x[chosen]
    np.testing.assert_allclose(eta[0, :rows], values[0] + slopes @ x)
    np.testing.assert_allclose(products, x @ values[0])
    np.testing.assert_allclose(np.triu(total[:count, :count]), np.triu(-x * values @ x.T))
