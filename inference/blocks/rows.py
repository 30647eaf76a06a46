"""One imputation's rows, sorted into patterns of missing covariates."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Ints
from missbma.inference.blocks.prior import BlockPrior
from missbma.inference.responses.families.likelihood import Likelihood, Sample


class RowsByPattern(NamedTuple):
    """A regression whose incomplete patterns may each have a block of their own parameters.

    Attributes
    ----------
    family : Likelihood
    sample : Sample
        The rows with a response, or the cases of choice data. An imputation fills their gaps.
    pattern : numpy.ndarray
        Each row's pattern: 0 if it is complete, else 1 to `blocks`.
    names : tuple of str
        Each incomplete pattern's missing variables, such as ``a+b``.
    prior : BlockPrior, optional
    """

    family: Likelihood
    sample: Sample
    pattern: Ints
    names: tuple[str, ...]
    prior: BlockPrior | None = None

    @property
    def model_prior(self) -> BlockPrior:
        """The `prior`, or the uniform one."""
        return self.prior or BlockPrior.uniform(self.blocks)

    @property
    def blocks(self) -> int:
        """The number of incomplete patterns, J."""
        return len(self.names)

    @property
    def sizes(self) -> Ints:
        """Count the complete rows, then each pattern's."""
        return np.bincount(self.pattern, minlength=self.blocks + 1)

    def select(self, which: Bools) -> Sample:
        """Return the rows that a mask selects."""
        x, y, offset, _ = self.sample
        offset = offset[which] if isinstance(offset, np.ndarray) and offset.ndim else offset
        return self.sample._replace(x=x[which], y=y[which], offset=offset)

    def part(self, j: int) -> Sample:
        """Return the rows of pattern `j`; 0 gives the complete cases."""
        return self.select(self.pattern == j)

    def pooled(self, model: Bools) -> Sample:
        """Return the complete cases and the patterns to which `model` (J,) gives no block."""
        return self.select(np.append(True, ~model)[self.pattern])
