"""Which models to try for the best predictive one, and how near each comes to the average."""

from collections.abc import Callable

import numpy as np

from missbma.data.design import Design
from missbma.inference.arrays import Bools, Floats
from missbma.inference.search.enumeration import model_batches
from missbma.inference.search.space import ModelSpace
from missbma.inference.selection.result import ModelPosterior

_IMPUTATIONS = 20
_MOST_CELLS = 5_000_000
_SAMPLED = 10
_UNDECIDED = 0.05


def loss(
    design: Design, posterior: ModelPosterior, has_intercept: bool
) -> Callable[[Floats], Floats]:
    """Return the sum over the fitted rows of the squared distance from the averaged predictor."""
    tables, rows = [design.x], design.responded
    if "x_missing" in posterior.draws:
        cells = np.concatenate(posterior.draws["x_missing"])
        count = max(min(_IMPUTATIONS, _MOST_CELLS // design.x.size), 1)
        tables = [
            design.spec.expand(design.filled_base(c)) for c in cells[:: -(-len(cells) // count)]
        ]
    x = np.concatenate([table[rows] for table in tables])
    weights = np.tile((design.weights() * design.roles.trials(design.frame))[rows], len(tables))
    centre, target = weights @ x / weights.sum(), posterior.coefficients.mean
    root = np.linalg.qr((x - centre) * np.sqrt(weights)[:, None], mode="r")

    def distance(means: Floats) -> Floats:
        apart = means - target
        level = (apart[:, 0] + apart[:, 1:] @ centre) * has_intercept
        return ((apart[:, 1:] @ np.transpose(root)) ** 2).sum(axis=1) + weights.sum() * level**2

    return distance


def candidates(
    posterior: ModelPosterior, space: ModelSpace, median: Bools, most: int
) -> tuple[Bools, Bools]:
    """List the models to try first, and mark the terms to add or drop from the best of them.

    All models are listed if they are at `most` so many. With `most` 0, each takes a chain.
    """
    p, ranked = posterior.inclusion.prob, posterior.ranking.gamma.astype(bool)
    if space.count <= most:
        return np.concatenate(list(model_batches(space, space.count))), np.zeros(len(p), bool)
    first = np.vstack([ranked if most else ranked[:_SAMPLED], median])
    return first, (np.minimum(p, 1 - p) > _UNDECIDED) | (most > 0)
