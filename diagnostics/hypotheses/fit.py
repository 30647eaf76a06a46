"""Bayes factors of hypotheses about parameters, and the pooled estimates behind them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from missbma.data.errors import DataError, choose
from missbma.diagnostics.arviz_adapter import Group
from missbma.diagnostics.fit import Fit
from missbma.diagnostics.plots import hypotheses as plots
from missbma.diagnostics.report import Report
from missbma.diagnostics.storage.layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GROUP = Layout(Group, "variables coords")


@dataclass(frozen=True, repr=False, eq=False)
class HypothesesFit(Fit):
    """The result of `InformativeHypotheses`, `TTest` or `Anova`.

    Attributes
    ----------
    estimates : pandas.Series
        The parameters, pooled over the imputations by Rubin's rules.
    covariance : pandas.DataFrame
        Their total covariance: within and between the imputations.
    missing_information : float
        The share of the information on the tested parameters that the gaps cost.
    log_bf_by_imputation : pandas.DataFrame
        Imputations by hypotheses: the `log_bf_u` that each completed table would give alone.

    Examples
    --------
    >>> import missbma as mb
    >>> fit = mb.InformativeHypotheses("y ~ Po1", mb.load_dataset("uscrime"), "Po1 > 0").fit()
    >>> list(fit.estimates.index), fit.missing_information
    (['Intercept', 'Po1'], 0.0)
    """

    title: str
    table: pd.DataFrame
    estimates: pd.Series
    covariance: pd.DataFrame
    missing_information: float
    log_bf_by_imputation: pd.DataFrame
    groups: dict[str, Group]
    facts: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    seed: int

    _kind = "hypotheses"

    def summary(self) -> pd.DataFrame:
        """One row for each hypothesis.

        `bf_u` is `fit` over `complexity`: the Bayes factor against no constraints. `log_bf_u` is
        its logarithm, with the Monte Carlo error `mcse`. `bf_c` is against the hypothesis's own
        complement, and `prob` takes the hypotheses to be equally probable beforehand.
        """
        return self.table.copy()

    def plot_hypotheses(self, *, ax: Axes | None = None) -> Axes:
        """Draw the hypotheses' probabilities, with their Bayes factors beside them."""
        return plots.probabilities(self.table, ax)

    def plot_bayes_factors(self, hypothesis: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw how the Bayes factor of a hypothesis, by default the first, varies by imputation.

        The spread shows how arbitrary the answer from one completed table would be.
        """
        names = list(self.log_bf_by_imputation.columns)
        name = names[0] if hypothesis is None else choose("hypothesis", hypothesis, names)
        if len(self.log_bf_by_imputation) < 2:
            raise DataError(
                "there is only one table, and so no spread over imputations to draw. "
                "Use plot_hypotheses()."
            )
        row = self.table.loc[name]
        logs = self.log_bf_by_imputation[name].to_numpy()
        return plots.by_imputation(logs, row["log_bf_u"], f"{name}: {row['hypothesis']}", ax)

    def _report(self) -> Report:
        estimates = pd.DataFrame(
            {"mean": self.estimates, "sd": np.sqrt(np.diag(self.covariance))}
        ).rename_axis("parameter")
        tables = {"Hypotheses (mcse is the error of log_bf_u)": self.table, "Estimates": estimates}
        facts = self.facts | {"Seed": str(self.seed)}
        return Report(self.title, facts, tables, self.notes, self.warnings)

    def _groups(self) -> dict[str, Group]:
        return self.groups

    def _contents(self) -> dict[str, Any]:
        groups = {name: _GROUP.flatten(group) for name, group in self.groups.items()}
        return super()._contents() | {"groups": groups}

    @classmethod
    def _restore(cls, contents: dict[str, Any], **unsaved: Any) -> Self:
        groups = {name: _GROUP.restore(group) for name, group in contents["groups"].items()}
        return super()._restore(contents | {"groups": groups})
