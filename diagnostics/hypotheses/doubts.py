"""Reasons to doubt a table of Bayes factors."""

import numpy as np
import pandas as pd

from missbma.data.errors import listing
from missbma.inference.arrays import Floats

FEW_IMPUTATIONS = 20
LARGE_ERROR = 0.1


def doubts(table: pd.DataFrame, m: int | None, effective: Floats | None) -> tuple[str, ...]:
    """Judge a summary from `m` imputations (None if there are no gaps), of which some count."""
    messages = []
    if m == 1:
        messages.append(
            "There is only one imputation, so its values count as observed: the Bayes factors "
            "overstate the evidence, by more than mcse shows. Use hundreds of imputations."
        )
    elif m is not None and m < FEW_IMPUTATIONS:
        messages.append(
            f"There are only {m} imputations, too few to settle the Bayes factors or their mcse. "
            "Use hundreds."
        )
    elif m is not None and effective is not None and effective.min() < FEW_IMPUTATIONS:
        names = table.index[np.flatnonzero(effective < FEW_IMPUTATIONS)]
        messages.append(
            f"The Bayes factor of {listing(names)} rests on as few as {effective.min():.1f} of "
            f"{m:,} imputations, so it may be off by much more than its mcse. Use more "
            "imputations, or method='approximate-adjusted'."
        )
    advice = "Compare several seeds." if m is None else "Use more imputations."
    return (*messages, *large_errors(table, advice))


def large_errors(table: pd.DataFrame, advice: str) -> list[str]:
    """Name the Bayes factors that simulation left rough, and those it could not find at all."""
    messages, unknown = [], np.isinf(table["mcse"])
    if unknown.any():
        messages.append(
            f"No simulated point fell in {listing(table.index[unknown])}, so its mass is only an "
            "upper bound and its Bayes factors are unknown. Test fewer hypotheses in one call."
        )
    # Far from 1, a Bayes factor's verdict bears a larger error.
    rough = ~unknown & (table["mcse"] > LARGE_ERROR * np.maximum(table["log_bf_u"].abs(), 1))
    if rough.any():
        messages.append(
            f"The Monte Carlo error of log_bf_u is up to {table['mcse'][rough].max():.2g} for "
            f"{listing(table.index[rough])}. {advice}"
        )
    return messages
