"""The draws of the mixed covariate model that go with a posterior of the coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.model import PARAMETERS, MixedModel
from missbma.inference.covariates.mixed.new_rows import Parameters
from missbma.inference.covariates.mixed.predictive import Components, linear_components
from missbma.inference.selection.restricted import Posterior

_MOST_DRAWS = 8000
_MOST_VALUES = 20_000_000


@dataclass(frozen=True)
class MixedGaps:
    """Integrates gaps over the fit's own draws of the model, or else over ones drawn now.

    Attributes
    ----------
    unit
        `stride` is a multiple of it. It is the stride of the fit's own draws, if there are any.
    cells
        The fit's draws of the gaps, if it made them under the normal model. The response informed
        them, which a new run on the covariates alone would lack.
    """

    model: MixedModel
    posterior: Posterior
    unit: int
    seed: int
    cells: Floats | None

    @cached_property
    def stride(self) -> int:
        """How many draws of the coefficients there are to one that is used here."""
        chains, length = self.posterior.draws["sigma"].shape
        size = int(self.model.starts[-1] + len(self.model.continuous)) ** 2
        most = max(min(_MOST_DRAWS, _MOST_VALUES // size) // chains, 8)
        return self.unit * max(-(-(length // self.unit) // most), 1)

    def components(
        self, base: Floats, beta: Floats, step: int, fine: bool
    ) -> Iterator[tuple[Ints, Components]]:
        """Yield blocks of rows with the law of x'beta, for every `step`th of the draws used."""
        model, flat = self.model, np.concatenate(beta)
        logit, slopes, covariance = (np.concatenate(x[:, step - 1 :: step]) for x in self._draws)
        draws = Parameters(self._logits(logit, base), slopes, covariance)
        noise = float(np.median(self.posterior.draws["sigma"])) if fine else None
        for rows, found in linear_components(model, draws, flat, base, self.seed, noise):
            yield rows, Components(*(x.reshape(*beta.shape[:2], len(rows), -1) for x in found))

    def _logits(self, entries: Floats, base: Floats) -> Floats:
        model, mask = self.model, self.model.logit_mask()
        if np.isnan(base[:, model.discrete[: model.complete]]).any():
            from missbma.inference.covariates.mixed.posterior import full_logits

            return full_logits(model, entries, np.random.default_rng([self.seed, 1]))
        logit = np.zeros((len(entries), *mask.shape))
        logit[:, mask] = entries
        return logit

    @cached_property
    def _draws(self) -> list[Floats]:
        """`PARAMETERS` at `stride`, by chain and draw."""
        draws, step = self.posterior.draws, self.stride // self.unit
        if "base_cov" in draws:
            return [draws[name][:, step - 1 :: step] for name in PARAMETERS]
        from missbma.inference.covariates.mixed.posterior import (
            sample_covariates,
            sample_given_cells,
        )

        chains, length = draws["sigma"].shape
        count = length // self.stride
        runs = [
            sample_covariates(self.model, count, rng, cells=False)
            if self.cells is None
            else sample_given_cells(self.model, self.cells, count, rng)
            for rng in np.random.default_rng([self.seed, 2]).spawn(chains)
        ]
        return [np.concatenate([run[name] for run in runs]) for name in PARAMETERS]
