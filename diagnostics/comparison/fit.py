"""Bayes factors between chosen models, and each model's coefficients."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import softmax

from missbma.data.errors import DataError, choose, listing
from missbma.diagnostics.arviz_adapter import Group
from missbma.diagnostics.convergence import R_HAT_LIMIT
from missbma.diagnostics.fit import Fit
from missbma.diagnostics.intervals import equal_tailed
from missbma.diagnostics.plots import hypotheses as plots
from missbma.diagnostics.report import Report
from missbma.inference.arrays import Bools, Floats
from missbma.inference.numerics import mixing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNRELIABLE = 0.3
"""An error this large comes from a handful of overlapping draws, and cannot itself be trusted."""


@dataclass(frozen=True, repr=False, eq=False)
class ComparisonFit(Fit):
    """The result of `ModelComparison` or `ErrorComparison`.

    `idata.posterior` holds `intercept`, `beta` and `sigma` given each model, along the dimension
    `model`. A slope that a model lacks is 0. If a subclass changed the graph, it holds that
    graph's variables instead.

    Examples
    --------
    >>> import missbma as mb
    >>> models = {"null": "y ~ 1", "police": "y ~ Po1"}
    >>> fit = mb.ModelComparison(models, mb.load_dataset("uscrime")).fit(random_seed=1)
    >>> list(fit.coefficients("police").index)
    ['Intercept', 'Po1']
    """

    title: str
    models: dict[str, str]
    log_evidence: Floats
    log_bf_mcse: Floats
    columns: tuple[str, ...]
    included: Bools
    coefficient_draws: Floats
    sigma_draws: Floats
    facts: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    seed: int
    graph_draws: dict[str, Floats] = field(default_factory=dict)

    _kind = "comparison"

    def summary(self, against: str | None = None) -> pd.DataFrame:
        """By model: `log_bf` against the first or the named one, its `mcse`, and `prob`.

        The probabilities take the models to be equally probable beforehand.
        """
        base = 0 if against is None else self._position(against)
        table = {
            "log_bf": self.log_evidence - self.log_evidence[base],
            "mcse": self.log_bf_mcse[base].copy(),
            "prob": softmax(self.log_evidence),
        }
        return pd.DataFrame(table, pd.Index(list(self.models), name="model"))

    def coefficients(self, model: str | None = None, interval: float = 0.95) -> pd.DataFrame:
        """The coefficients given each model, or given the named one.

        By column: `mean`, `sd`, `lower`, `upper`, the mean's error `mcse` and the larger of the
        bounds' errors, `mcse_interval`.
        """
        if self.graph_draws:
            raise DataError(
                "a graph of your own has no table of coefficients. Its variables are in idata, "
                "beside 'model'."
            )
        if model is None:
            tables = {name: self.coefficients(name, interval) for name in self.models}
            return pd.concat(tables, names=["model"])
        position = self._position(model)
        used = np.append(True, self.included[position])
        draws = self.coefficient_draws[:, :, position][..., used]
        lower, upper, error = equal_tailed(draws, interval)
        table = {
            "mean": draws.mean(axis=(0, 1)),
            "sd": draws.std(axis=(0, 1), ddof=1),
            "lower": lower,
            "upper": upper,
            "mcse": mixing.mcse(draws),
            "mcse_interval": error,
        }
        names = list(compress(("Intercept", *self.columns), used))
        return pd.DataFrame(table, pd.Index(names, name="column"))

    def plot_bayes_factors(self, *, ax: Axes | None = None) -> Axes:
        """Draw the log Bayes factors, with their errors and the models' probabilities."""
        return plots.bayes_factors(self.summary(), ax)

    def _position(self, model: str) -> int:
        return list(self.models).index(choose("model", str(model), list(self.models)))

    def _report(self) -> Report:
        table, note = self.summary(), "The models are equally probable beforehand."
        if self.log_bf_mcse.any():
            prob = table["prob"].to_numpy()
            slopes = np.diag(prob) - np.outer(prob, prob)
            # Each row of slopes sums to 0, so the errors of the differences determine it.
            variance = -np.einsum("ij,jk,ik->i", slopes, self.log_bf_mcse**2, slopes) / 2
            error = np.sqrt(max(variance.max(), 1e-8))
            note += f" The Monte Carlo error of prob is at most {error:.2g}."
        caption = f"Log Bayes factors relative to {table.index[0]!r}"
        tables = {caption: table.assign(definition=list(self.models.values()))}
        facts = self.facts | {"Seed": str(self.seed)}
        return Report(self.title, facts, tables, (note, *self.notes), self.warnings)

    def _groups(self) -> dict[str, Group]:
        if self.graph_draws:
            return {"posterior": Group.of_draws(self.graph_draws)}
        dims = ("chain", "draw", "model")
        variables = {
            "intercept": (dims, self.coefficient_draws[..., 0]),
            "beta": ((*dims, "coefficient"), self.coefficient_draws[..., 1:]),
            "sigma": (dims, self.sigma_draws),
        }
        coords = {"model": list(self.models), "coefficient": list(self.columns)}
        return {"posterior": Group(variables, coords)}


def doubts(
    names: tuple[str, ...], mcse: Floats, r_hat: Floats, tolerance: float
) -> tuple[str, ...]:
    """One message for each reason to doubt log Bayes factors with the pairwise errors `mcse`."""
    error, messages = mcse[0], []
    if (imprecise := ~(error <= tolerance)).any():
        messages.append(
            f"The Monte Carlo error of log_bf is above the tolerance of {tolerance:g} for "
            f"{listing(compress(names, imprecise), 5)}: up to {error.max():.2g}. Ask for more "
            "draws with fit(draws=...), or accept a larger tolerance."
        )
    if (lost := ~(error <= UNRELIABLE)).any():
        messages.append(
            f"The simulation found too little overlap for {listing(compress(names, lost), 5)}, so "
            "log_bf may be off by far more than its mcse. Use more draws or fewer covariates."
        )
    if (unmixed := ~(r_hat <= R_HAT_LIMIT)).any():
        messages.append(
            f"The chains disagree: R-hat is up to {r_hat.max():.3g} for "
            f"{listing(compress(names, unmixed), 5)}, so the errors shown may be too small. "
            "Run longer with fit(tune=..., draws=...)."
        )
    return tuple(messages)
