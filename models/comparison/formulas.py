"""Bayes factors between regressions with different covariates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from missbma.data.design import build_design
from missbma.data.errors import DataError
from missbma.data.frames import as_names
from missbma.inference.chains import Budget
from missbma.inference.evidence import solve
from missbma.inference.priors.scores import flat_table
from missbma.inference.regression import Regression
from missbma.inference.responses.gaussian.complete import least_squares
from missbma.inference.running.runner import Runner
from missbma.inference.search.space import model_space
from missbma.models.comparison.base import Comparison
from missbma.models.comparison.shared import Shared, by_name, share
from missbma.models.covariates import covariate_model
from missbma.models.priors.base import Dimensions, GPrior, Prior, g_graph
from missbma.models.priors.fixed import GlobalEmpiricalBayes
from missbma.models.priors.names import as_prior, require_joint_model

if TYPE_CHECKING:
    import pymc as pm


class ModelComparison(Comparison):
    """Bayes factors between linear models of one response, which need not be nested.

    All models use the same rows. Gaps in numbers, factors and products are integrated out under
    one model of all the formulas' and auxiliary variables (García-Donato et al., section 4.1).

    Parameters
    ----------
    models
        Formulas by name. Bayes factors are against the first.
    data
        A table, which is never changed. Rows without a response count as in `LinearBMA`.
    prior
        On each model's slopes, as in `LinearBMA`, but for "eb-global". Where a prior depends on
        the number of candidate columns, it counts those of all the formulas together.
    auxiliary, categorical, covariate_prior
        As in `LinearBMA`.

    Examples
    --------
    >>> import missbma as mb
    >>> models = {"police": "y ~ Po1", "inequality": "y ~ Ineq + GDP"}
    >>> fit = mb.ModelComparison(models, mb.load_dataset("uscrime")).fit(random_seed=1)
    >>> fit.summary()["prob"].idxmax()
    'police'
    """

    _title = "Bayes factors between formulas"

    def __init__(
        self,
        models: Mapping[str, str],
        data: Any,
        *,
        prior: str | Prior = "unit-information",
        auxiliary: Iterable[str] = (),
        categorical: Iterable[str] = (),
        covariate_prior: str = "auto",
    ) -> None:
        self._descriptions = by_name("models", models, "{'null': 'y ~ 1', 'full': 'y ~ a + b'}")
        auxiliary, categorical = as_names(auxiliary), as_names(categorical)
        designs = {
            name: build_design(formula, data, auxiliary=auxiliary, categorical=categorical)
            for name, formula in self._descriptions.items()
        }
        prior = as_prior(prior)
        self._shared = shared = share(designs, covariate_prior, True, prior.defines_joint_model)
        if not shared.masks.any():
            raise DataError("every model has the intercept alone. Give one of them a covariate.")
        largest = int(shared.masks.sum(axis=1).max())
        self.prior = prior.for_data(Dimensions(shared.data.n, shared.masks.shape[1], 1, largest))
        self._regression, self._prior = _tabulate(shared, self.prior), self.prior.describe()

    def _graph(self) -> pm.Model:
        from missbma.models.comparison.graphs import formulas_graph

        if not self.prior.defines_joint_model:
            raise DataError(
                f"{self._prior!r} scores models without being a prior, so it has no PyMC graph. "
                "Use fit(), or a prior such as 'hyper-g/n'."
            )
        g = g_graph(self.prior) if self._regression.g is None else self._regression.g
        return formulas_graph(self._shared, list(self._descriptions), g, self._regression.dof)

    def _evidence(
        self, index: int, budget: Budget, runner: Runner, rng: np.random.Generator
    ) -> solve.Evidence:
        return solve.of_terms(self._regression, self._shared.masks[index], budget, runner, rng)


def _tabulate(shared: Shared, prior: Prior) -> Regression:
    """Make each column a term, so that any formula is one model of a selection."""
    data, (_, p, _, largest) = shared.data, prior.dimensions
    if isinstance(prior, GlobalEmpiricalBayes):
        raise DataError(
            "'eb-global' estimates g from every subset of the terms, which a comparison does not "
            "fit. Use 'eb-local', or a prior such as 'hyper-g/n'."
        )
    if not data.is_complete:
        require_joint_model(prior)
    space = model_space([1] * p, np.zeros(p + 1), largest, singular=data.singular)
    covariates = shared.covariate_model or partial(covariate_model, shared.design, data, "auto")
    try:
        if isinstance(prior, GPrior):
            prior.check_normalised()
        regression = Regression(
            data, space, prior.dof, prior.fixed_g, prior.g_density(),
            flat_table(0), covariates, np.zeros((p, 0)),
        )  # fmt: skip
        if not data.is_complete:
            return regression
        least = float(least_squares(regression, shared.masks)[1].min())
        return replace(regression, scores=prior.score_table(least))
    except FloatingPointError as error:
        raise DataError(f"the prior {prior.describe()} cannot be used: {error}") from None
