"""Functions of the parameters, by the delta method within each model."""

from collections.abc import Callable
from warnings import warn

import numpy as np

from missbma.diagnostics.blocks.pooling import ModelMixture, probable
from missbma.diagnostics.convergence import ConvergenceWarning
from missbma.inference.arrays import Floats
from missbma.inference.blocks.result import BlockResult

_STEP = 1e-2
_ROUNDED = 1e-14


def propagate(result: BlockResult, function: Callable[[Floats], Floats]) -> ModelMixture:
    """Average `function`, which takes (models, parameters) to (models, quantities).

    The differences are taken along a square root of each covariance, so the step suits any
    units, and the variance is their sum of squares.
    """
    kept, prob = probable(result)
    theta = result.means[kept]
    values = function(theta)
    variances = np.zeros_like(values)
    for direction in np.moveaxis(square_root(result.covariances[kept]), -1, 0):
        half = _STEP / 2 * direction
        variances += (function(theta + half) - function(theta - half)) ** 2
    mixture = ModelMixture.of_models(prob, result.prob_mcse[kept], values, variances / _STEP**2)
    # Under a user's graph each model's own mean is simulated too. The worst parameter's error, as
    # a share of its standard deviation, stands in for that of the function.
    share = np.max(result.mcse**2 / np.maximum(result.covariance.diagonal(), 1e-300))
    return mixture._replace(mcse=np.maximum(mixture.mcse, np.sqrt(share * mixture.variance)))


def doubt_rounding(result: BlockResult) -> None:
    """Warn if the coefficients are so correlated that rounding swamps a combination's variance."""
    sd = np.sqrt(result.complete_case.covariance.diagonal())
    if np.linalg.eigvalsh(result.complete_case.covariance / np.outer(sd, sd))[0] < _ROUNDED:
        warn(
            "Products or powers of a column far from 0 make these standard deviations and "
            "intervals unreliable. Subtract a typical value from it, as center() does.",
            ConvergenceWarning,
            stacklevel=3,
        )


def square_root(covariances: Floats) -> Floats:
    """Return R with R R' equal to each covariance, which may be singular or badly scaled."""
    sd = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    sd = np.where(sd > 0, sd, 1.0)[..., None]
    values, vectors = np.linalg.eigh(covariances / sd / sd.swapaxes(-1, -2))
    root: Floats = sd * vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return root
