"""The law of x'beta in new rows, with their gaps integrated over a model of the covariates.

Each class serves one kind of row. It uses every `stride`th draw of the coefficients, with the
fit's own draws of the covariate model or, if the fit made none, with ones drawn now.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError
from missbma.diagnostics.variables import base_variables
from missbma.inference.arrays import Floats, Ints
from missbma.inference.chains import Budget
from missbma.inference.covariates.conditional import normal_components, patterns_of
from missbma.inference.covariates.mixed.model import TUNE, MixedModel, full_logits
from missbma.inference.covariates.mixed.new_rows import Parameters
from missbma.inference.covariates.mixed.predictive import linear_components
from missbma.inference.covariates.model import CovariateModel, is_too_wide, sample_covariates
from missbma.inference.covariates.normal_law import safe_prior
from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.numerics.components import TASK_CELLS, Block, Components, blocks_of
from missbma.inference.regression import Regression
from missbma.inference.running.runner import Runner
from missbma.inference.selection.restricted import ParameterDraws
from missbma.inference.sweep import Draws
from missbma.inference.table import Standardised

_MOST_DRAWS = 8000
_MOST_VALUES = 20_000_000


@dataclass(frozen=True)
class CompleteRows:
    """Rows without gaps. `imputed` holds the fit's draws of `x_missing`, if it has any."""

    design: Design
    regression: Regression
    draws: ParameterDraws
    seed: int
    imputed: Floats | None

    @property
    def stride(self) -> int:
        """How many draws of the coefficients there are to one that can be used."""
        return 1

    def cost(self, rows: int, total: int) -> int:
        """Return about how many normals a draw gives, for `rows` of `total` new rows."""
        return total

    def components(
        self, base: Floats, beta: Floats, step: int, fine: bool
    ) -> Iterator[Iterator[Block]]:
        """Yield tasks, which yield blocks of rows with the law of x'beta.

        `beta` is every `step`th usable draw.
        """
        slopes = np.concatenate(beta).T.copy()
        x = self.design.spec.expand_covariates(base)[:, : len(slopes)]

        def blocks(rows: Ints) -> Iterator[Block]:
            none, whole = np.zeros((1, 1, 1)), np.ones((1, 1, 1))
            for block in blocks_of(rows, slopes.shape[1]):
                yield block, Components((x[block] @ slopes).T[..., None], none, whole)

        return map(blocks, blocks_of(np.arange(len(x)), slopes.shape[1], TASK_CELLS))

    def _sample(self, model: CovariateModel) -> Draws:
        chains, length = self.draws.shape
        budget, rng = Budget(length // self.stride, TUNE, chains), np.random.default_rng(self.seed)
        with Runner() as runner:
            return sample_covariates(model, self.regression.data, budget, runner, rng, cells=False)


class NormalGaps(CompleteRows):
    """Rows whose gaps are jointly normal columns."""

    @property
    def stride(self) -> int:
        if self.draws.covariates:
            return self.draws.stride
        (chains, length), size = self.draws.shape, len(self.regression.data.order)
        return min(chains * length * size**2 // 10_000_000 + 1, max(length // 8, 1))

    def components(
        self, base: Floats, beta: Floats, step: int, fine: bool
    ) -> Iterator[Iterator[Block]]:
        data, x = self.regression.data, self.design.spec.expand_covariates(base)
        mean, precision = (
            np.moveaxis(np.concatenate(v[:, step - 1 :: step]), 0, -1).copy() for v in self._normal
        )
        slopes = np.zeros((x.shape[1], mean.shape[1]))
        slopes[: beta.shape[-1]] = np.concatenate(beta).T
        (matrix, origin), standardised = data.from_user, data.covariates_from_user(x)
        own = np.ascontiguousarray(np.linalg.solve(matrix, slopes))

        def blocks(rows: Ints) -> Iterator[Block]:
            constant = -origin @ own
            for block, law in normal_components(standardised, rows, own, mean, precision):
                law.center[..., 0] += constant[:, None]
                if data.shift is not None:
                    law.center[..., 0] += ((np.isnan(x[block]) * data.shift) @ slopes).T
                yield block, law

        for _, rows in patterns_of(standardised):
            yield from map(blocks, blocks_of(rows, mean.shape[1], TASK_CELLS))

    @cached_property
    def _normal(self) -> tuple[Floats, Floats]:
        """Standardised means and precisions."""
        data = self.regression.data
        if not self.draws.covariates and is_too_wide(len(data.table), len(data.order)):
            raise _too_wide(data)
        draws = self.draws.covariates or self._sample(self.regression.covariates)
        precision = np.linalg.inv(data.covariance_from_user(draws["x_cov"]))
        return data.covariates_from_user(draws["x_mean"]), precision


class MixedGaps(NormalGaps):
    """Rows with gaps in factors, products or powers, or any gaps if the training rows had those."""

    @cached_property
    def stride(self) -> int:
        (chains, length), unit = self.draws.shape, super().stride
        size = int(self._model.variables.starts[-1] + len(self._model.variables.continuous)) ** 2
        most = max(min(_MOST_DRAWS, _MOST_VALUES // size) // chains, 8)
        return unit * max(-(-(length // unit) // most), 1)

    def cost(self, rows: int, total: int) -> int:
        return 16 * rows

    def components(
        self, base: Floats, beta: Floats, step: int, fine: bool
    ) -> Iterator[Iterator[Block]]:
        model, mask = self._model.variables, self._model.variables.logit_mask()
        entries, *normal = map(np.concatenate, self._parameters(step))
        if np.isnan(base[:, model.discrete[: model.complete]]).any():
            logit = full_logits(model, entries, np.random.default_rng([self.seed, 1]))
        else:
            logit = np.zeros((len(entries), *mask.shape))
            logit[:, mask] = entries
        noise = self.regression.predictor_noise(self.draws.response) if fine else None
        draws, flat = Parameters(logit, *normal), np.concatenate(beta)
        return linear_components(model, draws, flat, base, self.seed, noise)

    @cached_property
    def _model(self) -> MixedModel:
        """The fit's own, if that has every level before the numbers, and those before y."""
        if "base_cov" in self.draws.covariates:
            own = self.regression.covariates
            if isinstance(own, MixedModel) and not (
                own.variables.later.any() or own.variables.plan.given_numbers
            ):
                return own
        data = self.regression.data
        if is_too_wide(len(data.table), len(data.order)):
            raise _too_wide(data)
        prior = cast(NormalModel | MixedModel, self.regression.covariates).parts.prior
        variables = base_variables(self.design, levels_first=True)
        return MixedModel.of(variables, data.table[:, -1], safe_prior(prior))

    def _parameters(self, step: int) -> list[Floats]:
        """Return the model's draws that go with every `step`th usable one of the coefficients."""
        names, (chains, length) = self._model.parameters, self.draws.shape
        if self.draws.covariates and self._model is self.regression.covariates:
            every = step * self.stride // self.draws.stride
            return [self.draws.covariates[name][:, every - 1 :: every] for name in names]
        if self.imputed is None:
            return [x[:, step - 1 :: step] for x in self._sample(self._model).values()]
        # The response informed the fit's gaps, which a new run on the covariates alone would lack.
        cells = np.concatenate(self.imputed)
        cells = cells[:, self.design.base_gap_order()] if self.design.is_plain else cells
        count = length // self.stride // step
        run = partial(self._model.given_cells, self.regression.data, cells, count)
        with Runner() as runner:
            runs = list(runner.map(run, np.random.default_rng([self.seed, 2]).spawn(chains)))
        return [np.concatenate([run[name] for run in runs]) for name in names]


def _too_wide(data: Standardised) -> DataError:
    return DataError(
        f"the new rows have gaps, but the {len(data.table)} training rows are too few to model "
        f"{len(data.order)} covariate columns. Predict complete rows only."
    )
