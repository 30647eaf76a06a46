"""What a linear fit says about new rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from typing import Any, ClassVar
from warnings import warn

import numpy as np
import pandas as pd

from missbma.data.errors import DataError, choose, listing
from missbma.data.estimable import require_estimable
from missbma.data.formula.checks import gaps_in_several_forms
from missbma.data.frames import as_frame
from missbma.data.roles import has_columns
from missbma.diagnostics.arguments import refusing
from missbma.diagnostics.arviz_adapter import to_idata
from missbma.diagnostics.convergence import ConvergenceWarning
from missbma.diagnostics.linear import best_predictive, estimators, posterior
from missbma.diagnostics.linear.conditional import LinearConditionals
from missbma.diagnostics.linear.predictive import NewRows, Predictive
from missbma.inference.arrays import Bools, Floats
from missbma.inference.selection import nearest, restricted

FEWEST_EFFECTIVE_DRAWS = 5


@dataclass(frozen=True, repr=False, eq=False)
class LinearPrediction(LinearConditionals):
    """The methods of a `LinearFit` that need the predictive distribution."""

    _predictive_kind: ClassVar[type[Predictive]] = Predictive

    def predict(
        self,
        new: Any = None,
        estimator: str = "bma",
        top: int | None = None,
        min_odds: float | None = None,
        interval: float = 0.95,
        *,
        kind: str | None = None,
    ) -> pd.DataFrame:
        """Predict the response of new rows, integrating over any gaps in them.

        Parameters
        ----------
        new
            A table with the formula's covariates and any offset, in any order. By default the
            training rows. If it lacks the fit's weights, each row has the mean weight.
        estimator
            "bma" averages over models. "map", "median" and "best-predictive" use that one model.
        top, min_odds
            Average over the `top` best models only, or over those whose posterior odds against
            the best are at least `min_odds`.
        interval
            The probability of the equal-tailed interval.
        kind
            Whether `sd` and the interval are those of a new "response" or of its "mean"; or, with
            "link", everything is of the linear predictor. The default is the first, but "mean"
            for a binary response, and for Cox's model, where that is the hazard relative to a row
            with average covariates and offset.

        Returns
        -------
        DataFrame
            Indexed like `new`: `mean`, `sd`, `lower`, `upper`, the mean's error `mcse` and the
            larger of the bounds' errors, `mcse_interval`.
        """
        if kind is not None:
            choose("kind", kind, ("response", "mean", "link"))
        frame, rows = self._encode(new)
        require_estimable(self.design, rows.base, frame.index)
        predictive = self._predictive(rows.base, estimator, top, min_odds)
        return predictive.table(rows, interval, self._kind_of(kind, rows)).set_axis(frame.index)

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
        self._require_density()
        rows, y = self._with_response(new)
        log, effective = self._predictive(rows.base, estimator, top, min_odds).log_density(rows, y)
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
        wanted = {"log_likelihood": log_likelihood, "posterior_predictive": posterior_predictive}
        if not (names := [name for name in wanted if wanted[name]]):
            return to_idata(self._groups())
        self._require_density()
        rows, y = self._with_response(None)
        predictive = self._predictive(rows.base)
        return to_idata(posterior.with_pointwise(self._groups(), predictive, rows, y, names))

    @cached_property
    def best_predictive_model(self) -> tuple[str, ...]:
        """The model whose linear predictor, in the fitted rows, is nearest to the average.

        All models are compared if they are few and their means exact. Otherwise the likeliest are,
        and then terms are added or dropped while that comes nearer.
        """
        regression, selection, (means, most) = self.regression, self.selection, self._model_means()
        median = np.isin(self._free_terms, self.median_model)
        has_intercept = not (self.design.roles.event or "thresholds" in selection.draws)
        first, movable = best_predictive.candidates(selection, regression.space, median, most)
        with refusing():
            loss = best_predictive.loss(self.design, selection, has_intercept)
            best = nearest.nearest_model(regression, first, movable, means, loss)
        chosen = {*self.always, *compress(self._free_terms, best)}
        return tuple(name for name in self._terms if name in chosen)

    def _model_means(self) -> tuple[nearest.Means, int]:
        """Return what gives models' posterior means, and how many of those are quick to have."""
        regression = self.regression
        if not self._samples_again:
            return partial(restricted.means_among_draws, self.selection), 0
        if regression.data.is_complete:
            return partial(nearest.closed_form_means, regression), 2**18
        return partial(nearest.sampled_means, partial(restricted.held_at, regression), self.seed), 0

    def _kind_of(self, kind: str | None, rows: NewRows) -> str:
        """Check what `predict` is asked for, and supply the default."""
        return kind or "response"

    def _require_density(self) -> None:
        """Refuse, if the family gives a single row no density."""

    def _held_out_scores(self, new: pd.DataFrame) -> dict[str, float]:
        """Score rows that all have a response, for `cross_validate`."""
        return self._scores_against(new, self.design.spec.encode_response(new), "response")

    def _scores_against(self, new: pd.DataFrame, observed: Floats, kind: str) -> dict[str, float]:
        error = self.predict(new, kind=kind)["mean"].to_numpy() - observed
        sizes = {"rmse": np.sqrt(np.mean(error**2)), "mad": np.mean(np.abs(error))}
        return sizes | {"log_score": self.log_predictive_score(new)}

    def _encode(self, new: Any, copies: bool = False) -> tuple[pd.DataFrame, NewRows]:
        """Read new rows, or the training rows: with `copies`, as often as their frequencies say."""
        design, roles = self.design, self.design.roles
        if new is None:
            kept = slice(None) if copies or design.copies is None else ~design.copies
            offset = design.offset - design.offset_origin
            rows = NewRows(design.base, offset, design.weights(), roles.trials(design.frame))
            return design.frame.iloc[kept], rows.take(kept)
        frame = as_frame(new)
        if copies and roles.frequency and has_columns(frame, roles.frequency):
            frame = roles.repeated(frame)[0]
        counted = not roles.failures or has_columns(frame, roles.response, roles.failures)
        trials = roles.trials(frame) if counted else np.full(len(frame), np.nan)
        offset, weights = roles.offsets(frame) - design.offset_origin, design.weights(frame)
        return frame, NewRows(design.spec.encode(frame), offset, weights, trials)

    def _response_of(self, frame: pd.DataFrame) -> Floats:
        """Code the response of any rows, with NaN where it is of no use."""
        y, roles = self.design.spec.encode_response(frame), self.design.roles
        return np.where(roles.answered(frame), y, np.nan)

    def _with_response(self, new: Any) -> tuple[NewRows, Floats]:
        frame, rows = self._encode(new, copies=True)
        y = self.design.y if new is None else self._response_of(frame)
        if np.isnan(y).all():
            raise DataError(
                f"no row has a value of the response {self.design.spec.responses[0]!r}."
            )
        seen = ~np.isnan(y)
        self._check_response(y, frame)
        require_estimable(self.design, rows.base[seen], frame.index[seen])
        return rows.take(seen), y[seen]

    def _check_response(self, y: Floats, frame: pd.DataFrame) -> None:
        """Refuse values that the family cannot take."""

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
        single = self.median_model if estimator == "median" else ()
        if estimator == "best-predictive":
            single = self.best_predictive_model
        one = np.isin(self._free_terms, single)
        chosen = estimators.chosen_models(self.selection.ranking, one, estimator, top, min_odds)
        draws = (
            restricted.averaged(self.regression, self.selection)
            if chosen is None
            else self._given(*chosen)
        )
        imputed = self.selection.draws.get("x_missing")
        return self._predictive_kind(self.design, self.regression, draws, self.seed, imputed)

    def _given(self, models: Bools, prob: Floats) -> restricted.ParameterDraws:
        """The posterior given that the model is one of `models`."""
        if not self.custom_graph:
            estimators.require_possible(self.regression, models)
            rng = np.random.default_rng(self.seed)
            with refusing():
                return restricted.sampled_anew(self.regression, models, prob, rng)
        return estimators.from_draws(self.regression, self.selection, models)
