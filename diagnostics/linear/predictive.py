"""The predictive distribution of rows that may have gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from missbma.data.design import Design, DesignSpec
from missbma.data.errors import DataError
from missbma.diagnostics.intervals import tail_of
from missbma.diagnostics.linear.mixed_gaps import MixedGaps
from missbma.inference.arrays import Floats, Ints
from missbma.inference.chains import Budget, Chains
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.mixed.predictive import Components
from missbma.inference.covariates.normal.augmentation import Augmentation
from missbma.inference.covariates.conditional import linear_moments
from missbma.inference.numerics import mixing
from missbma.inference.numerics.normal_mixture import NormalMixture
from missbma.inference.running.runner import Runner
from missbma.inference.running.tasks import checkpoint
from missbma.inference.regression import Problem
from missbma.inference.selection.restricted import Posterior

_CELLS_AT_ONCE = 2_000_000
_MOST_CELLS = 100_000_000
"""Past this many rows times draws, fewer draws are used, down to `_FEWEST_DRAWS` a chain."""
_FEWEST_DRAWS = 50
_TYPICAL_COMPONENTS = 16
_COMPLETE, _NORMAL, _MIXED = range(3)


@dataclass(frozen=True)
class Predictive:
    """For each row and draw, the response's law with the row's gaps integrated out.

    `imputed` holds the fit's draws of `x_missing`, if it has any.
    """

    design: Design
    problem: Problem
    posterior: Posterior
    seed: int
    imputed: Floats | None

    @property
    def spec(self) -> DesignSpec:
        """How rows are coded."""
        return self.design.spec

    def table(self, base: Floats, interval: float) -> pd.DataFrame:
        """Summarise the rows of a base matrix."""
        tail, found = tail_of(interval), np.empty((len(base), 6))
        for rows, mixture in self.mixtures(base, fine=False):
            (lower, low_error), (upper, high_error) = map(mixture.quantile, (tail, 1 - tail))
            errors = mixing.mcse(mixture.means()), np.maximum(low_error, high_error)
            found[rows] = np.column_stack([*mixture.moments(), lower, upper, *errors])
        if (mean := self.posterior.mean) is not None:
            exact = mean[0] + self.spec.expand(base) @ mean[1:]
            whole = ~np.isnan(exact)
            found[whole, 0], found[whole, 4] = exact[whole], 0.0
        return pd.DataFrame(
            found, columns=["mean", "sd", "lower", "upper", "mcse", "mcse_interval"]
        )

    def log_density(self, base: Floats, y: Floats) -> Floats:
        """Return the log predictive densities of the responses, and their effective draws."""
        found = np.empty((2, len(y)))
        for rows, mixture in self.mixtures(base):
            found[:, rows] = mixture.log_density(y[rows])
        return found

    def mixtures(
        self, base: Floats, stride: int | None = None, fine: bool = True
    ) -> Iterator[tuple[Ints, NormalMixture]]:
        """Yield the rows in blocks. With `stride` s, all use the draws s - 1, 2 s - 1, ...

        Without `fine`, a mixture may be accurate only as an average over the draws.
        """
        draws, x, kinds = self.posterior.draws, self.spec.expand_covariates(base), self._kinds(base)
        chains, length = draws["sigma"].shape
        for kind in np.unique(kinds):
            chosen, unit = np.flatnonzero(kinds == kind), self._unit(kind)
            cells = len(chosen) * _TYPICAL_COMPONENTS if kind == _MIXED else len(x)
            least = min(cells * chains * length // _MOST_CELLS + 1, length // _FEWEST_DRAWS or 1)
            step = stride or unit * -(-least // unit)
            intercept, beta, sigma = (
                draws[name][:, step - 1 :: step] for name in ("intercept", "beta", "sigma")
            )
            if kind == _MIXED:
                blocks = self._mixed.components(base[chosen], beta, step // unit, fine)
            else:
                blocks = self._normals(x[chosen], beta, step // unit if kind == _NORMAL else None)
            for rows, (center, variance, weight) in blocks:
                checkpoint()
                center = center + intercept[..., None, None]
                spread = np.sqrt(sigma[..., None, None] ** 2 + variance)
                yield chosen[rows], NormalMixture(center, spread, weight)

    def common_stride(self, base: Floats) -> int:
        """Return a stride at which each of these rows has draws of its covariate model."""
        return max(map(self._unit, np.unique(self._kinds(base))))

    def _kinds(self, base: Floats) -> Ints:
        """Say by row which covariate model its gaps need."""
        incomplete = np.isnan(self.spec.expand(base)).any(axis=1)
        products = self.spec.products + self.spec.auxiliary_products
        derived = sorted({a.variable for p in products if not p.is_identity for a in p.atoms})
        mixed = np.isnan(base[:, derived]).any(axis=1)
        if "x_cov" not in self.posterior.draws and self.problem.mixed is not None:
            mixed = incomplete
        return np.where(incomplete, np.where(mixed, _MIXED, _NORMAL), _COMPLETE)

    def _unit(self, kind: int) -> int:
        """Count the draws of the coefficients to one of the covariate model."""
        if kind == _COMPLETE:
            return 1
        return self._normal_stride if kind == _NORMAL else self._mixed.stride

    @cached_property
    def _normal_stride(self) -> int:
        if self.posterior.draws.keys() & {"x_cov", "base_cov"}:
            return self.posterior.stride
        sigma, size = self.posterior.draws["sigma"], len(self.problem.data.order)
        return min(sigma.size * size**2 // 10_000_000 + 1, max(sigma.shape[1] // 8, 1))

    @cached_property
    def _mixed(self) -> MixedGaps:
        model, cells = self.problem.mixed, None
        if model is None:
            model = MixedModel.of(self.spec.recipe(auxiliary=True), self.design.base)
            if self.imputed is not None:
                cells = np.concatenate(self.imputed)[:, self.design.base_gap_order()]
        return MixedGaps(model, self.posterior, self._normal_stride, self.seed, cells)

    def _normals(
        self, x: Floats, beta: Floats, step: int | None
    ) -> Iterator[tuple[Ints, Components]]:
        """Yield one normal a draw for x'beta. Complete rows have no `step`."""
        block = max(_CELLS_AT_ONCE // (beta.shape[0] * beta.shape[1]), 1)
        for rows in np.split(np.arange(len(x)), range(block, len(x), block)):
            if step is None:
                center, variance = beta @ x[rows, : beta.shape[-1]].T, np.zeros(1)
            else:
                center, variance = self._integrate(x[rows], beta, step)
            yield rows, Components(center[..., None], variance[..., None], np.ones(1))

    def _integrate(self, x: Floats, beta: Floats, step: int) -> tuple[Floats, Floats]:
        data = self.problem.data
        mean, precision = (np.concatenate(v[:, step - 1 :: step]) for v in self._covariate_model)
        slopes = np.zeros((len(mean), x.shape[1]))
        slopes[:, : beta.shape[-1]] = np.concatenate(beta)
        slopes, center, scale = slopes[:, data.order], data.center[:-1], data.scale[:-1]
        moments = linear_moments(
            (x[:, data.order] - center) / scale, slopes * scale, mean, precision
        )
        shape = (*beta.shape[:2], len(x))
        return (moments[0] + (slopes @ center)[:, None]).reshape(shape), moments[1].reshape(shape)

    @cached_property
    def _covariate_model(self) -> tuple[Floats, Floats]:
        """Standardised means and precisions: the fit's own draws, or else drawn now."""
        data, draws = self.problem.data, self.posterior.draws
        if "x_cov" in draws:
            found = data.normal_from_user(draws)
            return found["x_mean"], np.linalg.inv(found["x_cov"])
        if len(data.table) < len(data.order) + 2:
            raise DataError(
                f"the new rows have gaps, but the {len(data.table)} training rows are too few to "
                f"model {len(data.order)} covariate columns. Predict complete rows only."
            )
        chains, length = draws["sigma"].shape
        sampler = Augmentation.of(data.table[:, :-1], self.problem.covariate_prior, cells=False)
        with Runner() as runner:
            budget = Budget(length // self._normal_stride, tune=200, chains=chains)
            run = Chains(sampler, budget, runner, np.random.default_rng(self.seed))
            run.sample()
        return run["x_mean"], np.linalg.inv(run["x_cov"])
