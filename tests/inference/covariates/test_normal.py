import numpy as np
from numpy.testing import assert_allclose

from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.parts import Response
from missbma.inference.table import Standardised


class Observation(Response):
    """The last of four jointly normal columns, as a response to the other three."""

    def __init__(self, y, mean, covariance):
        slopes = np.linalg.solve(covariance[:3, :3], covariance[:3, 3])
        self.y, self.coefficients = y, np.append(mean[3] - mean[:3] @ slopes, slopes)
        self.noise = covariance[3, 3] - covariance[3, :3] @ slopes

    def write_coefficients(self, coefficients):
        coefficients[:-1] = self.coefficients

    def draw_predictor(self, predictor, rng):
        variance = 1 / (1 / predictor.variance + 1 / self.noise)
        mean = predictor.mean / predictor.variance + self.y[predictor.places] / self.noise
        predictor.value[:] = rng.normal(variance * mean, np.sqrt(variance))


def test_cells_follow_their_normal_conditional_and_complete_the_gram_matrices():
    rng, copies = np.random.default_rng(0), 20_000
    root, mean = rng.normal(size=(7, 4)), rng.normal(size=4)
    covariance, nan = root.T @ root, np.nan
    rows = np.array([[nan, 1, nan, 2], [0, nan, 3, -1], [1, 2, 3, 4], [nan, 1, nan, nan]])
    table = np.column_stack([np.ones(4 * copies), np.tile(rows, (copies, 1))])
    data = Standardised(table.copy(), np.zeros(4), np.ones(4), np.arange(3), 1, 4)
    complete = Standardised.of(rng.normal(size=(9, 3)), np.arange(9.0), np.arange(0), np.arange(3))
    part = NormalModel.of(complete, "jeffreys").start(data, np.arange(0), True, rng)
    centred = np.column_stack([-mean[:3], np.eye(3), np.zeros(3)])
    part.normal.precision[:] = centred.T @ np.linalg.solve(covariance[:3, :3], centred)
    response, trace = Observation(table[:, -1], mean, covariance), part.empty_trace(1)
    for _ in range(2):  # The second draw starts from filled gaps.
        part.impute(response, rng)
    part.record(trace, 0, 1.0)
    table[data.covariate_gaps] = trace.x_missing[0]
    answered, x = table[data.responded], table[:, :-1]
    assert_allclose(part.table.cross_products, answered.T @ answered, rtol=1e-9)
    assert_allclose(part.every_row[:-1, :-1], x.T @ x, rtol=1e-9)
    assert_allclose(part.table.rows[: len(part.table.places)], table[part.table.places])
    for i in (0, 1, 3):
        m, seen = np.isnan(rows[i]) & [True, True, True, False], ~np.isnan(rows[i])
        slopes = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, m])
        spread = covariance[m][:, m] - covariance[m][:, seen] @ slopes
        errors = table[i::4, 1:][:, m] - mean[m] - (rows[i] - mean)[seen] @ slopes
        white = np.linalg.solve(np.linalg.cholesky(spread), errors.T)
        assert_allclose(white.mean(axis=1), 0, atol=4 / np.sqrt(copies))
        assert_allclose(white @ white.T / copies, np.eye(m.sum()), atol=4 * np.sqrt(2 / copies))
