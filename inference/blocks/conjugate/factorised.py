"""Every model's marginal likelihood as a product of small integrals.

A pattern with its own block has its own parameters, so a model's prior and posterior constants
are each one integral for the pooled rows times one for each such pattern.
"""

import numpy as np
from scipy.special import softmax

from missbma.inference.blocks.conjugate.averaging import all_models, average
from missbma.inference.blocks.conjugate.integrals import LEAST_DRAWS, Integral, integrate
from missbma.inference.blocks.conjugate.kernel import Guess, Kernel, identified
from missbma.inference.blocks.result import BlockResult
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.blocks.space import Fits
from missbma.inference.running.tasks import checkpoint

MAX_BLOCKS = 10
DRAWS = 32_768
"""The most for one pattern's integral. The pooled integrals share about twice as many."""

LEAST_ESS = 50


def solve_factorised(
    rows: RowsByPattern, guess: Guess, fits: Fits, rng: np.random.Generator, draws: int
) -> BlockResult:
    """Average the estimates `fits` of all models, for one imputation."""
    family, models = rows.family, all_models(rows.blocks)
    draws = max(draws, LEAST_DRAWS)
    own = [_own_block(rows, j + 1, guess, draws, rng) for j in range(rows.blocks)]
    own_log, own_variance, own_ess = np.reshape([_ratio(*pair) for pair in own], (-1, 3)).T

    rows = rows._replace(sample=identified(family, rows.sample, guess)[0])

    def kernels(r: int) -> list[Kernel]:
        checkpoint()
        sample = rows.pooled(models[r])
        return [Kernel(family, sample, guess, posterior) for posterior in (True, False)]

    peaks = [[kernel.peak() for kernel in kernels(0)]]
    for r in range(1, len(models)):
        # The model without r's first block pools nearly the same rows.
        peaks.append(
            [k.peak(near.mode) for k, near in zip(kernels(r), peaks[r & r - 1], strict=True)]
        )
    known = models @ own_log + rows.model_prior.log(models)
    # Laplace's method only shares out the draws.
    share = softmax([up.laplace - down.laplace for up, down in peaks] + known)
    most = np.clip(draws * (share + 1 / len(models)), LEAST_DRAWS, draws).astype(int)
    pooled, shape = [], None
    for r, (up, down) in enumerate(peaks):
        posterior, prior = kernels(r)
        above = integrate(posterior, up, most[r], rng)[0]
        below, shape = integrate(prior, down, most[r], rng, shape)
        pooled.append((above, below))
    log, variance, ess = np.array([_ratio(*pair) for pair in pooled]).T
    log = log + known

    doubts = []
    least = min(own_ess.min(initial=np.inf), ess[log > log.max() - 5].min())
    if least < LEAST_ESS:
        doubts.append(
            f"An integral of the conjugate prior rests on only {least:.0f} effective draws, so "
            "the probabilities may be further off than their errors say. Take more draws, a "
            "larger precision, or prior='bic'."
        )
    how = "exactly" if guess.kind == "normal" else "by importance sampling"
    return average(
        log,
        np.diag(variance) + (models * own_variance) @ models.T,
        fits.means,
        fits.covariances,
        f"every model integrated {how}",
        doubts,
    )


def _own_block(
    rows: RowsByPattern, j: int, guess: Guess, draws: int, rng: np.random.Generator
) -> list[Integral]:
    """Integrate pattern j's posterior and prior. What its rows cannot identify cancels."""
    sample = identified(rows.family, rows.part(j), guess)[0]
    kernels = [Kernel(rows.family, sample, guess, posterior) for posterior in (True, False)]
    return [integrate(kernel, kernel.peak(), draws, rng)[0] for kernel in kernels]


def _ratio(posterior: Integral, prior: Integral) -> tuple[float, float, float]:
    """Return a log marginal likelihood, its error variance, and the smaller effective size."""
    variance = posterior.mcse**2 + prior.mcse**2
    return posterior.log - prior.log, variance, min(posterior.ess, prior.ess)
