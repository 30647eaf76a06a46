"""Completed data sets from the posterior."""

from collections.abc import Iterator

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.chains import Budget, Chains
from missbma.inference.covariates.mixed.posterior import sample_covariates
from missbma.inference.covariates.normal.augmentation import Augmentation
from missbma.inference.running.runner import Runner
from missbma.inference.selection.problem import Problem
from missbma.inference.selection.result import Selection


def draw_completions(
    problem: Problem, selection: Selection, m: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Yield m pairs of the covariates and the response without gaps, on the user's scale.

    Under the mixed model the first of a pair is the base matrix.
    """
    data, draws = problem.data, selection.draws
    values = data.table[:, 1:] * data.scale + data.center
    rows, columns = data.covariate_gaps
    stride = selection.strides.get("x_missing", 1)
    kept = {name: draws[name][:, stride - 1 :: stride] for name in ("intercept", "beta", "sigma")}
    available = kept["sigma"].size
    # Evenly spread draws are the least correlated.
    spread = ((np.arange(m) + rng.random()) * available / m).astype(int)
    chosen = np.unravel_index(spread, kept["sigma"].shape)
    cells = draws["x_missing"][chosen] if "x_missing" in draws else _impute(problem, m, rng)
    for i, place in enumerate(zip(*chosen, strict=True)):
        if problem.mixed is None:
            values[rows, columns - 1] = cells[i]
            x = filled = values[:, np.argsort(data.order)]
        else:
            filled = problem.mixed.filled(cells[i])
            x = problem.mixed.expand(filled)
        mean = kept["intercept"][place] + x[:, : data.width - 1] @ kept["beta"][place]
        noisy = mean + kept["sigma"][place] * rng.standard_normal(len(x))
        yield filled, np.where(data.responded, values[:, -1], noisy)


def _impute(problem: Problem, m: int, rng: np.random.Generator) -> Floats:
    """Fill gaps that the fit never needed. The response says nothing about those."""
    if problem.mixed is not None:
        return sample_covariates(problem.mixed, m, rng, thin=10)["x_missing"][0]
    data = problem.data
    rows, columns = data.covariate_gaps
    if not len(rows):
        return np.zeros((m, 0))
    sampler = Augmentation.of(data.table[:, :-1], problem.covariate_prior)
    with Runner(cores=1) as runner:
        chains = Chains(sampler, Budget(draws=m, chains=1), runner, rng)
        chains.thin = 10
        chains.sample()
    cells = chains["x_missing"][0][:, np.argsort(np.lexsort((columns, rows)))]
    return cells * data.scale[columns - 1] + data.center[columns - 1]
