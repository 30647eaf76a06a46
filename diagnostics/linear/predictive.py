"""The predictive distribution of rows that may have gaps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from missbma.diagnostics.intervals import tail_of
from missbma.diagnostics.linear.gaps import CompleteRows, MixedGaps, NormalGaps
from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics import mixing
from missbma.inference.numerics.normal_mixture import NormalMixture
from missbma.inference.running.tasks import checkpoint

_MOST_CELLS = 100_000_000
"""Past this many rows times draws, fewer draws are used, down to `_FEWEST_DRAWS` a chain."""
_FEWEST_DRAWS = 50


class Predictive:
    """For each row and draw, the response's law with the row's gaps integrated out."""

    def __init__(self, *fit: Any) -> None:
        """Take the fields of `CompleteRows`."""
        self._kinds = first, *_ = [kind(*fit) for kind in (CompleteRows, NormalGaps, MixedGaps)]
        self.design, self.draws, self.seed = first.design, first.draws, first.seed

    def table(self, base: Floats, interval: float) -> pd.DataFrame:
        """Summarise the rows of a base matrix."""
        tail, values = tail_of(interval), np.empty((len(base), 6))
        for rows, mixture in self.mixtures(base, fine=False):
            (lower, low_error), (upper, high_error) = map(mixture.quantile, (tail, 1 - tail))
            errors = mixing.mcse(mixture.means()), np.maximum(low_error, high_error)
            values[rows] = np.column_stack([*mixture.moments(), lower, upper, *errors])
        if (mean := self.draws.mean) is not None:
            exact = mean[0] + self.design.spec.expand(base) @ mean[1:]
            whole = ~np.isnan(exact)
            values[whole, 0], values[whole, 4] = exact[whole], 0.0
        return pd.DataFrame(
            values, columns=["mean", "sd", "lower", "upper", "mcse", "mcse_interval"]
        )

    def log_density(self, base: Floats, y: Floats) -> Floats:
        """Return the log predictive densities of the responses, and their effective draws."""
        values = np.empty((2, len(y)))
        for rows, mixture in self.mixtures(base):
            values[:, rows] = mixture.log_density(y[rows])
        return values

    def mixtures(
        self, base: Floats, stride: int | None = None, fine: bool = True
    ) -> Iterator[tuple[Ints, NormalMixture]]:
        """Yield the rows in blocks. With `stride` s, all use the draws s - 1, 2 s - 1, ...

        Without `fine`, a mixture may be accurate only as an average over the draws.
        """
        chains, length = self.draws.shape
        for kind, chosen in self._by_kind(base):
            cells = kind.cost(len(chosen), len(base)) * chains * length
            least = min(cells // _MOST_CELLS + 1, length // _FEWEST_DRAWS or 1)
            step = stride or kind.stride * -(-least // kind.stride)
            intercept, beta, sigma = (x[:, step - 1 :: step] for x in self.draws.response.values())
            for rows, law in kind.components(base[chosen], beta, step // kind.stride, fine):
                checkpoint()
                center = law.center + intercept[..., None, None]
                spread = np.sqrt(sigma[..., None, None] ** 2 + law.variance)
                yield chosen[rows], NormalMixture(center, spread, law.weight)

    def common_stride(self, base: Floats) -> int:
        """Return a stride at which each of these rows has draws of its covariate model."""
        return max(kind.stride for kind, _ in self._by_kind(base))

    def _by_kind(self, base: Floats) -> list[tuple[CompleteRows, Ints]]:
        """Group the rows by the covariate model that their gaps need."""
        spec = self.design.spec
        products = spec.products + spec.auxiliary_products
        derived = sorted({a.variable for p in products if not p.is_identity for a in p.atoms})
        is_mixed = np.isnan(base[:, derived]).any(axis=1) | (not self.design.is_plain)
        kinds = np.where(np.isnan(spec.expand(base)).any(axis=1), 1 + is_mixed, 0)
        return [(self._kinds[kind], np.flatnonzero(kinds == kind)) for kind in np.unique(kinds)]
