"""Checks that the complete cases alone can estimate the coefficients, as every model needs."""

from itertools import compress

import numpy as np

from missbma.data.errors import DataError, listing
from missbma.inference.arrays import Bools, Floats
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.responses.families.basis import orthogonal_basis
from missbma.inference.responses.families.scoring import maximize
from missbma.models.families.design import FamilyDesign

REASON = "Block averaging needs the complete cases to identify every coefficient"


def check_complete_cases(coded: FamilyDesign, rows: RowsByPattern) -> None:
    """Refuse, naming the level, column or coefficient at fault."""
    family, design, n = coded.family, coded.design, int(rows.sizes[0])
    columns = ("Intercept",) * coded.intercept + design.spec.columns
    if not columns and not family.thresholds:
        raise DataError("the formula has no coefficient to estimate. Add a term or the intercept.")
    if not n:
        raise DataError(
            f"no row is complete. {REASON}: leave out the covariates with the most gaps, which "
            "missing_patterns(data) shows."
        )
    sample = rows.part(0)
    cases = f"the {n:,} complete case{'s' * (n > 1)}"
    if absent := [level for code, level in enumerate(coded.levels) if code not in sample.y]:
        raise DataError(
            f"the response is never {listing(absent)} in {cases}. {REASON}: merge levels, or "
            "leave out the covariates with the most gaps."
        )
    x = sample.x.reshape(int(np.prod(sample.x.shape[:-1])), len(columns))
    if len(x) < len(columns):
        raise DataError(
            f"{cases} cannot fit {len(columns)} columns. {REASON}: use fewer terms, or leave out "
            "the covariates with the most gaps."
        )
    centred = coded.sample(design.centred_x(), design.y, coded.answered).x[rows.pattern == 0]
    if redundant := list(
        compress(columns, _redundant(centred.reshape(x.shape), family.thresholds))
    ):
        raise DataError(
            f"in {cases}, {listing(redundant)} cannot be told from a constant or from earlier "
            f"columns. {REASON}: leave such terms out, or merge a level that these rows lack."
        )
    fit = maximize(family, sample)
    if fit.separated:
        raise DataError(
            f"in {cases} some responses are predicted perfectly (separation), so the estimate of "
            f"{listing(compress(coded.names, _runaway(fit.covariance, x)), 6)} is infinite. "
            f"{REASON}: leave such terms out, or merge rare levels."
        )
    if fit.problem:
        raise DataError(f"in {cases}, {fit.problem}. {REASON}: simplify the formula.")


def _redundant(x: Floats, centred: bool) -> Bools:
    """Tell which columns add nothing to those before them."""
    k = x.shape[1]
    if orthogonal_basis(x, centred).z.shape[1] == k:
        return np.zeros(k, bool)
    ranks = [orthogonal_basis(x[:, : j + 1], centred).z.shape[1] for j in range(k)]
    return np.diff(ranks, prepend=0) == 0


def _runaway(covariance: Floats, x: Floats) -> Bools:
    """Tell which parameters the likelihood has stopped constraining."""
    size = np.where(x.std(axis=0) > 0, x.std(axis=0), 1)
    units = np.tile(size, len(covariance) // max(len(size), 1))
    sd = np.sqrt(np.abs(np.diag(covariance)))
    sd[: len(units)] *= units
    return ~(sd < 1e-2 * sd.max())
