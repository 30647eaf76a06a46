"""The priors that were chosen for single models, and their posterior means."""

from collections.abc import Iterator

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.regression import Regression
from missbma.inference.responses.robust.response import RobustTable, Rule, posteriors
from missbma.inference.search.space import column_mask
from missbma.inference.selection.result import ModelPosterior

_IMPUTATIONS = 50
"""The most that are used of each chain."""


def chosen_priors(
    regression: Regression, rule: Rule, selection: ModelPosterior, models: Bools
) -> tuple[Floats, Floats]:
    """Return g and theta by chain, imputation and model. Theta is by column, on the user's scale.

    The posterior mean is m = (theta + g b) / (1 + g), where b is least squares.
    """
    data, chains = regression.data, 1 if regression.data.is_complete else selection.shape[0]
    free = np.pad(column_mask(regression.space, models), [(0, 0), (data.k0, 0)])
    gs, thetas = [], []
    for table in _tables(regression, rule, selection):
        fits, theta = posteriors(table, models), np.zeros(free.shape)
        for i, own in enumerate(free):
            used = own | (np.arange(data.width) < data.k0)
            b = np.linalg.lstsq(table.columns[:-1][used].T, table.columns[-1], rcond=None)[0]
            theta[i, own] = (1 + fits.g[i]) * fits.mean[i, own] - fits.g[i] * b[data.k0 :]
        gs.append(fits.g)
        thetas.append(data.slopes_to_user(theta)[:, 1:])
    return np.array(np.split(np.array(gs), chains)), np.array(np.split(np.array(thetas), chains))


def model_means(
    regression: Regression, rule: Rule, selection: ModelPosterior, models: Bools
) -> Floats:
    """Return each model's posterior mean on the user's scale, averaged over any imputations."""
    means = []
    for table in _tables(regression, rule, selection):
        fits = [
            posteriors(table, models[i : i + table.batch])
            for i in range(0, len(models), table.batch)
        ]
        means.append(
            np.concatenate(
                [np.where(np.isfinite(f.log_weight)[:, None], f.mean, np.nan) for f in fits]
            )
        )
    return regression.data.coefficients_to_user(np.mean(means, axis=0))


def _tables(regression: Regression, rule: Rule, selection: ModelPosterior) -> Iterator[RobustTable]:
    if regression.data.is_complete:
        yield RobustTable.of(regression, rule)
        return
    cells = selection.draws["x_missing"]
    for own in np.concatenate(cells[:, :: -(-cells.shape[1] // _IMPUTATIONS)]):
        yield RobustTable.of(regression, rule, own)
