"""The model of covariates whose gaps lie in factors, products or powers.

With w and z as in `variables`, a chain of multinomial logits and then a normal regression:

    P(level) is proportional to exp(w' logit[:, the level's place in w]), and to 1 for level 0
    z | w ~ N(w' slopes, Sigma)

A variable's logit reads only the part of w before its own dummies. The priors are

    logit ~ N(0, LOGIT_SD^2), independently
    slopes | Sigma ~ matrix normal(0, SLOPE_SD^2 I, Sigma)
    Sigma ~ inverse Wishart(len(z) + EXTRA_DF, COVARIANCE_SCALE I)

The draws are

    x_missing    the cells at `gaps`, as level codes or in the user's units
    base_logit   the entries of `logit` at `logit_mask()`, row by row
    base_slopes  (len(w), len(z)), on the standardised scale
    base_cov     (len(z), len(z)), on the standardised scale

The last three are always present, perhaps with no entries. The logits of complete variables are
independent of everything else, so they are drawn only on demand, by `full_logits`.

References
----------
Ibrahim, Lipsitz and Chen (1999), Missing covariates in generalized linear models when the missing
data mechanism is non-ignorable, for the chain of conditionals.
"""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.columns import DesignColumns
from missbma.inference.covariates.mixed.logits import Logits
from missbma.inference.covariates.mixed.sampler import MixedCovariates
from missbma.inference.covariates.mixed.variables import BaseVariables
from missbma.inference.covariates.normal_regression import CovariancePrior, NormalRegression
from missbma.inference.errors import Unsolvable
from missbma.inference.numerics.dependencies import has_full_rank
from missbma.inference.parts import NoResponse
from missbma.inference.sweep import Draws
from missbma.inference.table import Standardised

LOGIT_SD = 2.5
SLOPE_SD = 10.0
EXTRA_DF = 2
COVARIANCE_SCALE = 0.1
TUNE = 200
_STARTS = 200


class MixedModel(BaseVariables):
    """A `CovariateModel`."""

    parameters = ("base_logit", "base_slopes", "base_cov")
    thinned_together = True

    def describe(self) -> str:
        """Name the model, for a summary."""
        parts = ["logits for levels"] * (self.complete < len(self.discrete))
        if len(self.continuous):
            parts.append(
                "numbers normal given the levels" if len(self.discrete) else "joint normal"
            )
        return ", ".join([*parts, "weak proper priors"])

    def start(
        self, data: Standardised, held: Ints, cells: bool, rng: np.random.Generator
    ) -> MixedCovariates:
        """Return the part for a new chain, with gaps borrowed from the observed values."""
        size = len(self.continuous)
        prior = CovariancePrior(size + EXTRA_DF, COVARIANCE_SCALE, SLOPE_SD**-2)
        return MixedCovariates.of(
            self,
            data,
            self._regular_completion(data, held, rng),
            DesignColumns.of(self, data),
            Logits.of(self, self.complete, len(self.discrete), LOGIT_SD),
            NormalRegression.of(prior, self.starts[-1], size),
            cells,
        )

    def draws_for_user(self, data: Standardised, draws: Draws) -> Draws:
        """Put the continuous gaps in the user's units."""
        center, scale = np.zeros(self.base.shape[1]), np.ones(self.base.shape[1])
        center[self.continuous], scale[self.continuous] = self.center, self.scale
        columns = self.gaps[1][: draws["x_missing"].shape[-1]]
        return draws | {"x_missing": draws["x_missing"] * scale[columns] + center[columns]}

    def completed(self, data: Standardised, cells: Floats) -> Floats:
        """Return `data.table` with the rows that have gaps rebuilt."""
        table, x = data.table.copy(), self.expand(self.filled(cells)[self.moving])
        table[self.moving, 1:-1] = data.covariates_from_user(x)
        return table

    def given_cells(
        self, data: Standardised, cells: Floats, draws: int, rng: np.random.Generator
    ) -> Draws:
        """Draw the parameters, filling gaps in numbers from a random row of `cells` each time."""
        part, no_response = self.start(data, np.arange(0), False, rng), NoResponse.of()
        trace, rows = part.empty_trace(draws), self.base[self.moving]
        gaps = np.isnan(rows)
        for draw in range(draws):
            rows[gaps] = cells[rng.integers(len(cells))]
            part.rows[: len(rows)] = self.coded(rows)
            part.draw_parameters(no_response, rng)
            part.record(trace, draw, 1.0)
        return {name: getattr(trace, name)[None] for name in self.parameters}

    def full_logits(self, base_logit: Floats, rng: np.random.Generator) -> Floats:
        """Turn draws (..., entries) into matrices `logit`, drawing the complete variables' part."""
        logits = Logits.of(self, 0, self.complete, LOGIT_SD)
        codes = self.base[:, self.discrete[: self.complete]]
        rows, counts = np.unique(codes, axis=0, return_counts=True)
        rows, weights = np.ascontiguousarray(rows), counts * 1.0
        result = np.zeros((*base_logit.shape[:-1], *logits.logit.shape))
        for _ in range(TUNE):
            logits.draw(rows, weights, rng)
        for draw in np.ndindex(base_logit.shape[:-1]):
            logits.draw(rows, weights, rng)
            result[draw] = logits.logit
        result[..., self.logit_mask()] = base_logit
        return result

    def _regular_completion(
        self, data: Standardised, held: Ints, rng: np.random.Generator
    ) -> Floats:
        for attempt in range(_STARTS):
            base = self.filled(self.borrowed_cells(rng, evenly=attempt > 0))
            x = self.expand(base[data.responded])[:, data.order[held]]
            if not len(held) or has_full_rank(x / data.scale[held]):
                return base
        raise Unsolvable(
            "the columns of always=, or of the chosen model, stay collinear however the gaps are "
            "filled. Leave one of them out, or merge rare levels."
        )
