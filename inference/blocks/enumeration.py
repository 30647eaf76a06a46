"""All 2^J models, but for those that a bound proves negligible.

Each model is a fit by maximum likelihood, so this chooses which to visit. They are averaged as in
any other enumeration.
"""

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.blocks.prior import BlockPrior
from missbma.inference.blocks.result import BlockResult
from missbma.inference.blocks.space import Space, add_models, batches, exact_result
from missbma.inference.running.runner import Runner
from missbma.inference.search.enumeration import ModelAverage

NEGLIGIBLE = 1e-12
"""The models that are not fitted hold less than this probability between them."""

ALWAYS_FITTED = 4
"""With this many patterns or fewer, skipping saves nothing worth an incomplete list."""


def enumerate_blocks(
    space: Space, log_c: float, runner: Runner, prior: BlockPrior | None = None
) -> BlockResult:
    """Average the models, going from the one with every block to the one with none.

    Removing a block cannot raise the maximum likelihood. So a model's is at most the least of
    those with one more block, and of their own ceilings where they were skipped.
    """
    blocks, walk = (
        len(space.ranks),
        _Walk(space, log_c, runner, prior or BlockPrior.uniform(len(space.ranks))),
    )
    every, bits = 2**blocks - 1, 1 << np.arange(blocks)
    # A heavy model found early rules out the most: try each pattern alone, then trust all winners.
    walk.fit(np.unique([0, every, *(every ^ bits)]))
    weights = walk.ceiling - walk.cost
    walk.fit(np.array([bits[weights[every ^ bits] < weights[every]].sum()]))
    margin = np.log(NEGLIGIBLE / 2**blocks) if blocks > ALWAYS_FITTED else -np.inf
    for size in range(blocks - 2, 0, -1):
        codes = np.flatnonzero((walk.sizes == size) & ~walk.fitted)
        walk.ceiling[codes] = walk.ceiling[codes[:, None] | bits].min(axis=1)
        walk.fit(codes[walk.ceiling[codes] - walk.cost[codes] > walk.average.log_mass + margin])
    return exact_result(space, walk.average, "enumeration")


class _Walk:
    """What is known of each model, whose code has bit j set if pattern j has a block."""

    average: ModelAverage

    def __init__(self, space: Space, log_c: float, runner: Runner, prior: BlockPrior) -> None:
        self.space, self.runner = space, runner
        self.cost: Floats = np.zeros(1)
        for added in space.ranks * log_c / 2 - prior.by_pattern:
            self.cost = np.append(self.cost, self.cost + added)
        self.sizes = np.bitwise_count(np.arange(len(self.cost)))
        self.cost -= prior.by_size[self.sizes]
        self.ceiling = np.full(len(self.cost), np.inf)
        self.fitted = np.zeros(len(self.cost), bool)

    def fit(self, codes: Ints) -> None:
        pieces = list(batches(codes[~self.fitted[codes]]))
        self.runner.stage("Fitting models", len(pieces))
        fitted = self.runner.map(self.space.fit, map(self._models, pieces))
        for piece, fits in zip(pieces, fitted, strict=True):
            before = self.average if self.fitted.any() else None
            self.ceiling[piece], self.fitted[piece] = fits.log_likelihood, True
            log_weight = fits.log_likelihood - self.cost[piece]
            self.average = add_models(before, self._models(piece), log_weight, fits)
            self.runner.advance()

    def _models(self, codes: Ints) -> Bools:
        return (codes[:, None] >> np.arange(len(self.space.ranks)) & 1).astype(bool)
