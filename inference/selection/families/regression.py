"""A regression whose response is of a family other than the Gaussian."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.regression import Regression
from missbma.inference.responses.laws.callback import passing_errors_on
from missbma.inference.responses.laws.outcome import Likelihood, Outcome
from missbma.inference.sweep import Draws


class NullFit(NamedTuple):
    """The intercept and the law's parameters, and each distinct row's derivatives in eta."""

    point: Floats
    scores: Floats
    information: Floats


@dataclass(frozen=True)
class FamilyRegression(Regression):
    """The table's y only describes the response to the covariate model.

    Attributes
    ----------
    outcome
        By row of the table.
    n
        The rows with a response, counting each trial of a binomial one.
    penalty
        What a column costs in log likelihood, under AIC or BIC. None under a prior.
    c
        The scale of the slopes' prior. None takes it from the null model, as every fit does; a
        calibration by simulation must fix it, since that rule looks at y.
    """

    outcome: Outcome
    n: float
    penalty: float | None
    c: float | None = None

    @property
    def response_draws(self) -> tuple[str, ...]:
        return "intercept", "beta", *self.outcome.law.names

    def predictor_noise(self, draws: Draws) -> float:
        if "sigma" in draws:
            return super().predictor_noise(draws)
        typical = self.null_information.sum() / self.data.n
        return float(min((np.median(draws["shape"]) if "shape" in draws else typical) ** -0.5, 1.0))

    def row_derivatives(self, eta: Floats, own: Draws) -> tuple[Floats, Floats]:
        outcome = self.outcome.take(self.data.responded)
        parameters, shift = outcome.law.unnamed(own)
        with passing_errors_on():
            return outcome.derivatives(eta + outcome.offset + shift, parameters)

    @cached_property
    def null(self) -> NullFit:
        """The model with no term."""
        likelihood = self.likelihood()
        return NullFit(likelihood.null.point, *likelihood.null_derivatives())

    @property
    def null_information(self) -> Floats:
        """About eta, in each of the `answered` rows, under the fitted null model."""
        return self.null.information

    @property
    def prior_unit(self) -> float:
        """c. For Cox's model this comes to the rows over the events."""
        return self.c or self.n / float(self.null_information.sum())

    @cached_property
    def answered(self) -> tuple[Outcome, Floats]:
        """The distinct rows with a response, and their columns with the mean in any gap."""
        data = self.data
        x = np.nan_to_num(data.table[data.responded, : data.width])
        return self.outcome.take(data.responded).merged(x)

    def likelihood(self) -> Likelihood:
        """Return that of `answered`. It is changed by use, so threads cannot share it."""
        return Likelihood(self.answered[0])

    def coefficients_to_user(self, coefficients: Floats) -> Floats:
        """Return the intercept and the slopes in the user's order and units."""
        center, scale = np.append(self.data.center[:-1], 0), np.append(self.data.scale[:-1], 1)
        return replace(self.data, center=center, scale=scale).coefficients_to_user(coefficients)

    def named(self, coefficients: Floats, parameters: Floats) -> Draws:
        """Name and scale draws of the coefficients and of the law's parameters."""
        own = self.coefficients_to_user(coefficients)
        return self.outcome.law.named(parameters, own[..., 0]) | {"beta": own[..., 1:]}
