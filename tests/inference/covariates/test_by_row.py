"""Row-wise Metropolis keeps its target, whether or not the rows are independent."""

import numpy as np
import pytest

from missbma.inference.covariates.by_row import RowMetropolis
from missbma.inference.numerics.mixing import mcse

ROWS = np.array([0, 0, 1, 4, 4, 7, 9, 9, 9, 12])
CENTRES = np.linspace(-1, 1, len(ROWS))


def terms_with(tie):
    """Each cell is pulled to its centre, and their sum to 3."""

    def terms(cells):
        parts = np.append(-((cells - CENTRES) ** 2) / 2, -tie * (cells.sum() - 3) ** 2 / 2)
        return parts.sum(), parts

    return terms


def found(terms, rng):
    rows = RowMetropolis(ROWS)
    rows.find_owners(terms, rng.standard_normal((2, 2, len(ROWS))))
    return rows


def test_summands_are_traced_to_their_rows():
    rows = found(terms_with(1.0), np.random.default_rng(0))
    assert rows.owner.tolist() == [0, 0, 1, 2, 2, 3, 4, 4, 4, 5, rows.count]


@pytest.mark.parametrize(("tie", "misled"), [(0, False), (4, False), (0.3, True)])
def test_the_target_is_kept(tie, misled):
    rng, terms = np.random.default_rng(1), terms_with(tie)
    rows, cells, path = found(terms, rng), np.zeros(len(ROWS)), []
    if misled:
        rows.owner = rng.integers(rows.count, size=len(rows.owner))
    for sweep in range(4300):
        cells = rows.update(terms, cells, rng.standard_normal(len(ROWS)), sweep < 300, rng)[0]
        path.append(cells)
    covariance = np.linalg.inv(2 * np.eye(len(ROWS)) + tie)
    mean, path = covariance @ (CENTRES + 3 * tie), np.array(path)[None, 300:]
    moments = np.dstack([path, (path - mean) ** 2, (path - mean).sum(axis=2) ** 2])
    expected = np.concatenate([mean, np.diag(covariance), [covariance.sum()]])
    assert (abs(moments.mean(axis=(0, 1)) - expected) < 4 * mcse(moments)).all()
    assert mcse(path).max() < 0.08
    assert (rows.log_block == np.log(rows.count)) == (tie == 0)
