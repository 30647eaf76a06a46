"""When to doubt a simulated result, and what to tell the user."""

from collections.abc import Sequence

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.numerics import mixing
from missbma.inference.selection.result import Inclusion
from missbma.inference.selection.summaries import ranked_parameters

R_HAT_LIMIT = 1.05
# A probability pinned near 0 or 1 can have a large R-hat from differences that nobody could see.
NEGLIGIBLE_MCSE = 1e-3
_PARAMETER_R_HAT = 1.1
_NAMED = 5
_MOST_CHECKED = 500
_MUCH_MISSING = 0.3


class ConvergenceWarning(UserWarning):
    """A result is in doubt, because of its simulation or of where the gaps fall.

    Examples
    --------
    To stop at any doubtful result:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ConvergenceWarning)
    """


def doubts(
    names: Sequence[str], inclusion: Inclusion, tolerance: float, missing: Floats | None = None
) -> list[str]:
    """One message for each reason to doubt the inclusion probabilities of the terms `names`.

    `missing` is the share of the rows that lack each term.
    """
    mcse, r_hat = inclusion.mcse, inclusion.r_hat
    # Negated comparisons, so that an error that could not be computed is a doubt too.
    imprecise = ~(mcse <= tolerance)
    unmixed = ~(r_hat <= R_HAT_LIMIT) & ~(mcse <= min(NEGLIGIBLE_MCSE, tolerance))
    messages = []
    # More draws shrink an error by a known factor only where the chains agree.
    if (imprecise := imprecise & ~unmixed).any():
        factor = np.ceil((mcse[imprecise].max() / tolerance) ** 2) if tolerance > 0 else np.inf
        more = f"about {factor:,.0f} times as many" if np.isfinite(factor) else "more"
        messages.append(
            "The Monte Carlo error of the inclusion probability is above the tolerance of "
            f"{tolerance:g} for {_worst(names, mcse, imprecise, '.2g')}. "
            f"Ask for {more} draws with draws=, or accept a larger tolerance."
        )
    if unmixed.any():
        shares = np.zeros(len(names)) if missing is None else missing
        messages.append(
            f"The chains disagree: R-hat is above {R_HAT_LIMIT} for "
            f"{_worst(names, r_hat, unmixed, '.3g')}, so do not report these probabilities or "
            f"their errors. {_remedy(names, shares, unmixed & (shares > _MUCH_MISSING))}"
        )
    return messages


def unmixed_parameters(columns: Sequence[str], draws: dict[str, Floats]) -> list[str]:
    """A message if the chains disagree on a slope, or on one of the response's own parameters."""
    places, ranks = ranked_parameters(draws)
    r_hat, names = (
        mixing.r_hat(ranks),
        [columns[j] if name == "beta" else name for name, j in places],
    )
    if not (unmixed := r_hat > _PARAMETER_R_HAT).any():
        return []
    return [
        f"The chains disagree on the size of {_worst(names, r_hat, unmixed, '.3g')}: R-hat is "
        f"above {_PARAMETER_R_HAT}, so do not report coefficients or predictions. Raise tune= and "
        "draws=."
    ]


def unmixed_variables(draws: dict[str, Floats]) -> list[str]:
    """A message if the chains disagree on a variable that a user added to a graph."""
    from scipy.stats import rankdata

    worst = np.zeros(len(draws))
    for i, values in enumerate(draws.values()):
        flat = values.reshape(*values.shape[:2], -1)[..., :_MOST_CHECKED]
        ranks = rankdata(np.concatenate(flat), axis=0).reshape(flat.shape)
        worst[i] = np.nan_to_num(mixing.r_hat(np.nan_to_num(ranks)), nan=1).max(initial=1)
    if not (unmixed := worst > _PARAMETER_R_HAT).any():
        return []
    return [
        f"The chains disagree on your graph's {_worst([*draws], worst, unmixed, '.3g')}: R-hat is "
        f"above {_PARAMETER_R_HAT}, so the other results are in doubt too. Raise tune= and draws=."
    ]


def _remedy(names: Sequence[str], missing: Floats, scarce: Bools) -> str:
    longer = "If you set draws or tune, first leave them at their defaults."
    if not scarce.any():
        return (
            f"{longer} Otherwise look for terms that stand in for each other, and keep one of "
            "them or put one in always=."
        )
    return (
        f"{longer} Many rows lack {_worst(names, missing, scarce, '.0%')}, and such a term's "
        "imputations can hold it in or out of the model. Fit once with it in always= and once "
        "without it, and weigh those two formulas with ModelComparison."
    )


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
