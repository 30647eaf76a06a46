"""Negative binomial blocks, which share the complete cases' theta in the weights.

With a theta of its own, a small pattern would fit its few counts as Poisson's, and gain from that
alone however good its imputations are.
"""

from missbma.inference.arrays import Bools
from missbma.inference.blocks.pooled import PooledFits
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.blocks.space import Fits
from missbma.inference.responses.families.scoring import maximize
from missbma.models.families.dispersed import NegativeBinomial, describe_size, held

HELD = "In the weights, theta is held at the complete cases' estimate."


def as_weighed(rows: RowsByPattern) -> RowsByPattern:
    """Give the rows the likelihood that weighs their models. Only the negative binomial changes."""
    if not isinstance(rows.family, NegativeBinomial):
        return rows
    complete = rows.part(0)
    return rows._replace(family=held(rows.family, maximize(rows.family, complete).values, complete))


def size_facts(rows: RowsByPattern) -> dict[str, str]:
    """Return the summary's line on theta, if the family has one."""
    if not isinstance(rows.family, NegativeBinomial):
        return {}
    complete = rows.part(0)
    size = rows.family.size(maximize(rows.family, complete).values, complete)
    return {"Theta": describe_size([size]) + ", in the complete cases" * bool(rows.blocks)}


class HeldFits(PooledFits):
    """Weighs the models at one theta. Each one's estimates take theta from its own pooled rows."""

    def __init__(self, rows: RowsByPattern) -> None:
        super().__init__(as_weighed(rows))
        self._free = PooledFits(rows)
        self.separate = self._free.separate

    def fit(self, models: Bools) -> Fits:
        """Fit models (R, J), in which True gives a pattern its own block."""
        return self._free.fit(models)._replace(log_likelihood=super().fit(models).log_likelihood)
