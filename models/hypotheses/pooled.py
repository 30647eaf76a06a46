"""The default method: one normal posterior, pooled over the imputations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from missbma.data.hypotheses import Hypothesis, constraint_rank, prior_centre
from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.imputation.rubin import joint_missing_information, rubin
from missbma.inference.hypotheses.constraints.mass import log_mass
from missbma.inference.numerics.jackknife import BATCHES, jackknife
from missbma.inference.running.runner import Runner
from missbma.models.hypotheses.analyses import Estimates
from missbma.models.hypotheses.evaluate import evaluate, mentioned


class Verdict(NamedTuple):
    """A method's summary, and its log Bayes factors as usable imputations by hypotheses.

    `effective` counts the imputations behind each hypothesis, where the method averages them.
    """

    table: pd.DataFrame
    by_imputation: Floats
    effective: Floats | None = None


def missing_information(
    hypotheses: Sequence[Hypothesis], estimates: Estimates, kept: Ints
) -> float:
    """The missing information on the tested parameters alone, from the imputations `kept`."""
    used = np.flatnonzero(mentioned(hypotheses))
    pooled = rubin(estimates.values[kept][:, used], estimates.covariances[np.ix_(kept, used, used)])
    return joint_missing_information(pooled, estimates.n)


def approximate_adjusted(
    hypotheses: Sequence[Hypothesis],
    estimates: Estimates,
    fraction: float,
    balanced: Floats | None,
    runner: Runner,
    rng: np.random.Generator,
) -> Verdict:
    """Equations (36) to (49) of Hoijtink et al.

    With a fraction for each group, `balanced` holds the covariances from which the prior is made.
    """
    usable, seed = np.flatnonzero(estimates.converged), rng.integers(2**63)
    runner.stage("Weighing hypotheses", min(len(usable), BATCHES) + 1)

    def table_of(kept: Ints) -> pd.DataFrame:
        runner.advance()
        pooled = rubin(estimates.values[kept], estimates.covariances[kept])
        lost = missing_information(hypotheses, estimates, kept)
        # The same random numbers each time, so that the jackknife sees only the imputations.
        same = np.random.default_rng(seed)
        even = None if balanced is None else balanced[kept].mean(axis=0)
        return evaluate(
            hypotheses, pooled.mean, pooled.total, estimates.n, lost, fraction, same, even
        )

    table = table_of(usable)
    if len(usable) == 1:
        return Verdict(table, table["log_bf_u"].to_numpy()[None, : len(hypotheses)])
    spread = jackknife(lambda kept: table_of(usable[kept])["log_bf_u"].to_numpy(), len(usable))
    table["mcse"] = np.hypot(table["mcse"], spread)

    values, covariances = estimates.values[usable], estimates.covariances[usable]
    centre = np.broadcast_to(prior_centre(hypotheses), values.shape)
    share = fraction * constraint_rank(hypotheses) / estimates.n
    priors = (covariances if balanced is None else balanced[usable]) / share
    alone = [
        log_mass(*h.equal, *h.greater, values, covariances, rng=rng)[0]
        - log_mass(*h.equal, *h.greater, centre, priors, rng=rng)[0]
        for h in hypotheses
    ]
    return Verdict(table, np.transpose(alone))
