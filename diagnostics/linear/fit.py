"""The result of variable selection and model averaging in a linear model, and its displays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from missbma.data.errors import unknown_name, whole_number
from missbma.diagnostics.linear import display
from missbma.diagnostics.linear.prediction import LinearPrediction
from missbma.diagnostics.plots import imputations, predictions, terms
from missbma.diagnostics.plots import selection as plots
from missbma.diagnostics.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class LinearFit(LinearPrediction):
    """A posterior over linear models, as `LinearBMA.fit` returns it.

    Every table is a new DataFrame on the data's own scale. A column `mcse` holds Monte Carlo
    standard errors, which are 0 where a result is exact.

    Attributes
    ----------
    always
        The terms in every model. The others are the free terms.
    prior_inclusion, prior_size
        The prior probability of each free term, and of 0, 1, ... free terms.
    priors
        On the `coefficients`, the `models` and the `covariates`, by name and arguments.
    facts, notes, warnings
        How the fit was made, and any reasons to doubt it.
    seed
        Passing it as `random_seed` repeats the fit.

    Examples
    --------
    >>> import missbma as mb
    >>> data = mb.load_dataset("uscrime")
    >>> fit = mb.LinearBMA("y ~ Ed + Po1 + Ineq + U1", data).fit(random_seed=1)
    >>> fit.median_model
    ('Ed', 'Po1', 'Ineq')
    >>> list(fit.summary().columns)
    ['prob', 'mcse', 'mean', 'sd']
    >>> ax = fit.plot_inclusion()
    """

    _kind = "linear"
    _predicted = "response"

    def plot_predictions(
        self, new: Any = None, interval: float = 0.95, *, ax: Axes | None = None
    ) -> Axes:
        """Plot the responses of `new`, by default the training rows, against their predictions."""
        every, y = self._with_response(new)
        rows = predictions.shown_rows(len(y))
        table = self._predictive(every.base).table(every.take(rows), interval)
        gaps = np.isnan(self.design.spec.expand(every.base[rows])).any(axis=1)
        name = self.design.spec.responses[0]
        return predictions.predictions(table, y[rows], gaps, interval, name, len(y), ax)

    def plot_imputations(self, column: str, *, ax: Axes | None = None) -> Axes:
        """Plot the imputed values of a covariate or the response beside its observed ones."""
        held = self.selection.imputations
        return imputations.imputations(
            self.design, column, lambda most: self.imputations(min(most, held)), ax
        )

    def plot_inclusion(self, *, top: int = 50, ax: Axes | None = None) -> Axes:
        """Plot the posterior and prior probabilities of the `top` most probable terms."""
        return plots.inclusion(self.inclusion(), whole_number("top", top), ax)

    def plot_models(self, n: int = 10, *, top: int = 50, ax: Axes | None = None) -> Axes:
        """Plot which of the `top` most probable terms are in the `n` most probable models."""
        return plots.models(self.top_models(n), self.inclusion(), whole_number("top", top), ax)

    def plot_joint_inclusion(self, *, top: int = 25, ax: Axes | None = None) -> Axes:
        """Plot which terms stand in for each other, and which enter together.

        The `top` terms are those that depend most on another. Terms in every model are left out.
        """
        table = self.joint_inclusion().loc[self._free_terms, self._free_terms]
        return terms.joint_inclusion(table, whole_number("top", top), ax)

    def plot_posterior(self, column: str, *, ax: Axes | None = None) -> Axes:
        """Plot a coefficient's probability of being 0, and its density where it is not."""
        columns = self.design.spec.columns
        if column not in columns:
            own = [
                name for name, term in zip(columns, self._owners(), strict=True) if term == column
            ]
            if len(own) != 1:
                raise unknown_name("coefficient", column, own or columns)
            (column,) = own
        included = self._included(j := columns.index(column))
        draws = None if included is None else included.draws.ravel()
        lower, upper = (0, 0) if draws is None else np.quantile(draws, [0.025, 0.975])
        prob = self.inclusion()["prob"].loc[self._owners()[j]]
        return terms.posterior(column, prob, draws, (lower, upper), ax)

    def plot_size(self, *, ax: Axes | None = None) -> Axes:
        """Plot the posterior and prior distributions of the number of free terms."""
        label = "Number of terms" + (", besides those in every model" if self.always else "")
        return plots.size(self.selection.size_prob, self.prior_size, label, ax)

    def plot_coefficients(
        self,
        interval: float = 0.95,
        *,
        standardize: bool = True,
        top: int = 50,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the means and credible intervals of the `top` most probable columns.

        With `standardize`, each coefficient is multiplied by the standard deviation of its
        column's observed values, so that columns in different units can share the axis.
        """
        table = self.coefficients(interval).loc[
            list(self.design.spec.columns), ["mean", "lower", "upper"]
        ]
        label = "Coefficient"
        if standardize:
            table = table.mul(np.nanstd(self.design.x, axis=0, ddof=1), axis=0)
            label = f"Change in the {self._predicted} per standard deviation of the column"
        table = table.assign(prob=self.inclusion()["prob"].loc[self._owners()].to_numpy())
        return plots.coefficients(table, interval, label, whole_number("top", top), ax)

    def _report(self) -> Report:
        coded = self._moments().iloc[1:]
        coded = coded[coded.index != self._owners()]
        return Report(
            self.title,
            {**display.facts(self.design, self.always), **self.facts, "Seed": str(self.seed)},
            display.tables(self.summary(), coded, self.top_models(5)),
            tuple(dict.fromkeys((*self.design.notes, *self.notes))),
            self.warnings,
        )
