"""What a linear fit says about new rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd

from missbma.data.errors import DataError, listing
from missbma.data.estimable import require_estimable
from missbma.data.formula.checks import gaps_in_several_forms
from missbma.data.frames import as_frame
from missbma.diagnostics.arguments import refusing
from missbma.diagnostics.arviz_adapter import to_idata
from missbma.diagnostics.convergence import ConvergenceWarning
from missbma.diagnostics.linear import estimators, posterior
from missbma.diagnostics.linear.predictive import Predictive
from missbma.diagnostics.linear.tables import LinearTables
from missbma.inference.arrays import Bools, Floats
from missbma.inference.selection import restricted

FEWEST_EFFECTIVE_DRAWS = 5


@dataclass(frozen=True, repr=False, eq=False)
class LinearPrediction(LinearTables):
    """The methods of a `LinearFit` that need the predictive distribution."""

    def predict(
        self,
        new: Any = None,
        estimator: str = "bma",
        top: int | None = None,
        min_odds: float | None = None,
        interval: float = 0.95,
    ) -> pd.DataFrame:
        """Predict the response of new rows, integrating over any gaps in them.

        Parameters
        ----------
        new
            A table with the formula's covariates, in any order. By default the training rows.
        estimator
            "bma" averages over models. "map" and "median" use that one model.
        top, min_odds
            Average over the `top` best models only, or over those whose posterior odds against
            the best are at least `min_odds`.
        interval
            The probability of the equal-tailed interval for a new observation.

        Returns
        -------
        DataFrame
            Indexed like `new`: `mean`, `sd`, `lower`, `upper`, the mean's error `mcse` and the
            larger of the bounds' errors, `mcse_interval`.
        """
        frame, base = self._encode(new)
        require_estimable(self.design, base, frame.index)
        predictive = self._predictive(base, estimator, top, min_odds)
        return predictive.table(base, interval).set_axis(frame.index)

    def log_predictive_score(
        self,
        new: Any,
        estimator: str = "bma",
        top: int | None = None,
        min_odds: float | None = None,
    ) -> float:
        """The mean negative log predictive density of the rows of `new` that have a response.

        Smaller is better. The other arguments are those of `predict`. A response so far out that
        hardly any draw reaches it brings a `ConvergenceWarning`, since its score is overstated.
        """
        base, y = self._with_response(new)
        log, effective = self._predictive(base, estimator, top, min_odds).log_density(base, y)
        if (far := ~(effective >= FEWEST_EFFECTIVE_DRAWS)).any():
            warn(
                f"{far.sum():,} of {len(y):,} responses, such as {y[far][0]:g}, lie so far from "
                "their predictions that hardly any draw reaches them. The score is too high, and "
                "varies with the seed. Compare the errors of predict(), or leave those rows out.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return -float(log.mean())

    def to_arviz(self, *, log_likelihood: bool = True, posterior_predictive: bool = True) -> Any:
        """`idata` with what ``az.loo`` and predictive checks need.

        Both are of each response given its row's observed covariates, not its imputed ones.
        """
        base, y = self._with_response(None)
        wanted = {"log_likelihood": log_likelihood, "posterior_predictive": posterior_predictive}
        names = [name for name in wanted if wanted[name]]
        return to_idata(
            posterior.with_pointwise(self._groups(), self._predictive(base), base, y, names)
        )

    def _encode(self, new: Any) -> tuple[pd.DataFrame, Floats]:
        if new is None:
            return self.design.frame, self.design.base
        frame = as_frame(new)
        return frame, self.design.spec.encode(frame)

    def _with_response(self, new: Any) -> tuple[Floats, Floats]:
        frame, base = self._encode(new)
        y = self.design.y if new is None else self.design.spec.encode_response(frame)
        if np.isnan(y).all():
            raise DataError(
                f"no row has a value of the response {self.design.spec.responses[0]!r}."
            )
        seen = ~np.isnan(y)
        require_estimable(self.design, base[seen], frame.index[seen])
        return base[seen], y[seen]

    def _predictive(
        self,
        base: Floats,
        estimator: str = "bma",
        top: int | None = None,
        min_odds: float | None = None,
    ) -> Predictive:
        if self.custom_graph and np.isnan(self.design.spec.expand(base)).any():
            warn(
                "Gaps in these rows are integrated over a normal distribution with the mean and "
                "covariance of your graph's covariates, which is an approximation.",
                ConvergenceWarning,
                stacklevel=3,
            )
        if tangled := gaps_in_several_forms(self.design.spec, base):
            warn(
                f"Gaps in {listing(tangled)} are integrated as if the forms that the formula takes "
                "of it were separate normal columns, so those rows' intervals are rough. Powers "
                "such as I(x**2) are rebuilt exactly.",
                ConvergenceWarning,
                stacklevel=3,
            )
        median = np.isin(self._free_terms, self.median_model)
        chosen = estimators.chosen_models(self.selection.ranking, median, estimator, top, min_odds)
        draws = (
            restricted.averaged(self.regression, self.selection)
            if chosen is None
            else self._given(*chosen)
        )
        imputed = self.selection.draws.get("x_missing")
        return Predictive(self.design, self.regression, draws, self.seed, imputed)

    def _given(self, models: Bools, prob: Floats) -> restricted.ParameterDraws:
        """The posterior given that the model is one of `models`."""
        if not self.custom_graph:
            estimators.require_possible(self.regression, models)
            rng = np.random.default_rng(self.seed)
            with refusing():
                return restricted.sampled_anew(self.regression, models, prob, rng)
        return estimators.from_draws(self.regression, self.selection, models)
