"""The single model whose linear predictor is nearest to the average's.

References
----------
Barbieri and Berger (2004), Optimal predictive model selection.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.chains import Sampler
from missbma.inference.errors import Unsolvable
from missbma.inference.priors.scores import lookup
from missbma.inference.regression import Regression
from missbma.inference.responses.gaussian.complete import least_squares
from missbma.inference.running.runner import Runner
from missbma.inference.running.tasks import checkpoint
from missbma.inference.search.space import column_mask

Means: TypeAlias = Callable[[Bools], Floats]
"""From possible models to their posterior means of the coefficients, on the user's scale."""

_VALUES_AT_ONCE = 2_000_000
_TUNE, _SWEEPS = 200, 800


def possible(regression: Regression, models: Bools) -> Bools:
    """Tell which models keep to heredity and to the limits, and are regular."""
    space, columns = regression.space, column_mask(regression.space, models)
    orphans = (models[:, :, None] & (space.parents >= 0) & ~models[:, space.parents]).any(
        axis=(1, 2)
    )
    allowed = ~orphans & (columns.sum(axis=1) <= space.max_columns)
    allowed &= np.isfinite(space.log_size_weight[models.sum(axis=1)])
    for i in np.flatnonzero(allowed) if regression.null_space.size else ():
        outside = regression.null_space[~columns[i]]
        allowed[i] = np.linalg.eigvalsh(outside.T @ outside)[0] > 1e-10
    if regression.data.has_closed_form and allowed.any():
        allowed[allowed] = least_squares(regression, models[allowed])[0] == columns[allowed].sum(
            axis=1
        )
    return allowed


def nearest_model(
    regression: Regression,
    candidates: Bools,
    movable: Bools,
    means: Means,
    loss: Callable[[Floats], Floats],
) -> Bools:
    """Take the best candidate, and then add or drop `movable` terms while that lowers the loss."""
    best, least, tried = candidates[0], np.inf, set[bytes]()
    while True:
        candidates = candidates[[model.tobytes() not in tried for model in candidates]]
        tried.update(model.tobytes() for model in candidates)
        candidates = candidates[possible(regression, candidates)]
        step = max(_VALUES_AT_ONCE // regression.data.width**2, 1)
        parts = [loss(means(candidates[i : i + step])) for i in range(0, len(candidates), step)]
        losses = np.nan_to_num(np.concatenate([*parts, [np.inf]]), nan=np.inf, posinf=np.inf)
        if np.isinf(losses.min()) and np.isinf(least):
            raise Unsolvable("too few draws visit any one model. Fit with more draws.")
        if not losses.min() < least:
            return best
        best, least = candidates[losses.argmin()], losses.min()
        candidates = best ^ np.eye(len(best), dtype=bool)[movable]


def closed_form_means(regression: Regression, models: Bools) -> Floats:
    """Return shrinkage times least squares, for a Gaussian response on complete data."""
    checkpoint()
    data, k0, mask = regression.data, regression.data.k0, column_mask(regression.space, models)
    shrinkage = 1 - lookup(regression.scores, *least_squares(regression, models))[1]
    beta = np.zeros(mask.shape)
    for size in np.unique(mask.sum(axis=1)):
        rows = np.flatnonzero(mask.sum(axis=1) == size)
        used = np.nonzero(mask[rows])[1].reshape(len(rows), size)
        blocks = data.free_gram[used[:, :, None], used[:, None]]
        beta[rows[:, None], used] = np.linalg.solve(blocks, data.free_gram[used, -1:])[..., 0]
    beta *= shrinkage[:, None]
    forced = np.linalg.solve(
        data.gram[:k0, :k0], data.gram[:k0, -1:] - data.gram[:k0, k0:-1] @ beta.T
    )
    return data.coefficients_to_user(np.hstack([forced.T, beta]))


def sampled_means(sampler_of: Callable[[Bools], Sampler], seed: int, models: Bools) -> Floats:
    """Average the conditional means along a short chain within each model."""
    with Runner() as runner:
        return np.array(list(runner.map(_mean, ((sampler_of(model), seed) for model in models))))


def _mean(task: tuple[Sampler, int]) -> Floats:
    sampler, rng = task[0], np.random.default_rng(task[1])
    chain = sampler.start(rng)
    sampler.advance(chain, 1, _TUNE, rng)
    return sampler.advance(chain, 1, _SWEEPS, rng)["expected"][0]
