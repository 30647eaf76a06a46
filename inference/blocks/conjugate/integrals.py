"""A kernel's integral, by importance sampling from a multivariate t.

The work is done in coordinates that the curvature at the mode whitens. A weak prior is there a
wide, lopsided tent. Its tails are exponential, so a t proposal keeps the weights bounded.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from missbma.inference.arrays import Floats
from missbma.inference.blocks.conjugate.kernel import Kernel, Peak
from missbma.inference.blocks.conjugate.walks import start_walks, walk
from missbma.inference.evidence.bridge import bridge
from missbma.inference.numerics import mixing

LEAST_DRAWS = 1024
_ROUNDS = 12
_FEW_ROWS = 300
"""Up to this many rows, Markov chains are cheap enough to rescue a poor proposal."""


@dataclass(frozen=True)
class Whitened:
    """A log kernel, measured from its peak."""

    kernel: Kernel
    peak: Peak

    def __call__(self, z: Floats) -> Floats:
        """Return it at each row of z."""
        return self.kernel(self.peak.mode + z @ self.peak.root.T) - self.peak.height

    def mirrored(self, centre: Floats, steps: Floats) -> Floats:
        """As in `Kernel`."""
        mode, root, height = self.peak
        return self.kernel.mirrored(mode + root @ centre, steps @ root.T) - height


class Proposal(NamedTuple):
    """A multivariate t."""

    centre: Floats
    root: Floats
    df: float


class Integral(NamedTuple):
    """A log integral and its error, and how many draws it effectively rests on."""

    log: float
    mcse: float
    ess: float


def integrate(
    kernel: Kernel,
    peak: Peak,
    most: int,
    rng: np.random.Generator,
    proposal: Proposal | None = None,
) -> tuple[Integral, Proposal | None]:
    """Integrate with at most `most` final draws.

    A `proposal` that was returned for similar rows saves most of the tuning.
    """
    size = len(peak.mode)
    if kernel.guess.kind == "normal" or not size:
        return Integral(peak.laplace, 0.0, np.inf), None
    density = Whitened(kernel, peak)
    proposal, efficiency = _tune(density, size, proposal, rng)
    # Nearly equal weights reach the usual accuracy with a fraction of the draws.
    count = int(np.clip(most * (1 / efficiency - 1), min(4 * LEAST_DRAWS, most), most))
    z, log_weight = _draw(density, proposal, count, rng)
    integral = _weigh(log_weight)
    if integral.ess < 0.02 * count and len(kernel.sample.y) <= _FEW_ROWS:
        integral = _by_chains(density, rng.choice(z, 256, p=softmax(log_weight)), rng)
    log = integral.log + peak.height + np.linalg.slogdet(peak.root)[1]
    return integral._replace(log=float(log)), proposal


def _draw(
    density: Whitened, proposal: Proposal, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return draws and their log weights. The second half mirrors the first."""
    centre, root, df = proposal
    size = len(centre)
    t = rng.standard_normal((count // 2, size)) * np.sqrt(df / rng.chisquare(df, (count // 2, 1)))
    volume = gammaln(df / 2) - gammaln((df + size) / 2) + size / 2 * np.log(df * np.pi)
    volume += np.linalg.slogdet(root)[1]
    steps, depth = t @ root.T, (df + size) / 2 * np.log1p(np.einsum("ij,ij->i", t, t) / df)
    z = np.concatenate([centre + steps, centre - steps])
    return z, density.mirrored(centre, steps) + np.tile(volume + depth, 2)


def _efficiency(log_weight: Floats) -> float:
    if not np.isfinite(log_weight).any():
        return 0.0
    return float(1 / (softmax(log_weight) ** 2).sum() / len(log_weight))


def _tune(
    density: Whitened, size: int, proposal: Proposal | None, rng: np.random.Generator
) -> tuple[Proposal, float]:
    """Match the weighted draws' moments, with the weights flattened while they are too uneven."""
    enough = 0.1 if proposal else 0.8
    proposal = proposal or Proposal(np.zeros(size), np.eye(size), 10.0 * (size + 1))
    efficiency = _efficiency(_draw(density, proposal, LEAST_DRAWS // 4, rng)[1])
    if efficiency > enough:
        return proposal, efficiency
    proposal, count = proposal._replace(df=4.0 + size / 2), max(LEAST_DRAWS, 150 * size)
    settled = 0
    for _ in range(_ROUNDS):
        z, log_weight = _draw(density, proposal, count, rng)
        efficiency, inside = _efficiency(log_weight), np.isfinite(log_weight)
        if inside.sum() < 10 * size:
            proposal = proposal._replace(root=proposal.root / 2)
            continue
        z, log_weight = z[inside], log_weight[inside]
        settled += efficiency > 0.1
        while _efficiency(log_weight) < max(0.1, 5 * size / len(z)):
            log_weight = 0.7 * log_weight
        centre, covariance = weighted_moments(z, softmax(log_weight))
        shape = covariance * (proposal.df - 1) / proposal.df
        proposal = proposal._replace(centre=centre, root=np.linalg.cholesky(shape))
        if settled == 3:
            break
    return proposal, max(efficiency, 1 / count)


def weighted_moments(points: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Return the mean and covariance of rows, under weights that sum to 1."""
    mean = weight @ points
    return mean, ((points - mean).T * weight) @ (points - mean)


def _weigh(log_weight: Floats) -> Integral:
    # Mirrored pairs are the independent units.
    pairs, count = softmax(log_weight).reshape(2, -1).sum(axis=0), len(log_weight)
    return Integral(
        float(logsumexp(log_weight) - np.log(count)),
        float(pairs.std() * np.sqrt(len(pairs))),
        _efficiency(log_weight) * count,
    )


def _by_chains(density: Whitened, z: Floats, rng: np.random.Generator) -> Integral:
    """Run a random walk from each row of `z`, shaped by their spread while tuning, and bridge."""
    mode, to_points, size = density.peak.mode, density.peak.root, z.shape[1]
    walks, to_z = start_walks(density.kernel, mode + z @ to_points.T), np.linalg.inv(to_points)
    scale, tune, kept = 1.0, 60, []
    for sweep in range(tune + 100):
        if sweep < tune:
            root = np.linalg.cholesky(np.atleast_2d(np.cov(z.T)) + 1e-2 * np.eye(size))
            root = to_points @ root * np.sqrt(12 / size)
        scale = walk(walks, root, scale, sweep < tune, rng)
        kept.append(z := (walks.points.T - mode) @ to_z.T)
    draws = np.stack(kept[tune:], axis=1)
    return Integral(*bridge(density, draws, rng), float(mixing.ess(draws).min()))
