"""An analysis's parameters as draws, beside the imputations that they come from."""

from collections.abc import Sequence

import numpy as np

from missbma.data.gaps.completions import Completions
from missbma.diagnostics.arviz_adapter import Group
from missbma.diagnostics.imputation.posterior import groups
from missbma.inference.arrays import Floats, Ints

OWN_SHAPE = (4, 500)


def parameter_groups(
    completions: Completions,
    names: Sequence[str],
    values: Floats,
    covariances: Floats,
    usable: Ints,
    rng: np.random.Generator,
) -> dict[str, Group]:
    """Add `theta` to the imputations' groups: a draw from each imputation's normal approximation.

    An imputation that is not `usable` borrows another's. Tables that did not come from chains may
    be very few, so each then gives many draws, and their cells move to the group `imputations`.
    """
    result, every = groups(completions), np.arange(len(values))
    if completions.chains > 1:
        which = np.where(np.isin(every, usable), every, rng.choice(usable, len(every)))
        which = which.reshape(completions.chains, -1)
    else:
        which = rng.permutation(np.resize(usable, np.prod(OWN_SHAPE))).reshape(OWN_SHAPE)
        if result["posterior"].variables:
            result["imputations"] = result["posterior"]
        result["posterior"] = Group({}, {})
    theta = np.empty((*which.shape, len(names)))
    for i in np.unique(which):
        # On the scale of correlations, since the parameters' units may differ vastly.
        sd = np.sqrt(np.diag(covariances[i]))
        spectrum, axes = np.linalg.eigh(covariances[i] / np.outer(sd, sd))
        noise = rng.standard_normal((np.count_nonzero(which == i), len(names)))
        theta[which == i] = values[i] + sd * ((noise * np.sqrt(spectrum.clip(0))) @ axes.T)
    variables, coords = result["posterior"]
    result["posterior"] = Group(
        {"theta": (("chain", "draw", "parameter"), theta), **variables},
        {"parameter": list(names), **coords},
    )
    return result
