import numpy as np
from numpy.testing import assert_allclose

from missbma.inference.covariates.normal.cells import draw_cells, find_gaps


def test_cells_follow_their_normal_conditional_and_complete_the_gram_matrices():
    rng, copies = np.random.default_rng(0), 20_000
    root, mean = rng.normal(size=(7, 4)), rng.normal(size=4)
    covariance, nan = root.T @ root, np.nan
    rows = np.array([[nan, 1, nan, 2], [0, nan, 3, -1], [1, 2, 3, 4], [nan, 1, nan, nan]])
    table = np.column_stack([np.ones(4 * copies), np.tile(rows, (copies, 1))])
    group = np.isnan(table[:, -1])
    centering = np.column_stack([-mean, np.eye(4)])
    gaps = find_gaps(table, group)
    cells = np.zeros(len(gaps.cell_row))
    grams = draw_cells(gaps, centering.T @ np.linalg.solve(covariance, centering), cells, rng)
    table[gaps.cell_row, gaps.cell_column] = cells
    for gram, part in zip(grams, (table[~group], table[group]), strict=True):
        assert_allclose(gram, part.T @ part, rtol=1e-9)
    for i in (0, 1, 3):
        m = np.isnan(rows[i])
        slopes = np.linalg.solve(covariance[~m][:, ~m], covariance[~m][:, m])
        spread = covariance[m][:, m] - covariance[m][:, ~m] @ slopes
        errors = table[i::4, 1:][:, m] - mean[m] - (rows[i] - mean)[~m] @ slopes
        white = np.linalg.solve(np.linalg.cholesky(spread), errors.T)
        assert_allclose(white.mean(axis=1), 0, atol=4 / np.sqrt(copies))
        assert_allclose(white @ white.T / copies, np.eye(m.sum()), atol=4 * np.sqrt(2 / copies))
