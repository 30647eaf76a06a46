"""Turns the draws of a selection's graph into a posterior, whichever sampler made them."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.errors import listing
from missbma.diagnostics.convergence import divergence_doubts, unmixed_variables
from missbma.inference.arrays import Floats
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.normal_model import with_auxiliary
from missbma.inference.regression import Regression
from missbma.inference.responses.robust.response import Rule
from missbma.inference.running.runner import Runner
from missbma.inference.search.subset import Subset
from missbma.inference.selection import solve, summaries
from missbma.inference.selection.result import ModelPosterior
from missbma.inference.selection.robust import solve as robust
from missbma.inference.selection.robust.parameters import Influence
from missbma.inference.sweep import Draws
from missbma.models.graphs import overrides
from missbma.models.graphs.draws import conditional_inclusion, read_draws
from missbma.models.graphs.predictor import centre_of
from missbma.models.graphs.roles import Indicators
from missbma.models.linear.method import choose_search
from missbma.models.linear.runs import Run, describe_chains
from missbma.models.pymc_adapter import Trace

# The variables and dimensions of a fit's posterior.
TAKEN = frozenset(
    {"intercept", "beta", "gamma", "inclusion", "model_size", "g", "shrinkage", "expected"}
    | {"x_missing", "y_missing", "x_mean", "x_cov", *MixedModel.parameters}
    | {"chain", "draw", "term", "coefficient", "cell", "covariate", "covariate_bis"}
)


class SampledGraph:
    """A graph, one of its selections, and its draws.

    Attributes
    ----------
    extended
        Whether the graph has terms that the library did not put there.
    """

    def __init__(
        self, graph: Any, role: Indicators, trace: Trace, rng: np.random.Generator
    ) -> None:
        self.graph, self.role, self.trace, self.rng = graph, role, trace, rng
        self.extended = bool(overrides.added_terms(graph, role))

    def integrated(self, regression: Regression, x: pd.DataFrame, search: str | None) -> Run:
        """Draw the coefficients from their closed form.

        Each draw's `search` is the built-in one. Without it the graph's own density decides.
        """
        drawn, chosen = self._read(regression, x), None
        if search is None:
            drawn.own["inclusion"] = self._inclusion()
        else:
            chosen = choose_search(regression, search, once=False)
        selection = solve.condition_on(regression, chosen or Subset, drawn.own, self.rng)
        return self._run(selection, drawn.extra, chosen)

    def robust(
        self, regression: Regression, x: pd.DataFrame, rule: Rule, runner: Runner, plain: bool
    ) -> tuple[Run, Influence]:
        """Do the same for `RobustBMA`. Only in a `plain` graph are the models' weights known."""
        drawn = self._read(regression, x, "g" in self.role.built_in)
        given = drawn.own | {"inclusion": self._inclusion()}
        selection, by_row = robust.condition_on(regression, rule, given, runner, self.rng, 1, plain)
        return self._run(selection, drawn.extra), by_row

    def explicit(self, regression: Regression, x: pd.DataFrame) -> Run:
        """Take the coefficients as they were drawn.

        Without an intercept, eta is 0 at the covariates' mean, or thresholds have absorbed it.
        """
        drawn = self._read(regression, x)
        draws = drawn.own | {"inclusion": self._inclusion()}
        at_zero = -draws["beta"] @ centre_of(regression.data)
        draws.setdefault("intercept", 0 * at_zero if "thresholds" in draws else at_zero)
        draws["expected"] = np.dstack([draws["intercept"], draws["beta"]])
        if "g" in draws:
            draws["shrinkage"] = draws["g"] / (1 + draws["g"])
        if "auxiliary_cov" in draws and "sigma" in draws:
            draws = with_auxiliary(draws)
        ranking = summaries.rank_visited(*summaries.distinct_models(draws["gamma"]))
        return self._run(summaries.summarise(draws, ranking), drawn.extra)

    def _read(self, regression: Regression, x: pd.DataFrame, has_g: bool = False) -> Any:
        values = x.to_numpy(dtype=float, na_value=np.nan)
        return read_draws(self.graph, self.role, self.trace, values, has_g or regression.g is None)

    def _inclusion(self) -> Floats:
        return conditional_inclusion(self.graph, self.role, self.trace, self.rng)

    def _run(self, selection: ModelPosterior, extra: Draws, search: Any = None) -> Run:
        """Add a user's variables to the draws, and PyMC's troubles to the doubts."""
        added = _added_draws(extra, TAKEN | set(selection.draws))
        doubts = divergence_doubts(self.trace.divergences) + unmixed_variables(added)
        notes = []
        if overrides.changes_the_prior(self.graph, self.role):
            notes.append("The columns prior and log_bf do not reflect what your graph adds.")
            doubts += self._never_tried(selection)
        method = f"PyMC, {describe_chains(selection, search)}"
        return Run(replace(selection, draws=selection.draws | added), method, doubts, notes)

    def _never_tried(self, selection: ModelPosterior) -> list[str]:
        dim = self.graph.named_vars_to_dims[self.role.name("gamma")][0]
        barred = [*compress(self.graph.coords[dim], selection.inclusion.prob == 0)]
        doubt = (
            f"Your graph ruled out {listing(barred, 5)} in every draw. If it allows that only with "
            "several other terms at once, the chains have missed those models, and the "
            "probabilities are wrong. Soften the constraint, or start them there with initvals."
        )
        return [doubt] * bool(barred)


def _added_draws(extra: Draws, taken: frozenset[str]) -> Draws:
    """Name a user's variables, with `custom_` before a name that is taken."""
    added = {}
    for name, values in extra.items():
        label = name
        while label in taken or (label != name and label in extra):
            label = f"custom_{label}"
        added[label] = values
    return added
