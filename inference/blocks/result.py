"""What averaging over blocks gives for one imputation."""

from dataclasses import dataclass
from typing import NamedTuple

from missbma.inference.arrays import Bools, Floats


class Estimate(NamedTuple):
    """The focus parameters (d,) and their covariance (d, d)."""

    values: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class BlockResult:
    """The models of one imputation, and their average.

    Attributes
    ----------
    models : numpy.ndarray
        Kept models by patterns, most probable first. True gives the pattern its own block, so
        that its imputations are not trusted.
    prob, prob_mcse : numpy.ndarray
        By kept model. `prob` sums to less than 1 if some were left out of the list.
    means, covariances : numpy.ndarray
        The focus parameters in each kept model, shaped (R, d) and (R, d, d).
    mean, covariance, mcse : numpy.ndarray
        The average over all models, kept or not; `covariance` includes their disagreement.
    block_prob, block_mcse : numpy.ndarray
        The probability that each pattern has its own block.
    complete_case, fill_in : Estimate
        The models with every block and with none.
    method : str
        How the models were searched, in words.
    notes, warnings : tuple of str
    separate : Estimate or None
        Each pattern's own fit, shaped (J, d) and (J, d, d), with NaN for what it leaves open.
    """

    models: Bools
    prob: Floats
    prob_mcse: Floats
    means: Floats
    covariances: Floats
    mean: Floats
    covariance: Floats
    mcse: Floats
    block_prob: Floats
    block_mcse: Floats
    complete_case: Estimate
    fill_in: Estimate
    method: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    separate: Estimate | None = None
