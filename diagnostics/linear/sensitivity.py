"""How a selection's conclusions change under other assumptions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from missbma.data.errors import whole_number
from missbma.diagnostics.linear.fit import LinearFit
from missbma.diagnostics.plots import sensitivity as plots
from missbma.diagnostics.report import Report
from missbma.inference.covariates.imputation.rubin import rubin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AS_SPECIFIED = "as specified"


class Outcome(NamedTuple):
    """One scenario: `prob` and `mcse` by term, and `term`, `mean`, `sd` and `mcse` by column."""

    terms: pd.DataFrame
    columns: pd.DataFrame
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, fit: LinearFit) -> Outcome:
        """Keep what a report needs of a fit."""
        columns = fit._moments().assign(mcse=fit.selection.coefficients.mcse).iloc[1:]
        return cls(
            fit.inclusion()[["prob", "mcse"]], columns.assign(term=fit._owners()), fit.warnings
        )

    @classmethod
    def pooled(cls, each: Sequence[Outcome]) -> Outcome:
        """Average over imputations, with Rubin's rules for the coefficients."""
        prob = np.array([outcome.terms["prob"] for outcome in each])
        means, sds = (
            np.array([outcome.columns[name] for outcome in each]) for name in ("mean", "sd")
        )
        # One imputation's simulation error is part of the spread between them, and averages out.
        doubts = [outcome.warnings for outcome in each if outcome.warnings]
        pooled, root = rubin(means, sds**2), np.sqrt(len(each))
        terms = each[0].terms.assign(prob=prob.mean(axis=0), mcse=prob.std(axis=0, ddof=1) / root)
        moments = {
            "mean": pooled.mean,
            "sd": np.sqrt(pooled.total),
            "mcse": np.sqrt(pooled.between) / root,
        }
        return cls(
            terms,
            each[0].columns.assign(**moments),
            doubts[0] if 2 * len(doubts) >= len(each) else (),
        )


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity:
    """The same selection under several scenarios, as `BMA.sensitivity` returns it.

    A term's verdict is whether its probability is at least 1/2. It counts as changed only if the
    two probabilities also differ by more than twice their Monte Carlo error.

    Attributes
    ----------
    notes, warnings
        The scenarios that could not be run, and the doubts of those that were.

    Examples
    --------
    >>> import missbma as mb
    >>> model = mb.LinearBMA("ozone ~ humidity + temp_el_monte", mb.load_dataset("ozone"))
    >>> report = model.sensitivity(priors=["hyper-g/n"], shifts=[], random_seed=1)
    >>> list(report.inclusion().columns)
    ['as specified', 'prior hyper-g/n', 'complete rows', 'chained imputations']
    """

    _outcomes: Mapping[str, Outcome]
    facts: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """By scenario and term: `prob`, `mcse`, the coefficient's `mean` and `sd`, and two flags.

        `changed` marks a new verdict, and `moved` a coefficient that is further from its first
        mean than its sd in either fit. A factor's coefficients are in `coefficients`.
        """
        terms, columns = (
            self._terms(),
            self._columns().reset_index().set_index(["scenario", "term"]),
        )
        moved = (columns["move"].abs() > 1).groupby(level=[0, 1]).any()
        single = columns.loc[~columns.index.duplicated(keep=False), ["mean", "sd"]]
        table = terms[["prob", "mcse"]].join(single).assign(changed=terms["changed"])
        return table.assign(moved=moved.reindex(table.index, fill_value=False))

    def inclusion(self) -> pd.DataFrame:
        """The probabilities, with a row for each term and a column for each scenario."""
        return pd.DataFrame(
            {name: own.terms["prob"] for name, own in self._outcomes.items()}
        ).reindex(self._first.terms.index)

    def coefficients(self) -> pd.DataFrame:
        """By scenario and column: `mean`, `sd`, `mcse`, and the `move` in the larger sd."""
        return self._columns().drop(columns="term")

    def plot_inclusion(self, *, top: int = 50, ax: Axes | None = None) -> Axes:
        """Plot each term's probability by scenario, marking new verdicts and moved coefficients.

        The `top` terms are those with such a mark, and then the most probable.
        """
        prob, moves = self.inclusion(), self._columns().groupby(["scenario", "term"])["move"]
        largest = moves.max().where(moves.max() >= -moves.min(), moves.min())
        changed, move = (
            x.unstack(0).reindex_like(prob) for x in (self._terms()["changed"], largest)
        )
        return plots.scenarios(prob, changed.eq(True), move, whole_number("top", top), ax)

    @property
    def _first(self) -> Outcome:
        return self._outcomes[AS_SPECIFIED]

    def _terms(self) -> pd.DataFrame:
        first, tables = self._first.terms, {}
        for name, outcome in self._outcomes.items():
            own = outcome.terms[outcome.terms.index.isin(first.index)]
            before = first.loc[own.index]
            is_clear = (own["prob"] - before["prob"]).abs() > 2 * np.hypot(
                own["mcse"], before["mcse"]
            )
            tables[name] = own.assign(
                changed=is_clear & ((own["prob"] >= 0.5) != (before["prob"] >= 0.5))
            )
        return pd.concat(tables, names=["scenario"])

    def _columns(self) -> pd.DataFrame:
        first, tables = self._first.columns, {}
        for name, outcome in self._outcomes.items():
            own = outcome.columns[outcome.columns.index.isin(first.index)]
            before = first.loc[own.index]
            unit = np.maximum(before["sd"], own["sd"])
            tables[name] = own.assign(
                move=((own["mean"] - before["mean"]) / unit).where(unit > 0, 0.0)
            )
        return pd.concat(tables, names=["scenario"])

    def _report(self) -> Report:
        terms, columns = self._terms().reset_index(0), self._columns().reset_index(0)
        changed, moved = terms[terms["changed"]], columns[columns["move"].abs() > 1]
        changed = changed.assign(
            before=self._first.terms["prob"].reindex(changed.index)
        ).sort_index(kind="stable")
        moved = moved.assign(before=self._first.columns["mean"].reindex(moved.index))
        moved = moved.sort_values("move", key=np.abs, ascending=False, kind="stable")
        facts = {
            "Verdicts that change": ", ".join(changed.index.unique()) or "none",
            "Coefficients that move": ", ".join(moved.index.unique()) or "none by more than its sd",
        }
        prob = self.inclusion().sort_values(AS_SPECIFIED, ascending=False, kind="stable")
        tables = {
            "Terms whose probability crosses 1/2": changed[["scenario", "before", "prob", "mcse"]],
            "Coefficients that move by more than their sd": moved[
                ["scenario", "before", "mean", "move"]
            ],
            "Inclusion probabilities": prob.map("{:.3f}".format, na_action="ignore").fillna(""),
        }
        shown = {caption: table for caption, table in tables.items() if len(table)}
        return Report(
            "Sensitivity to assumptions", facts | self.facts, shown, self.notes, self.warnings
        )

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()
