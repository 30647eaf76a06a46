"""Checks the prior, the search and the sampler of a block fit against each other."""

from typing import Literal

import numpy as np

from missbma.data.errors import DataError, choose, unknown_name
from missbma.inference.blocks.conjugate.factorised import MAX_BLOCKS
from missbma.inference.blocks.prior import BlockPrior
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.blocks.space import CRITERIA
from missbma.inference.search.space import IMPOSSIBLE
from missbma.models.blocks.conjugate import Conjugate
from missbma.models.families.dispersed import LOG_LINEAR
from missbma.models.priors.model_priors import ModelPrior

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


def block_prior(prior: ModelPrior, patterns: tuple[str, ...]) -> BlockPrior:
    """Read a prior on models, with the patterns for terms and a block for inclusion."""

    def position(name: str) -> int:
        for j, pattern in enumerate(patterns):
            if name == pattern or sorted(str(name).replace(" ", "").split("+")) == sorted(
                pattern.replace(" ", "").split("+")
            ):
                return j
        raise unknown_name("pattern", name, patterns, "model_prior=")

    count = len(patterns)
    by_size = np.array(
        [prior.log_weight(size, count) for size in range(count + 1)] if count else [0.0], float
    )
    allowed = np.flatnonzero(np.isfinite(by_size))
    if not (len(allowed) and (by_size < np.inf).all()):
        raise DataError(
            f"{prior.describe()} gives the numbers of blocks the log weights {by_size}."
        )
    # A slope leads a chain out of the sizes that are ruled out.
    distance = np.abs(np.arange(count + 1)[:, None] - allowed).min(axis=1)
    by_size = np.where(distance, IMPOSSIBLE * distance, by_size - by_size.max())
    return BlockPrior(by_size, np.asarray(prior.log_term_odds(count, position), float))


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
