"""Two tests that together point to biased imputations: of the regression, and of the gaps.

The response informs each gap through the regression. If that misfits, the gaps are filled so as to
mend it. The harm is greatest where the rows with gaps are picked by their response.

References
----------
Pregibon (1980), Goodness of link tests for generalized linear models.
Gelman and others (2005), Multiple imputation for model checking: completed-data plots with missing
and latent data.
"""

import numpy as np
from scipy.special import fdtrc, ndtr

from missbma.inference.arrays import Bools, Floats
from missbma.inference.regression import Regression
from missbma.inference.selection.result import ModelPosterior

_IMPUTATIONS = 9
_MOST_ROWS = 20_000
_LEAST_GAPS = 5


def dependence_on_response(gaps: Bools, known: Floats, responses: Floats) -> float:
    """Return a p-value for the response's part in predicting gaps, beyond the `known` columns.

    Each column of `gaps` is tested, and so is their number in a row.
    """
    gaps = gaps[:, np.minimum(gaps.sum(axis=0), (~gaps).sum(axis=0)) >= _LEAST_GAPS]
    if not gaps.size:
        return 1.0
    if len(known) > 12 * known.shape[1]:
        # Gaps that follow a known column along a curve must not be put down to the response.
        ranks = np.transpose([np.searchsorted(np.sort(x), x) for x in known.T]) / len(known)
        known = np.column_stack([known, ranks, ranks**2, ranks**3])
    targets = (
        np.column_stack([gaps, gaps.sum(axis=1)])[:, : gaps.shape[1] + (gaps.shape[1] > 1)] * 1.0
    )
    (short, before), (long, after) = (
        _residuals(x, targets) for x in (known, np.column_stack([known, responses]))
    )
    added, left = after - before, len(known) - after
    if added < 1 or left < 10:
        return 1.0
    short, long = (short**2).sum(axis=0), (long**2).sum(axis=0)
    ratio = (short - long) / added / np.maximum(long / left, 1e-10)
    return float(fdtrc(added, left, max(ratio.max(), 0)) * targets.shape[1])


def lack_of_fit(regression: Regression, posterior: ModelPosterior) -> float:
    """Return the median p-value, over a few completed tables, of score tests for curvature.

    Under a right model a completed table is distributed as a table without gaps, whatever the gaps
    depend on. The complete rows alone are not.
    """
    data, draws = regression.data, posterior.draws
    stride, shape = posterior.strides.get("x_missing", 1), draws["x_missing"].shape[:2]
    places = np.unravel_index(np.linspace(0, np.prod(shape) - 1, _IMPUTATIONS).astype(int), shape)
    rows, values = slice(None, None, 1 + data.n // _MOST_ROWS), []
    for chain, draw in zip(*places, strict=True):
        table = regression.covariates.completed(data, draws["x_missing"][chain, draw])
        x = data.covariates_to_user(table[data.responded, 1:-1])[:, : data.width - 1]
        own = {
            name: draws[name][chain, (draw + 1) * stride - 1] for name in regression.response_draws
        }
        eta = own["intercept"] + x @ own["beta"]
        score, information = regression.row_derivatives(eta, own)
        values.append(
            _curvature(x[rows], own["beta"] != 0, eta[rows], score[rows], information[rows])
        )
    return float(np.median(values))


def _curvature(x: Floats, held: Bools, eta: Floats, score: Floats, information: Floats) -> float:
    """Test the square and the cube of the predictor, and the square of each column."""
    z = np.column_stack([eta, x])
    z = (z - z.mean(axis=0)) / np.maximum(z.std(axis=0), 1e-300)
    root = np.sqrt(np.maximum(information, 0))[:, None]
    offered, model = (
        np.column_stack([z**2, z[:, 0] ** 3]),
        np.column_stack([np.ones(len(z)), z[:, 1:][:, held]]),
    )
    added = offered - model @ np.linalg.lstsq(model * root, offered * root, rcond=None)[0]
    expected = ((added * root) ** 2).sum(axis=0)
    is_new = expected > 1e-8 * ((offered * root) ** 2).sum(axis=0)
    # The larger of the two variances guards against a few rows of great leverage.
    variance = np.maximum(expected, score**2 @ added**2)[is_new]
    statistics = np.abs(score @ added)[is_new] / np.sqrt(variance)
    return float(2 * ndtr(-statistics.max()) * is_new.sum()) if is_new.any() else 1.0


def _residuals(x: Floats, targets: Floats) -> tuple[Floats, int]:
    slopes, _, rank, _ = np.linalg.lstsq(x, targets, rcond=1e-10)
    return targets - x @ slopes, int(rank)
