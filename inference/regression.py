"""A regression whose terms are to be selected: its data and every prior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.covariates.model import CovariateModel
from missbma.inference.priors.g_density import GDensity
from missbma.inference.priors.scores import ScoreTable
from missbma.inference.search.space import ModelSpace
from missbma.inference.table import Standardised


@dataclass(frozen=True)
class Regression:
    """The constants of a fit.

    Attributes
    ----------
    dof
        n - k0, as it enters the marginal likelihood.
    g
        Its value if it is fixed, else None.
    scores
        Meaningful on complete data only.
    covariate_model
        Or a function that builds it: a fit of complete data needs it only for gaps in other rows.
    null_space
        An orthonormal basis of the exact dependencies among the free columns.
    """

    data: Standardised
    space: ModelSpace
    dof: float
    g: float | None
    g_density: GDensity
    scores: ScoreTable
    covariate_model: CovariateModel | Callable[[], CovariateModel]
    null_space: Floats

    @cached_property
    def covariates(self) -> CovariateModel:
        """The model of the covariates."""
        return self.covariate_model() if callable(self.covariate_model) else self.covariate_model

    @property
    def response_draws(self) -> tuple[str, ...]:
        """The names of the draws of the coefficients and of the response's own parameters."""
        return "intercept", "beta", "sigma"

    def predictor_noise(self, draws: dict[str, Floats]) -> float:
        """Return about how closely one response determines its linear predictor."""
        return float(np.median(draws["sigma"]))

    def row_derivatives(self, eta: Floats, own: dict[str, Floats]) -> tuple[Floats, Floats]:
        """Return the score and information for eta, less any offset, by row with a response."""
        data = self.data
        y = data.table[data.responded, -1] * data.scale[-1] + data.center[-1]
        information = data.row_weights[data.responded] / own["sigma"] ** 2
        return (y - eta) * information, information

    @property
    def extra_rows(self) -> int:
        """What the prior adds to n - k0 in the marginal likelihood."""
        return int(self.dof) - (self.data.n - self.data.k0)

    @property
    def has_random_g(self) -> bool:
        """Whether the prior is a mixture of g-priors."""
        return len(self.g_density.lower) > 0
