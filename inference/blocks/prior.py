"""The prior on which patterns have a block of their own."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats


class BlockPrior(NamedTuple):
    """A model's log weight is that of its number of blocks, plus the log odds of each."""

    by_size: Floats
    by_pattern: Floats

    @classmethod
    def uniform(cls, blocks: int) -> "BlockPrior":
        """Weigh all models alike."""
        return cls(np.zeros(blocks + 1), np.zeros(blocks))

    def log(self, models: Bools) -> Floats:
        """Return the log weights of models, which have the patterns along their last axis."""
        return self.by_size[models.sum(axis=-1)] + models @ self.by_pattern
