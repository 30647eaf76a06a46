"""What a linear fit holds, and its tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from missbma.data.design import Design
from missbma.data.errors import DataError, whole_number
from missbma.diagnostics.arviz_adapter import Group
from missbma.diagnostics.fit import Fit
from missbma.diagnostics.linear import posterior
from missbma.diagnostics.storage.designs import DESIGN
from missbma.diagnostics.storage.layout import Layout
from missbma.inference.arrays import Floats
from missbma.inference.regression import Regression
from missbma.inference.selection.completions import draw_completions
from missbma.inference.selection.result import Coefficients, Inclusion, ModelPosterior, Ranking
from missbma.inference.sweep import Draws

_FORCED = {"prob": 1.0, "mcse": 0.0, "ess": np.inf, "r_hat": 1.0, "prior": 1.0, "log_bf": 0.0}
_POSTERIOR = Layout(
    ModelPosterior,
    "draws strides effective_draws size_prob",
    inclusion=Layout(Inclusion, "prob log_odds mcse ess r_hat bounded"),
    top_models=("ranking", Layout(Ranking, "gamma prob mcse")),
    coefficients=Layout(Coefficients, "mean covariance mcse"),
)


@dataclass(frozen=True, repr=False, eq=False)
class LinearTables(Fit):
    """The fields of a `LinearFit`, and what is read directly from them."""

    design: Design
    _regression: Regression | Callable[[], Regression]
    selection: ModelPosterior
    always: tuple[str, ...]
    prior_inclusion: Floats
    prior_size: Floats
    facts: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    seed: int
    title: str = "Bayesian model averaging"
    custom_graph: bool = False
    priors: dict[str, Any] = field(default_factory=dict)

    _fits_less_offset: ClassVar[bool] = True
    """Whether the table's y, and so its draws, are the response less its offset."""
    _layout: ClassVar[Layout] = Layout(
        dict,
        "always priors prior_inclusion prior_size facts notes warnings seed title custom_graph",
        design=DESIGN,
        posterior=("selection", _POSTERIOR),
    )

    @cached_property
    def regression(self) -> Regression:
        """The data and the priors as arrays. A loaded fit builds them when it first needs them."""
        return self._regression() if callable(self._regression) else self._regression

    def summary(self) -> pd.DataFrame:
        """By term: the inclusion probability `prob`, its `mcse`, and the coefficient's moments.

        A term with several columns, such as a factor, has no single coefficient: its `mean` and
        `sd` are NaN here, and `coefficients` lists them by column.
        """
        moments = self._moments().iloc[1:]
        owners = pd.Index(self._owners())
        single = moments.set_axis(owners)[~owners.duplicated(keep=False)]
        return self.inclusion()[["prob", "mcse"]].join(single)

    def inclusion(self) -> pd.DataFrame:
        """The evidence for each term.

        Returns
        -------
        DataFrame
            By term: the posterior probability `prob` of being in the model, its diagnostics
            `mcse`, `ess` and `r_hat`, the `prior` probability, and `log_bf`, the natural log of
            the posterior odds over the prior odds. Where the prior leaves no choice, as for the
            `always` terms, the data cannot move it and `log_bf` is 0.
        """
        inclusion, prior = self.selection.inclusion, self.prior_inclusion
        undecided = (prior > 0) & (prior < 1)
        log_bf = np.zeros(len(prior))
        odds = prior[undecided] / (1 - prior[undecided])
        log_bf[undecided] = inclusion.log_odds[undecided] - np.log(odds)
        table = pd.DataFrame(_FORCED, index=pd.Index(self._terms, name="term"))
        table.loc[~table.index.isin(self.always), ["prob", "prior"]] = 0.0
        table.loc[self._free_terms] = np.column_stack(
            [inclusion.prob, inclusion.mcse, inclusion.ess, inclusion.r_hat, prior, log_bf]
        )
        return table

    def top_models(self, n: int = 10) -> pd.DataFrame:
        """The `n` most probable models, or as many as the search kept if that is fewer.

        Returns
        -------
        DataFrame
            By rank, from 1: `terms` (a tuple that includes the `always` terms), `prob`, `mcse`,
            and `size`, the number of those terms.
        """
        ranking, n = self.selection.ranking, whole_number("n", n)
        free, names = self._free_terms, self._terms
        chosen = ({*self.always, *compress(free, gamma)} for gamma in ranking.gamma[:n])
        terms = [tuple(name for name in names if name in model) for model in chosen]
        return pd.DataFrame(
            {
                "terms": terms,
                "prob": ranking.prob[:n],
                "mcse": ranking.mcse[:n],
                "size": [len(model) for model in terms],
            },
            index=pd.RangeIndex(1, len(terms) + 1, name="rank"),
            copy=True,
        )

    @property
    def map_model(self) -> tuple[str, ...]:
        """The terms of the most probable model."""
        return tuple(self.top_models(1)["terms"].iloc[0])

    @property
    def median_model(self) -> tuple[str, ...]:
        """The terms with a probability of at least 1/2; an interaction needs its main effects."""
        kept: list[bool] = []
        terms = self.design.spec.terms
        for term, prob in zip(terms, self.inclusion()["prob"], strict=True):
            allowed = all(kept[parent] for parent in term.parents if terms[parent].columns)
            kept.append(term.name in self.always or (allowed and prob >= 0.5))
        return tuple(compress(self._terms, kept))

    def imputations(
        self, m: int, *, random_seed: int | np.random.Generator | None = None
    ) -> list[pd.DataFrame]:
        """`m` copies of the table, their gaps filled by draws from the posterior.

        Without `random_seed` the fit's own seed is used, so a repeated call gives the same tables.
        """
        if whole_number("m", m) > (held := self.selection.imputations):
            raise DataError(
                f"the fit holds {held:,} imputations, so it cannot give {m:,}. Ask for fewer."
            )
        rng = np.random.default_rng(self.seed if random_seed is None else random_seed)
        return self._completed(m, rng)

    def _completed(self, m: int, rng: np.random.Generator) -> list[pd.DataFrame]:
        completions = draw_completions(self.regression, self.selection, m, self._simulate, rng)
        return [
            self.design.completed(self.design.filled_base(cells), self._response_from(y))
            for cells, y in completions
        ]

    def _simulate(self, eta: Floats, own: Draws, rng: np.random.Generator) -> Floats:
        """Draw the table's y in the rows that lack it, given predictors without their offsets."""
        weights = self.design.weights()[~self.design.responded]
        return eta + own["sigma"] * rng.standard_normal(len(eta)) / np.sqrt(weights)

    def _response_from(self, y: Floats) -> Floats | None:
        """Turn the table's y into the response, or into None if that is not imputed."""
        return y + self.design.offset

    @property
    def _terms(self) -> list[str]:
        return [term.name for term in self.design.spec.terms]

    @property
    def _free_terms(self) -> list[str]:
        return [t.name for t in self.design.spec.terms if t.columns and t.name not in self.always]

    def _owners(self) -> list[str]:
        """The term of each column."""
        return [term.name for term in self.design.spec.terms for _ in term.columns]

    def _moments(self) -> pd.DataFrame:
        mean, covariance = self.selection.coefficients.mean, self.selection.coefficients.covariance
        return pd.DataFrame(
            {"mean": mean, "sd": np.sqrt(np.maximum(covariance.diagonal(), 0))},
            index=pd.Index(["Intercept", *self.design.spec.columns], name="column"),
            copy=True,
        )

    def _groups(self) -> dict[str, Group]:
        selection = self.selection
        if "y_missing" in selection.draws and self._fits_less_offset:
            drawn = selection.draws["y_missing"] + self.design.offset[~self.design.responded]
            selection = replace(selection, draws=selection.draws | {"y_missing": drawn})
        return posterior.groups(self.design, selection, self._free_terms, self.priors)
