"""The predictive distribution of rows that may have gaps."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from missbma.diagnostics.intervals import tail_of
from missbma.diagnostics.linear.gaps import CompleteRows, MixedGaps, NormalGaps
from missbma.diagnostics.linear.predictor import Identity, Predictor, Transform
from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics import mixing
from missbma.inference.numerics.components import Block, Components
from missbma.inference.numerics.normal_mixture import NormalMixture, averaged_density
from missbma.inference.running.runner import Runner
from missbma.inference.running.tasks import checkpoint
from missbma.inference.sweep import Draws

COLUMNS = ["mean", "sd", "lower", "upper", "mcse", "mcse_interval"]
_MOST_CELLS = 100_000_000
"""Past this many rows times draws, fewer draws are used, down to `FEWEST_DRAWS` a chain."""
FEWEST_DRAWS = 50


class NewRows(NamedTuple):
    """A base matrix, and by row the offset, the weight and the number of trials."""

    base: Floats
    offset: Floats
    weights: Floats
    trials: Floats

    def take(self, rows: Any) -> "NewRows":
        """Return some of them."""
        return NewRows(*(x[rows] for x in self))

    def first_equal(self) -> Ints:
        """Return for each row the first that equals it, gaps and all."""
        table = np.ascontiguousarray(np.column_stack(self), float)
        keys = table.view(f"V{table.itemsize * table.shape[1]}").ravel()
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        return first[which]


class Predictive:
    """For each row and draw, a Gaussian response's law with the row's gaps integrated out."""

    def __init__(self, *fit: Any) -> None:
        """Take the fields of `CompleteRows`."""
        self._kinds = first, *_ = [kind(*fit) for kind in (CompleteRows, NormalGaps, MixedGaps)]
        self.design, self.draws, self.seed = first.design, first.draws, first.seed
        self.regression: Any = first.regression

    def table(self, new: NewRows, interval: float, kind: str = "response") -> pd.DataFrame:
        """Summarise a new response, its mean, or the linear predictor."""
        tail = tail_of(interval)

        def of_response(part: Predictor) -> Floats:
            mixture = self._mixture(new, part)
            means, mean, variance = moments = mixture.moments()
            lower, low_error = mixture.quantile(tail, moments)
            upper, high_error = mixture.quantile(1 - tail, moments)
            errors = mixing.mcse(means), np.maximum(low_error, high_error)
            return np.column_stack([mean, np.sqrt(variance), lower, upper, *errors])

        if kind == "response":
            values = self.by_row(new, of_response, len(COLUMNS))
        else:
            values = self.of_function(new, interval, Identity())
        if (mean := self.draws.mean) is not None:
            exact = mean[0] + self.design.spec.expand(new.base) @ mean[1:] + new.offset
            whole = ~np.isnan(exact)
            values[whole, 0], values[whole, 4] = exact[whole], 0.0
        return pd.DataFrame(values, columns=COLUMNS)

    def of_function(self, new: NewRows, interval: float, transform: Transform) -> Floats:
        """Return the `COLUMNS` of a function of the predictor, by row."""

        def summary(part: Predictor) -> Floats:
            return part.summary(transform, part.sample(self.seed), interval)

        return self.by_row(new, summary, len(COLUMNS), cost=5)

    def by_row(
        self, new: NewRows, summary: Callable[[Predictor], Floats], width: int, cost: int = 1
    ) -> Floats:
        """Stack `width` averages over the draws for each row, with the blocks spread over cores.

        Equal rows are summarised once.
        """
        values, first = np.empty((len(new.base), width)), new.first_equal()
        tasks = self._tasks(new, first == np.arange(len(first)), None, False, cost)
        with Runner() as runner:
            done = runner.map(lambda task: [(part.rows, summary(part)) for part in task], tasks)
            for rows, own in chain.from_iterable(done):
                values[rows] = own
        return values[first]

    def log_density(self, new: NewRows, y: Floats) -> Floats:
        """Return the log predictive densities of the responses, and their effective draws."""
        values = np.empty((2, len(y)))
        for rows, mixture in self.mixtures(new):
            values[:, rows] = averaged_density(mixture.log_densities(y[rows]))
        return values

    def mixtures(self, new: NewRows, stride: int | None = None) -> Iterator[tuple[Ints, Any]]:
        """Yield the rows in blocks, with the response's law. The arguments are `predictors`'."""
        for part in self.predictors(new, stride):
            yield part.rows, self._mixture(new, part)

    def predictors(
        self, new: NewRows, stride: int | None = None, fine: bool = True, cost: int = 1
    ) -> Iterator[Predictor]:
        """Yield the rows in blocks. With `stride` s, all use the draws s - 1, 2 s - 1, ...

        Without `fine`, a mixture may be accurate only as an average over the draws. The greater
        the `cost` of a row, the sooner a long table uses fewer draws.
        """
        every = np.ones(len(new.base), bool)
        return chain.from_iterable(self._tasks(new, every, stride, fine, cost))

    def common_stride(self, base: Floats) -> int:
        """Return a stride at which each of these rows has draws of its covariate model."""
        return max(kind.stride for kind, _ in self._by_kind(base))

    def _mixture(self, new: NewRows, part: Predictor) -> NormalMixture:
        center, variance, weight = part.law
        noise = part.own["sigma"][..., None, None] ** 2
        if self.design.roles.weights:
            noise = noise / new.weights[part.rows, None]
        return NormalMixture(center, np.sqrt(noise + variance), weight)

    def _tasks(
        self, new: NewRows, wanted: Bools, stride: int | None, fine: bool, cost: int
    ) -> Iterator[Iterator[Predictor]]:
        """Yield independent runs of blocks of the `wanted` rows, which work only when read."""
        chains, length = self.draws.shape
        for kind, chosen in self._by_kind(new.base):
            cells = cost * kind.cost(len(chosen), len(new.base)) * chains * length
            least = min(cells // _MOST_CELLS + 1, length // FEWEST_DRAWS or 1)
            step = stride or kind.stride * -(-least // kind.stride)
            own = {name: x[:, step - 1 :: step] for name, x in self.draws.response.items()}
            beta, rows = own.pop("beta"), chosen[wanted[chosen]]
            for blocks in kind.components(new.base[rows], beta, step // kind.stride, fine):
                yield _predictors(blocks, rows, new.offset, own)

    def _by_kind(self, base: Floats) -> list[tuple[CompleteRows, Ints]]:
        """Group the rows by the covariate model that their gaps need."""
        spec = self.design.spec
        products = spec.products + spec.auxiliary_products
        derived = sorted({a.variable for p in products if not p.is_identity for a in p.atoms})
        is_mixed = np.isnan(base[:, derived]).any(axis=1) | (not self.design.is_plain)
        kinds = np.where(np.isnan(spec.expand(base)).any(axis=1), 1 + is_mixed, 0)
        return [(self._kinds[kind], np.flatnonzero(kinds == kind)) for kind in np.unique(kinds)]


def _predictors(
    blocks: Iterator[Block], chosen: Ints, offset: Floats, own: Draws
) -> Iterator[Predictor]:
    """Part the chains of x'beta, and add the intercept and the offset."""
    intercept = own["intercept"][..., None, None]
    for rows, law in blocks:
        checkpoint()
        center, variance, weight = (
            x.reshape(*(intercept.shape[:2] if len(x) > 1 else (1, 1)), *x.shape[1:]) for x in law
        )
        center += intercept
        if (added := offset[chosen[rows], None]).any():
            center += added
        yield Predictor(chosen[rows], Components(center, variance, weight), own)
