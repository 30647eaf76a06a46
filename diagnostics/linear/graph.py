"""The result of selection under a likelihood that a user wrote in PyMC."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from missbma.data.errors import DataError
from missbma.diagnostics.arviz_adapter import Group
from missbma.diagnostics.linear.fit import LinearFit


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GraphFit(LinearFit):
    """A `LinearFit` whose coefficients are a graph's own draws, on the linear predictor's scale.

    It does not know the likelihood, so it refuses `predict`, `log_predictive_score`,
    `plot_predictions` and `to_arviz`. The graph's other variables are in `idata`. There is an
    intercept only if the built-in one was kept.
    """

    has_intercept: bool = False

    _kind = "graph"
    _predicted = "linear predictor"
    _layout = LinearFit._layout.including(has_intercept="has_intercept")

    def coefficients(
        self, interval: float = 0.95, *, exponentiate: bool = False, given_included: bool = False
    ) -> pd.DataFrame:
        """As for a linear fit."""
        table = super().coefficients(
            interval, exponentiate=exponentiate, given_included=given_included
        )
        return table if self.has_intercept else table.iloc[1:]

    def _completed(self, m: int, rng: np.random.Generator) -> list[pd.DataFrame]:
        """Fill the covariates' gaps from evenly spread draws. Only the graph could draw a y."""
        design, cells = self.design, self.selection.draws.get("x_missing")
        if cells is None:
            return [design.once(design.frame.copy()) for _ in range(m)]
        held = self.selection.imputations
        chosen = np.concatenate(cells)[((np.arange(m) + rng.random()) * held / m).astype(int)]
        return [design.completed(design.filled_base(own)) for own in chosen]

    def predict(self, *arguments: Any, **options: Any) -> NoReturn:
        """Refused."""
        raise _refusal("predict", "pm.sample_posterior_predictive")

    def plot_predictions(self, *arguments: Any, **options: Any) -> NoReturn:
        """Refused."""
        raise _refusal("plot_predictions", "pm.sample_posterior_predictive")

    def log_predictive_score(self, *arguments: Any, **options: Any) -> NoReturn:
        """Refused."""
        raise _refusal("log_predictive_score", "pm.compute_log_likelihood")

    def _require_density(self) -> None:
        raise _refusal("to_arviz", "pm.compute_log_likelihood or pm.sample_posterior_predictive")

    def _held_out_scores(self, new: pd.DataFrame) -> dict[str, float]:
        raise _refusal("cross_validate", "pm.compute_log_likelihood and az.loo")

    def _groups(self) -> dict[str, Group]:
        groups = super()._groups()
        variables, coords = groups["posterior"]
        kept = {
            name: x for name, x in variables.items() if name != "intercept" or self.has_intercept
        }
        return groups | {"posterior": Group(kept, coords)}


def _refusal(method: str, instead: str) -> DataError:
    return DataError(
        f"{method} needs the response's likelihood, which only your graph has. Sample the graph "
        f"with pm.sample, and use {instead} on those draws."
    )
