"""Completed data sets from the posterior."""

from collections.abc import Callable, Iterator

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.chains import Budget
from missbma.inference.covariates.model import sample_covariates
from missbma.inference.regression import Regression
from missbma.inference.running.runner import Runner
from missbma.inference.selection.result import ModelPosterior
from missbma.inference.sweep import Draws


def draw_completions(
    regression: Regression,
    posterior: ModelPosterior,
    m: int,
    simulate: Callable[[Floats, Draws, np.random.Generator], Floats],
    rng: np.random.Generator,
) -> Iterator[tuple[Floats, Floats]]:
    """Yield m pairs of a draw of `x_missing` and the table's y without gaps, in the user's units.

    ``simulate(eta, own, rng)`` draws the missing y, given its predictors and one draw's parameters.
    """
    data, draws = regression.data, posterior.draws
    stride = posterior.strides.get("x_missing", posterior.strides.get("y_missing", 1))
    response = {name: draws[name][:, stride - 1 :: stride] for name in regression.response_draws}
    # Evenly spread draws are the least correlated.
    spread = ((np.arange(m) + rng.random()) * response["intercept"].size / m).astype(int)
    chosen = np.unravel_index(spread, response["intercept"].shape)
    cells = draws["x_missing"][chosen] if "x_missing" in draws else _impute(regression, m, rng)
    for filled, place in zip(cells, zip(*chosen, strict=True), strict=True):
        table = regression.covariates.completed(data, filled)
        y = table[:, -1] * data.scale[-1] + data.center[-1]
        if "y_missing" in draws:
            y[~data.responded] = draws["y_missing"][place]
        elif not data.responded.all():
            x = data.covariates_to_user(table[~data.responded, 1:-1])[:, : data.width - 1]
            own = {name: values[place] for name, values in response.items()}
            y[~data.responded] = simulate(own["intercept"] + x @ own["beta"], own, rng)
        standard = (y - data.center[-1]) / data.scale[-1]
        yield regression.covariates.exact_cells(data, filled, standard), y


def _impute(regression: Regression, m: int, rng: np.random.Generator) -> Floats:
    """Fill gaps that the fit never needed. The response says nothing about those."""
    if not len(regression.data.covariate_gaps[0]):
        return np.zeros((m, 0))
    model, budget = regression.covariates, Budget(m, chains=1)
    with Runner(cores=1) as runner:
        return sample_covariates(model, regression.data, budget, runner, rng, 10)["x_missing"][0]
