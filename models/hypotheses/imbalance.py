"""The warning for hypotheses that compare unequal groups under one fraction for all rows."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError, listing
from missbma.data.gaps.completions import Completions
from missbma.data.hypotheses import Hypothesis, constraint_rank
from missbma.inference.arrays import Floats
from missbma.inference.hypotheses.constraints.mass import log_mass
from missbma.inference.responses.families.information import balanced_covariance
from missbma.inference.responses.families.scoring import maximize
from missbma.models.families.design import FamilyDesign
from missbma.models.families.dispersed import held
from missbma.models.hypotheses.analyses import Analysis, Estimates
from missbma.models.hypotheses.evaluate import mentioned
from missbma.models.hypotheses.groups import Grouping, column_name

UNEQUAL = 2
"""The ratio of the largest group to the smallest from which the two priors are compared."""
NOTABLE = 1.25
"""The factor by which they must differ in some Bayes factor."""
FAR_APART = 4
"""The ratio of sizes that brings the warning where the priors cannot be compared."""


def imbalance_doubts(
    analysis: Analysis,
    hypotheses: Sequence[Hypothesis],
    completions: Completions,
    estimates: Estimates,
    centre: Floats,
    fraction: float,
) -> Iterator[str]:
    """Name each factor for which `groups=` would notably change a Bayes factor.

    The change is that of the complexity under a normal prior at `centre`, in one imputation.
    """
    if (coded := analysis.coded) is None:
        yield from _by_name(analysis.design, [*compress(estimates.names, mentioned(hypotheses))])
        return
    for j in _compared(coded, hypotheses, analysis.standardize):
        grouping = Grouping.of_variable(coded, j)
        if grouping.splits_cases or (sizes := grouping.sizes()).max() < UNEQUAL * sizes.min():
            continue
        first = int(estimates.converged.argmax())
        try:
            sample, groups = grouping.sample(completions, first, coded.answered)
        except DataError:  # Supplied imputations may put fractions in a two-valued column.
            continue
        if (fit := maximize(coded.family, sample)).problem:
            continue
        both = np.stack(
            [
                fit.covariance,
                balanced_covariance(
                    held(coded.family, fit.values, sample), sample, fit.values, groups
                ),
            ]
        )
        if analysis.standardize:
            units = sample.x[:, 1:].std(axis=0) / sample.y.std()
            both = both[:, 1:, 1:] * np.outer(units, units)
        both *= len(groups) / (fraction * constraint_rank(hypotheses))
        centres, rng = np.stack([centre, centre]), np.random.default_rng(0)
        masses = [log_mass(*h.equal, *h.greater, centres, both, rng=rng)[0] for h in hypotheses]
        change = np.exp(np.ptp(masses, axis=1))
        if moved := [f"H{i + 1}" for i in np.flatnonzero(change > NOTABLE)]:
            yield (
                f"The hypotheses compare {grouping.describe()}. With one fraction for all rows "
                f"the largest groups set the prior, which changes bf_u of {listing(moved)} by a "
                f"factor of up to about {change.max():,.1f}. Pass groups={grouping.name!r}"
                f"{', and leave standardize out' * analysis.standardize}."
            )


def _compared(coded: FamilyDesign, hypotheses: Sequence[Hypothesis], slopes: bool) -> list[int]:
    """The discrete variables in the columns whose coefficients the hypotheses name."""
    design, spec = coded.design, coded.design.spec
    lead = int(coded.intercept and not slopes)
    predictors = coded.family.predictors(coded.sample(design.x, design.y, coded.answered))
    named = mentioned(hypotheses)[: predictors * (lead + len(spec.columns))]
    products = compress(spec.products, named.reshape(predictors, -1).max(axis=0)[lead:])
    variables = {atom.variable for product in products for atom in product.atoms}
    return [j for j in sorted(variables) if spec.variables[j].levels]


def _by_name(design: Design, parameters: Sequence[str]) -> Iterator[str]:
    """Judge a function by its parameters' names, such as ``g[a]`` or ``C(g)[T.b]``."""
    for variable, codes in zip(design.spec.variables, design.base.T, strict=True):
        name = column_name(variable)
        if any(mark in text for text in parameters for mark in (f"{name}[", f"C({name})[")):
            sizes = np.unique(codes[~np.isnan(codes)], return_counts=True)[1]
            if sizes.max() >= FAR_APART * sizes.min():
                yield (
                    f"The hypotheses seem to compare groups of {name!r} with {sizes.min():,} to "
                    f"{sizes.max():,} rows. With one fraction for all rows the largest groups set "
                    "the prior, which can reverse a test of equality. Write the analysis as a "
                    f"formula or a GLM, and pass groups={name!r}."
                )
