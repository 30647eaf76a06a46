"""Checks the prior, the search and the sampler of a block fit against each other."""

from typing import Literal

import numpy as np

from missbma.data.errors import DataError, choose
from missbma.inference.blocks.conjugate.factorised import MAX_BLOCKS
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.blocks.space import CRITERIA
from missbma.models.blocks.conjugate import Conjugate
from missbma.models.families.dispersed import LOG_LINEAR

Method = Literal["enumerate", "mcmc", "factorised", "pymc"]

ENUMERATED = 15
"""The most patterns that are enumerated unless the user asks."""
MAX_ENUMERATED = 22


def as_prior(prior: str | Conjugate) -> str | Conjugate:
    """Take a criterion's name, or a conjugate prior."""
    if isinstance(prior, Conjugate):
        return prior
    if prior is Conjugate or (isinstance(prior, str) and prior.lower() == "conjugate"):
        raise DataError("the conjugate prior needs its settings: Conjugate(precision, guess).")
    return choose("prior", prior, CRITERIA)


def choose_method(
    prior: str | Conjugate, blocks: int, search: str, sampler: str, overridden: bool
) -> Method:
    """Decide how the models are weighed, and refuse what could not finish."""
    choose("search", search, ("auto", "enumerate", "mcmc"))
    choose("sampler", sampler, ("auto", "pymc"))
    if isinstance(prior, Conjugate):
        if search == "mcmc" or blocks > MAX_BLOCKS:
            raise DataError(
                f"the conjugate prior integrates every model, for up to {MAX_BLOCKS} patterns, and "
                f"there are {blocks}. To search by MCMC, choose prior='aic', 'bic' or 'ric'."
            )
        return "pymc" if overridden or sampler == "pymc" else "factorised"
    if overridden or sampler == "pymc":
        cause = "your build_model" if overridden else "sampler='pymc'"
        raise DataError(
            f"{cause} needs a prior that can be sampled, and {prior!r} only weighs maximum "
            "likelihood fits. Pass prior=Conjugate(precision, guess)."
        )
    if search == "enumerate" and blocks > MAX_ENUMERATED:
        raise DataError(
            f"{blocks} patterns make 2^{blocks} models, too many to enumerate. Pass search='mcmc'."
        )
    most = {"auto": ENUMERATED, "enumerate": MAX_ENUMERATED, "mcmc": 0}[search]
    return "mcmc" if blocks > most else "enumerate"


def one_row_prior(rows: RowsByPattern) -> Conjugate:
    """Return a conjugate prior worth one row, at the complete cases' mean response."""
    complete, precision = rows.part(0), 1 / len(rows.pattern)
    if complete.levels:
        return Conjugate(precision)
    exposure = np.exp(complete.offset).mean() if isinstance(rows.family, LOG_LINEAR) else 1
    return Conjugate(precision, (complete.y.mean(axis=0) / exposure).tolist())
