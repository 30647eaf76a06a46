"""The predictive distribution of rows that may have gaps."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from missbma.diagnostics.intervals import equal_tailed, tail_of
from missbma.diagnostics.linear.gaps import CompleteRows, MixedGaps, NormalGaps
from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.predictive import Components
from missbma.inference.numerics import mixing
from missbma.inference.numerics.normal_mixture import NormalMixture, averaged_density
from missbma.inference.running.tasks import checkpoint
from missbma.inference.sweep import Draws

COLUMNS = ["mean", "sd", "lower", "upper", "mcse", "mcse_interval"]
_MOST_CELLS = 100_000_000
"""Past this many rows times draws, fewer draws are used, down to `FEWEST_DRAWS` a chain."""
FEWEST_DRAWS = 50
_NODES, _STRATA = 24, 8


class NewRows(NamedTuple):
    """A base matrix, and by row the offset, the weight and the number of trials."""

    base: Floats
    offset: Floats
    weights: Floats
    trials: Floats

    def take(self, rows: Any) -> "NewRows":
        """Return some of them."""
        return NewRows(*(x[rows] for x in self))


class Predictor(NamedTuple):
    """The linear predictor of some `rows`, as weighted normals by (chain, draw, row, component).

    `own` holds the response's parameters in the same draws.
    """

    rows: Ints
    law: Components
    own: Draws

    def expectation(self, function: Callable[[Floats, Draws], Floats], steep: bool) -> Floats:
        """Average ``function(eta, own)`` over the gaps, by Gauss-Hermite quadrature.

        That would misjudge a `steep` step, as in a probability. A few points are then stratified
        anew in each draw, which is unbiased however wide the normals are.
        """
        center, variance, weight = self.law
        own = {name: np.expand_dims(x, (2, 3)) for name, x in self.own.items()}
        nodes, shares = np.polynomial.hermite_e.hermegauss(_NODES if variance.any() else 1)
        if steep and variance.any():
            shifts = np.random.default_rng(0).random((*center.shape[:2], 1, 1))
            shares = np.ones(_STRATA)
            nodes = ndtri(np.add.outer(np.arange(_STRATA), shifts) / _STRATA)
        total, sd, weight = np.zeros(1), np.sqrt(variance), np.broadcast_to(weight, center.shape)
        for node, share in zip(nodes, shares / shares.sum(), strict=True):
            values = function(center + node * sd, own)
            total = total + share * np.einsum("cdrk...,cdrk->cdr...", values, weight)
        return total

    def sample(self, seed: int, shared: bool = True) -> Floats:
        """Draw eta by (chain, draw, row). With `shared` noise, a row's draws ignore the others."""
        center, variance, weight = np.broadcast_arrays(*self.law)
        rng, shape = (
            np.random.default_rng([seed, 3]),
            (*center.shape[:2], 1 if shared else center.shape[2], 1),
        )
        chosen = (weight.cumsum(axis=-1)[..., :-1] < rng.random(shape)).sum(axis=-1, keepdims=True)
        every = center + np.sqrt(variance) * rng.standard_normal(shape)
        return np.take_along_axis(every, chosen, -1)[..., 0]


class Predictive:
    """For each row and draw, a Gaussian response's law with the row's gaps integrated out."""

    def __init__(self, *fit: Any) -> None:
        """Take the fields of `CompleteRows`."""
        self._kinds = first, *_ = [kind(*fit) for kind in (CompleteRows, NormalGaps, MixedGaps)]
        self.design, self.draws, self.seed = first.design, first.draws, first.seed
        self.regression: Any = first.regression

    def table(self, new: NewRows, interval: float, kind: str = "response") -> pd.DataFrame:
        """Summarise a new response, its mean, or the linear predictor."""
        tail, values = tail_of(interval), np.empty((len(new.base), 6))
        if kind == "response":
            for rows, mixture in self.mixtures(new, fine=False):
                (lower, low_error), (upper, high_error) = map(mixture.quantile, (tail, 1 - tail))
                errors = mixing.mcse(mixture.means()), np.maximum(low_error, high_error)
                values[rows] = np.column_stack([*mixture.moments(), lower, upper, *errors])
        else:
            values = self.of_function(new, interval, lambda eta, _: eta, False)
        if (mean := self.draws.mean) is not None:
            exact = mean[0] + self.design.spec.expand(new.base) @ mean[1:] + new.offset
            whole = ~np.isnan(exact)
            values[whole, 0], values[whole, 4] = exact[whole], 0.0
        return pd.DataFrame(values, columns=COLUMNS)

    def of_function(
        self,
        new: NewRows,
        interval: float,
        function: Callable[[Floats, Draws], Floats],
        steep: bool,
    ) -> Floats:
        """Return the `COLUMNS` of ``function(eta, own)``, by row."""
        values = np.empty((len(new.base), 6))
        for part in self.predictors(new, fine=False, cost=5):
            values[part.rows] = summary(part, function, steep, part.sample(self.seed), interval)
        return values

    def log_density(self, new: NewRows, y: Floats) -> Floats:
        """Return the log predictive densities of the responses, and their effective draws."""
        values = np.empty((2, len(y)))
        for rows, mixture in self.mixtures(new):
            values[:, rows] = averaged_density(mixture.log_densities(y[rows]))
        return values

    def mixtures(
        self, new: NewRows, stride: int | None = None, fine: bool = True
    ) -> Iterator[tuple[Ints, Any]]:
        """Yield the rows in blocks, with the response's law. The arguments are `predictors`'."""
        for rows, law, own in self.predictors(new, stride, fine):
            noise = own["sigma"][..., None, None] ** 2
            if self.design.roles.weights:
                noise = noise / new.weights[rows, None]
            yield rows, NormalMixture(law.center, np.sqrt(noise + law.variance), law.weight)

    def predictors(
        self, new: NewRows, stride: int | None = None, fine: bool = True, cost: int = 1
    ) -> Iterator[Predictor]:
        """Yield the rows in blocks. With `stride` s, all use the draws s - 1, 2 s - 1, ...

        Without `fine`, a mixture may be accurate only as an average over the draws. The greater
        the `cost` of a row, the sooner a long table uses fewer draws.
        """
        chains, length = self.draws.shape
        for kind, chosen in self._by_kind(new.base):
            cells = cost * kind.cost(len(chosen), len(new.base)) * chains * length
            least = min(cells // _MOST_CELLS + 1, length // FEWEST_DRAWS or 1)
            step = stride or kind.stride * -(-least // kind.stride)
            own = {name: x[:, step - 1 :: step] for name, x in self.draws.response.items()}
            beta, intercept = own.pop("beta"), own["intercept"][..., None, None]
            for rows, law in kind.components(new.base[chosen], beta, step // kind.stride, fine):
                checkpoint()
                center = law.center + intercept + new.offset[chosen[rows], None]
                yield Predictor(chosen[rows], law._replace(center=center), own)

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


def summary(
    part: Predictor,
    function: Callable[[Floats, Draws], Floats],
    steep: bool,
    eta: Floats,
    interval: float,
) -> Floats:
    """Return the `COLUMNS` of a function of the predictor. The bounds come from draws of `eta`."""
    means = part.expectation(function, steep)
    mean = means.mean(axis=(0, 1))
    squares = part.expectation(lambda *given: (function(*given) - mean[:, None]) ** 2, steep)
    drawn = function(eta, {name: x[:, :, None] for name, x in part.own.items()})
    lower, upper, error = equal_tailed(drawn, interval)
    sd = np.sqrt(squares.mean(axis=(0, 1)))
    return np.column_stack([mean, sd, lower, upper, mixing.mcse(means), error])
