"""The result of selection for a binary, count, ordered, skewed or survival response."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from missbma.data.columns import Columns
from missbma.data.errors import DataError
from missbma.data.estimable import require_estimable
from missbma.diagnostics.arguments import refusing
from missbma.diagnostics.arviz_adapter import Group
from missbma.diagnostics.families import survival
from missbma.diagnostics.families.predictive import FamilyPredictive
from missbma.diagnostics.intervals import equal_tailed
from missbma.diagnostics.linear import estimators
from missbma.diagnostics.linear.fit import LinearFit
from missbma.diagnostics.linear.predictive import COLUMNS, NewRows
from missbma.diagnostics.plots import families as plots
from missbma.diagnostics.plots.predictions import shown_rows
from missbma.diagnostics.report import Report
from missbma.diagnostics.storage import families
from missbma.inference.arrays import Bools, Floats
from missbma.inference.chains import Budget
from missbma.inference.numerics import mixing
from missbma.inference.responses.laws.ordered import OrderedLaw
from missbma.inference.running.runner import Runner
from missbma.inference.search.moves import Moves
from missbma.inference.selection import nearest, restricted
from missbma.inference.selection.families import criteria
from missbma.inference.selection.families.regression import FamilyRegression
from missbma.inference.selection.families.sampler import family_sampler, within_models
from missbma.inference.selection.result import ModelPosterior
from missbma.inference.selection.sampler import SearchPlan
from missbma.inference.selection.solve import run_to_tolerance
from missbma.inference.selection.summaries import OWN_PARAMETERS
from missbma.inference.sweep import Draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TIMES = 100


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FamilyFit(LinearFit):
    """A `LinearFit` for a family other than the Gaussian, as `BMA.fit` returns it.

    Coefficients are on the scale of the linear predictor. The family's own parameters are in
    `idata`: `sigma` and `nu`, `theta`, `shape` or `thresholds`.

    Examples
    --------
    >>> import missbma as mb
    >>> pima = mb.load_dataset("pima")
    >>> fit = mb.BMA("type ~ .", pima, family="logit").fit(random_seed=1)
    >>> fit.median_model
    ('npreg', 'glu', 'bmi', 'ped')
    >>> float(fit.coefficients(exponentiate=True).loc["glu", "mean"].round(2))
    1.04
    >>> list(fit.predict_levels(pima.head(2)).columns)
    ['No', 'Yes']
    """

    family: Any
    exact_means: Draws = field(default_factory=dict)

    _kind = "family"
    _fits_less_offset = False
    _predicted = "linear predictor"
    _layout = LinearFit._layout.including(family="family", exact_means="exact_means")
    _predictive_kind = FamilyPredictive

    def coefficients(
        self, interval: float = 0.95, *, exponentiate: bool = False, given_included: bool = False
    ) -> pd.DataFrame:
        """As for a linear fit. Cox's model has no intercept, and an ordered one has thresholds.

        Those follow the slopes, named like ``low/high``, and are never exponentiated.
        """
        if exponentiate and self.family.name.endswith("probit"):
            raise DataError(
                "a probit coefficient is not the log of a ratio. Use the logit for odds ratios."
            )
        table = super().coefficients(
            interval, exponentiate=exponentiate, given_included=given_included
        )
        if "thresholds" not in self.selection.draws:
            return table.iloc[1:] if self.design.roles.event else table
        drawn = self.selection.draws["thresholds"]
        lower, upper, error = equal_tailed(drawn, interval)
        mean = self.exact_means.get("thresholds", drawn.mean(axis=(0, 1)))
        mcse = mixing.mcse(drawn) * (not self.exact_means)
        values = np.column_stack([mean, drawn.std(axis=(0, 1)), lower, upper, mcse, error])
        cuts = pd.DataFrame(values, pd.Index(self._thresholds, name="column"), COLUMNS)
        return pd.concat([table.iloc[1:], cuts])

    def predict_levels(self, new: Any = None) -> pd.DataFrame:
        """The probability of each level of a binary or ordered response, integrating over gaps.

        Parameters
        ----------
        new
            As in `predict`.

        Returns
        -------
        DataFrame
            Indexed like `new`, with a column for each level. ``attrs["mcse"]`` is the largest
            Monte Carlo error among them.
        """
        if not self._levels:
            raise DataError(f"a {self.family.name} response has no levels. Use predict.")
        frame, rows = self._encode(new)
        require_estimable(self.design, rows.base, frame.index)
        values, error = self._family_predictive(rows).levels(rows)
        table = pd.DataFrame(values, frame.index, list(self._levels))
        table.attrs["mcse"] = error
        return table

    def survival(
        self, new: Any = None, times: ArrayLike | None = None, interval: float = 0.95
    ) -> pd.DataFrame:
        """The probability of no event up to each time, averaged over models and over any gaps.

        Parameters
        ----------
        new, interval
            As in `predict`.
        times
            Within the follow-up. By default 0 and the times of the events, or 100 of those.

        Returns
        -------
        DataFrame
            By row of `new` and `time`, the columns of `predict`.
        """
        frame, rows = self._encode(new)
        at = self._times(times)
        require_estimable(self.design, rows.base, frame.index)
        values = survival.curves(self._family_predictive(rows), self.selection, rows, at, interval)
        labels = frame.index.to_flat_index().repeat(len(at)), np.tile(at, len(frame))
        index = pd.MultiIndex.from_arrays(labels, names=[frame.index.name or "row", "time"])
        return pd.DataFrame(values.reshape(-1, 6), index, COLUMNS)

    def plot_survival(self, new: Any, interval: float = 0.95, *, ax: Axes | None = None) -> Axes:
        """Plot the survival curves of up to 7 rows, labelled by their index."""
        frame, times = self._encode(new)[0], self._times(None)
        if len(frame) > plots.MOST_CURVES:
            raise DataError(
                f"{len(frame):,} curves cannot be told apart. Pass up to {plots.MOST_CURVES} rows, "
                "or use plot_predictions for groups of rows."
            )
        table = self.survival(frame.reset_index(drop=True), times, interval)
        labels = frame.index if frame.index.is_unique else range(len(frame))
        named = {
            f"Row {x}" if isinstance(x, int) else str(x): table.loc[i] for i, x in enumerate(labels)
        }
        return plots.survival(named, interval, self.design.spec.responses[0], ax)

    def plot_predictions(
        self, new: Any = None, interval: float = 0.95, *, ax: Axes | None = None
    ) -> Axes:
        """Plot the responses of `new`, by default the training rows, against their predictions.

        Levels get a calibration plot, and survival times Kaplan-Meier curves by predicted risk.
        """
        if self.design.roles.event:
            return plots.risk_groups(self._risk_groups(new), self.design.spec.responses[0], ax)
        if not self._levels:
            return super().plot_predictions(new, interval, ax=ax)
        rows, y = self._with_response(new)
        prob = self._family_predictive(rows).levels(rows)[0]
        names = [f"{self.design.spec.responses[0]} = {level}" for level in self._levels]
        if len(names) == 2:
            name = self.design.spec.responses[0] if self.design.roles.failures else names[1]
            return plots.calibration({name: (prob[:, 1], y)}, rows.trials, ax)
        levels = {name: (prob[:, j], 1.0 * (y == j)) for j, name in enumerate(names)}
        return plots.calibration(levels, rows.trials, ax)

    @property
    def _levels(self) -> tuple[Any, ...]:
        counted = ("failure", "success") if self.design.roles.failures else ()
        return self.design.spec.outcomes[0].levels or counted

    @property
    def _thresholds(self) -> list[str]:
        return [f"{low}/{high}" for low, high in zip(self._levels, self._levels[1:], strict=False)]

    @property
    def _own_regression(self) -> FamilyRegression:
        return cast(FamilyRegression, self.regression)

    def _family_predictive(self, rows: NewRows) -> FamilyPredictive:
        return cast(FamilyPredictive, self._predictive(rows.base))

    def _kind_of(self, kind: str | None, rows: NewRows) -> str:
        if self.design.roles.event and kind == "response":
            raise DataError(
                "a Cox fit predicts relative hazards, not times. Use survival(new, times)."
            )
        if kind == "response" and np.isnan(rows.trials).any():
            raise DataError("a new count needs its number of trials: give both columns of cbind.")
        binary = len(self._levels) == 2 and "thresholds" not in self.selection.draws
        simulates = self._own_regression.outcome.law.simulates
        return kind or (
            "mean" if binary or self.design.roles.event or not simulates else "response"
        )

    def _require_density(self) -> None:
        if self.design.roles.event:
            raise DataError(
                "Cox's partial likelihood gives no row a density or a simulated time of its own, "
                "so there is no pointwise LOO, log score or predictive check. Use cross_validate, "
                "plot_predictions, or fit.idata for the draws."
            )

    def _check_response(self, y: Floats, frame: pd.DataFrame) -> None:
        if (bad := ~np.isnan(y) & ~self.family.allows(y)).any():
            raise DataError(
                f"the response is {y[bad][0]:g} in {Columns(frame).rows(bad)}, but the "
                f"{self.family.name} family needs {self.family.support}."
            )

    def _held_out_scores(self, new: pd.DataFrame) -> dict[str, float]:
        rows, y = self._with_response(new)
        if self.design.roles.event:
            eta = self.predict(new, kind="link")["mean"].to_numpy()
            return survival.held_out_scores(y, self.design.roles.events(new), eta)
        law = self._own_regression.outcome.law
        observed = law.values[y.astype(int)] if isinstance(law, OrderedLaw) else y / rows.trials
        return self._scores_against(new, observed, "mean")

    def _times(self, times: ArrayLike | None) -> Floats:
        if not self.design.roles.event:
            raise DataError(f"a {self.family.name} fit has no survival curves. They need Surv().")
        outcome = self._own_regression.outcome
        followed = self.design.y[self.design.responded]
        if times is None:
            events = np.unique(np.append(self.design.y[outcome.y == 1], 0))
            return events[
                np.unique(np.linspace(0, len(events) - 1, _MOST_TIMES).round().astype(int))
            ]
        try:
            at = np.ravel(np.asarray(times, float))
        except (TypeError, ValueError):
            raise DataError(f"times must be numbers, not {times!r}.") from None
        if (outside := ~((at >= 0) & (at <= followed.max()))).any() or not len(at):
            raise DataError(
                f"times must lie from 0 to the end of follow-up, {followed.max():g}, since the "
                f"data say nothing beyond it. These do not: {at[outside][:5].tolist()}."
            )
        return at

    def _risk_groups(self, new: Any) -> dict[str, pd.DataFrame]:
        """The predicted and the observed survival in thirds of the rows."""
        frame, (rows, time) = self._encode(new, copies=True)[0], self._with_response(new)
        event = self.design.roles.events(frame)[~np.isnan(self._response_of(frame))]
        times = self._times(None)
        predictive, groups = self._family_predictive(rows), {}
        order = np.argsort(predictive.table(rows, 0.95, "link")["mean"].to_numpy(), kind="stable")
        thirds = [own for own in np.array_split(order, 3) if len(own)]
        shown = [own[shown_rows(len(own), 100)] for own in thirds]
        means = survival.mean_curves(
            predictive, self.selection, rows.take(np.concatenate(shown)), times
        )
        blocks = np.split(means, np.cumsum(list(map(len, shown)))[:-1])
        for name, own, block in zip(("Low", "Middle", "High"), thirds, blocks, strict=False):
            observed = survival.kaplan_meier(time[own], event[own], times)
            table = pd.DataFrame({"predicted": block.mean(axis=0), "observed": observed}, times)
            groups[f"{name} risk ({len(own):,} rows)"] = table[times <= time[own].max()]
        return groups

    def _given(self, models: Bools, prob: Floats) -> restricted.ParameterDraws:
        regression, rng = self._own_regression, np.random.default_rng(self.seed)
        if self.custom_graph:
            return super()._given(models, prob)
        estimators.require_possible(regression, models)
        if regression.penalty is not None:
            return criteria.given_models(regression, models, prob, rng)
        with refusing():
            return restricted.by_chains(regression, within_models(regression), models, prob, rng)

    def _solve(
        self, regression: Any, budget: Budget, runner: Runner, rng: np.random.Generator
    ) -> ModelPosterior:
        if regression.penalty is None:
            sampler = family_sampler(regression, SearchPlan.of(regression, Moves, budget.tune))
            return run_to_tolerance(regression, sampler, budget, runner, rng)
        return criteria.search_models(regression, budget, runner, rng)

    def _model_means(self) -> tuple[nearest.Means, int]:
        regression = self._own_regression
        if not self._samples_again:
            return super()._model_means()
        if regression.penalty is not None:
            return partial(criteria.estimates, regression), 2**14
        return partial(nearest.sampled_means, within_models(regression), self.seed), 0

    def _simulate(self, eta: Floats, own: Draws, rng: np.random.Generator) -> Floats:
        outcome = self._own_regression.outcome.take(~self.design.responded)
        if self.design.roles.response or not outcome.law.simulates:
            return np.full(len(eta), np.nan)
        parameters, shift = outcome.law.unnamed(own)
        rows = zip(outcome.factor, (eta + outcome.offset + shift)[:, None], strict=True)
        return np.concatenate([outcome.law.draw(parameters[None], *row, rng) for row in rows])

    def _response_from(self, y: Floats) -> Floats | None:
        if self.design.roles.response:
            return None
        counted = self._levels or self.family.name in ("poisson", "negative-binomial")
        return np.round(y) + 0.0 if counted else y

    def _groups(self) -> dict[str, Group]:
        groups = super()._groups()
        variables, coords = groups["posterior"]
        if self.design.roles.event or "thresholds" in variables:
            variables = {name: x for name, x in variables.items() if name != "intercept"}
        if "thresholds" in variables:
            coords = {**coords, "threshold": self._thresholds}
        return groups | {"posterior": Group(variables, coords)}

    def _contents(self) -> dict[str, Any]:
        return super()._contents() | {"family": families.describe(self.family)}

    def _report(self) -> Report:
        report, draws = super()._report(), self.selection.draws
        own = {name: draws[name] for name in OWN_PARAMETERS if name in draws}
        if "thresholds" in draws:
            own = dict(zip(self._thresholds, np.moveaxis(draws["thresholds"], -1, 0), strict=True))
        if not own:
            return report
        values = [np.quantile(x, [0.5, 0.025, 0.975]) for x in own.values()]
        table = pd.DataFrame(values, pd.Index(own, name="parameter"), ["median", "2.5%", "97.5%"])
        return replace(report, tables={**report.tables, "The family's own parameters": table})
