"""All 2^J models, but for those that a bound proves negligible."""

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.blocks.result import BlockResult
from missbma.inference.blocks.space import Average, Space, batches, extremes
from missbma.inference.running.runner import Runner

NEGLIGIBLE = 1e-12
"""The models that are not fitted hold less than this probability between them."""

ALWAYS_FITTED = 4
"""With this many patterns or fewer, skipping saves nothing worth an incomplete list."""


def enumerate_blocks(space: Space, log_c: float, runner: Runner) -> BlockResult:
    """Average the models, going from the one with every block to the one with none.

    Removing a block cannot raise the maximum likelihood. So a model's is at most the least of
    those with one more block, and of their own ceilings where they were skipped.
    """
    blocks, (complete_case, fill_in) = len(space.ranks), extremes(space)
    walk = _Walk(space, log_c, Average(blocks, len(fill_in.values)), runner)
    every, bits = 2**blocks - 1, 1 << np.arange(blocks)
    # A heavy model found early rules out the most: try each pattern alone, then trust all winners.
    walk.fit(np.unique([0, every, *(every ^ bits)]))
    weights = walk.ceiling - walk.cost
    walk.fit(np.array([bits[weights[every ^ bits] < weights[every]].sum()]))
    margin = np.log(NEGLIGIBLE / 2**blocks) if blocks > ALWAYS_FITTED else -np.inf
    for size in range(blocks - 2, 0, -1):
        codes = np.flatnonzero((walk.sizes == size) & ~walk.fitted)
        walk.ceiling[codes] = walk.ceiling[codes[:, None] | bits].min(axis=1)
        walk.fit(codes[walk.ceiling[codes] - walk.cost[codes] > walk.average.log_total + margin])
    average = walk.average
    return BlockResult(
        models=average.models,
        prob=average.prob,
        prob_mcse=np.zeros(len(average.models)),
        means=average.means,
        covariances=average.covariances,
        mean=average.estimate.values,
        covariance=average.estimate.covariance,
        mcse=np.zeros(len(fill_in.values)),
        block_prob=average.block_prob,
        block_mcse=np.zeros(blocks),
        complete_case=complete_case,
        fill_in=fill_in,
        method="enumeration",
    )


class _Walk:
    """What is known of each model, whose code has bit j set if pattern j has a block."""

    def __init__(self, space: Space, log_c: float, average: Average, runner: Runner) -> None:
        self.space, self.average, self.runner = space, average, runner
        self.cost: Floats = np.zeros(1)
        self.sizes: Ints = np.zeros(1, int)
        for rank in space.ranks:
            self.cost = np.append(self.cost, self.cost + rank * log_c / 2)
            self.sizes = np.append(self.sizes, self.sizes + 1)
        self.ceiling = np.full(len(self.cost), np.inf)
        self.fitted = np.zeros(len(self.cost), bool)

    def fit(self, codes: Ints) -> None:
        pieces = list(batches(codes[~self.fitted[codes]]))
        self.runner.stage("Fitting models", len(pieces))
        found = self.runner.map(self.space.fit, map(self._models, pieces))
        for piece, fits in zip(pieces, found, strict=True):
            self.ceiling[piece], self.fitted[piece] = fits.log_likelihood, True
            self.average.add(self._models(piece), fits.log_likelihood - self.cost[piece], fits)
            self.runner.advance()

    def _models(self, codes: Ints) -> Bools:
        return (codes[:, None] >> np.arange(len(self.space.ranks)) & 1).astype(bool)
