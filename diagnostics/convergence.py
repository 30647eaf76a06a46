"""When to doubt a simulated result, and what to tell the user."""

from collections.abc import Sequence

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.selection.result import Inclusion

R_HAT_LIMIT = 1.05
# A probability pinned near 0 or 1 can have a large R-hat from differences that nobody could see.
NEGLIGIBLE_MCSE = 1e-3
_NAMED = 5


class ConvergenceWarning(UserWarning):
    """A result is in doubt, because of its simulation or of where the gaps fall.

    Examples
    --------
    To stop at any doubtful result:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ConvergenceWarning)
    """


def doubts(names: Sequence[str], inclusion: Inclusion, tolerance: float) -> list[str]:
    """One message for each reason to doubt the inclusion probabilities of the terms `names`."""
    mcse, r_hat = inclusion.mcse, inclusion.r_hat
    # Negated comparisons, so that an error that could not be computed is a doubt too.
    imprecise = ~(mcse <= tolerance)
    unmixed = ~(r_hat <= R_HAT_LIMIT) & ~(mcse <= min(NEGLIGIBLE_MCSE, tolerance))
    messages = []
    if imprecise.any():
        factor = np.ceil((mcse.max() / tolerance) ** 2) if tolerance > 0 else np.inf
        more = f"about {factor:,.0f} times as many" if np.isfinite(factor) else "more"
        messages.append(
            "The Monte Carlo error of the inclusion probability is above the tolerance of "
            f"{tolerance:g} for {_worst(names, mcse, imprecise, '.2g')}. "
            f"Ask for {more} draws with fit(draws=...), or accept a larger tolerance."
        )
    if unmixed.any():
        messages.append(
            f"The chains disagree: R-hat is above {R_HAT_LIMIT} for "
            f"{_worst(names, r_hat, unmixed, '.3g')}, so the errors shown may be too small. "
            "Run longer with fit(tune=..., draws=...), and look for nearly collinear terms."
        )
    return messages


def _worst(names: Sequence[str], values: Floats, flagged: Bools, spec: str) -> str:
    order = [j for j in np.argsort(-values, kind="stable") if flagged[j]]
    listed = ", ".join(f"{names[j]!r} ({values[j]:{spec}})" for j in order[:_NAMED])
    return listed + (f" and {len(order) - _NAMED:,} more" if len(order) > _NAMED else "")


def divergence_doubts(divergences: int) -> list[str]:
    """A message if PyMC's sampler diverged."""
    if not divergences:
        return []
    return [
        f"PyMC reported {divergences:,} divergences, so the results may be biased. "
        "Tune for longer, or reparameterise the graph."
    ]
