"""The result of model averaging that resists influential rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
import pandas as pd

from missbma.data.errors import whole_number
from missbma.diagnostics.arviz_adapter import Group
from missbma.diagnostics.convergence import ConvergenceWarning
from missbma.diagnostics.linear import estimators, posterior
from missbma.diagnostics.linear.fit import LinearFit
from missbma.diagnostics.plots import influence as plots
from missbma.diagnostics.report import Report
from missbma.diagnostics.storage.layout import Layout
from missbma.inference.arrays import Bools, Floats
from missbma.inference.numerics import mixing
from missbma.inference.responses.robust.response import Rule
from missbma.inference.selection import nearest
from missbma.inference.selection.restricted import ParameterDraws
from missbma.inference.selection.robust.parameters import Influence
from missbma.inference.selection.robust.priors import chosen_priors, model_means
from missbma.inference.selection.robust.solve import given_models

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RobustFit(LinearFit):
    """A `LinearFit` that also tells which rows were trimmed, as `RobustBMA.fit` returns it.

    Examples
    --------
    >>> import missbma as mb
    >>> data = mb.load_dataset("uscrime")
    >>> data.loc[7, "y"] += 3
    >>> fit = mb.RobustBMA("y ~ Ed + Po1 + Ineq", data).fit(random_seed=1)
    >>> int(fit.influence()["cooks_distance"].idxmax())
    7
    >>> ax = fit.plot_influence()
    """

    rule: Rule
    by_row: Influence

    _kind = "robust"
    _layout = LinearFit._layout.including(
        trimming=("rule", Layout(Rule, "rows g")),
        influence=("by_row", Layout(Influence, "prob mcse cooks_distance mcse_distance")),
    )

    def influence(self) -> pd.DataFrame:
        """How much each row is trimmed, averaged over models.

        Every model trims the same share of rows, so a high `prob` alone does not make a row an
        outlier: look at its distance too.

        Returns
        -------
        DataFrame
            Indexed like the data: the probability `prob` of being trimmed and its `mcse`, and the
            mean `cooks_distance` and its `mcse_distance`. All are 0 for a row with no response.
        """
        values = np.zeros((len(self.design.y), len(self.by_row)))
        values[~np.isnan(self.design.y)] = np.column_stack(self.by_row)
        return pd.DataFrame(values, self.design.frame.index.copy(), list(Influence._fields))

    def prior_means(self, n: int = 10) -> pd.DataFrame:
        """The prior that was chosen for each of the `n` most probable models.

        Returns
        -------
        DataFrame
            By rank: `terms`, `prob`, `g`, and the prior mean of each free slope, such as
            ``theta[age]``, which is 0 in a model without it. With gaps they are means over the
            imputations, and each has its error in a column such as ``mcse_g``.
        """
        table = self.top_models(n)[["terms", "prob"]]
        models = self.selection.ranking.gamma[: len(table)]
        g, theta = chosen_priors(self.regression, self.rule, self.selection, models)
        free = ~np.isin(self._owners(), self.always)
        names = ["g", *(f"theta[{name}]" for name in compress(self.design.spec.columns, free))]
        values = np.concatenate([g[..., None], theta[..., free]], axis=-1)
        columns = dict(zip(names, values.mean(axis=(0, 1)).T, strict=True))
        if not self.regression.data.is_complete:
            columns |= {
                f"mcse_{name}": x for name, x in zip(names, mixing.mcse(values).T, strict=True)
            }
        return table.join(pd.DataFrame(columns, table.index))

    def plot_influence(self, *, top: int = 20, ax: Axes | None = None) -> Axes:
        """Plot the `top` rows by Cook's distance, with their probabilities of being trimmed."""
        return plots.influence(self.influence(), whole_number("top", top), ax)

    def to_arviz(self, *, log_likelihood: bool = True, posterior_predictive: bool = True) -> Any:
        """`idata` with what ``az.loo`` and predictive checks need, as for a `LinearFit`.

        The log likelihood comes with a `ConvergenceWarning`, because LOO flatters this fit.
        """
        if log_likelihood:
            warn(
                "LOO and WAIC flatter RobustBMA, because each row that they leave out has helped "
                "to choose its priors. Compare it with other models by cross_validate, which "
                "refits. For predictive checks alone, pass log_likelihood=False.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return super().to_arviz(
            log_likelihood=log_likelihood, posterior_predictive=posterior_predictive
        )

    @property
    def _samples_again(self) -> bool:
        return False  # The chosen priors depend on the prior odds.

    def _model_means(self) -> tuple[nearest.Means, int]:
        means = partial(model_means, self.regression, self.rule, self.selection)
        return means, 2**15 * self.regression.data.is_complete

    def _given(self, models: Bools, prob: Floats) -> ParameterDraws:
        estimators.require_possible(self.regression, models)
        rng = np.random.default_rng(self.seed)
        return given_models(self.regression, self.rule, self.selection, models, prob, rng)

    def _groups(self) -> dict[str, Group]:
        selection = posterior.with_repeated_imputations(self.selection)
        return posterior.groups(self.design, selection, self._free_terms, self.priors)

    def _report(self) -> Report:
        report = super()._report()
        rows = self.influence().sort_values("cooks_distance", ascending=False, kind="stable")
        shown = rows.head(5).iloc[:, :3]
        shown.index = pd.Index([str(label) for label in shown.index], name="row")
        caption = "Most influential rows, and their probabilities of being trimmed"
        return replace(report, tables={**report.tables, caption: shown})
