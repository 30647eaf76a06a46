"""A linear predictor with selection and gaps, for any PyMC model."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from missbma.data.errors import DataError
from missbma.data.frames import as_names
from missbma.diagnostics.linear.fit import LinearFit
from missbma.inference.arrays import Floats
from missbma.models.embedded.sharing import shared_table
from missbma.models.graphs.covariates.completed import complete
from missbma.models.linear.averaging import Averaging
from missbma.models.linear.specification import Specification, specify
from missbma.models.linear.terms import Terms
from missbma.models.priors.base import Prior, positive
from missbma.models.priors.model_priors import ModelPrior
from missbma.models.priors.names import as_model_prior, as_prior

_FEWEST = 30


def Selection(
    name: str,
    formula: str,
    data: Any,
    *,
    scale: Any = 1.0,
    prior: str | Prior = "unit-information",
    model_prior: str | ModelPrior = "beta-binomial",
    always: Iterable[str] = (),
    categorical: Iterable[str] = (),
    max_size: int | None = None,
) -> TensorVariable:
    """Add a linear predictor to the current PyMC model, averaged over the subsets of its terms.

    Gaps in its columns are modelled as in `BMA`, and the rest of the graph informs them. Selections
    that use one incomplete column share its gaps, under one model of all their columns.

    Parameters
    ----------
    name
        The graph gains ``name::gamma`` (by term), ``name::beta`` (by column, in the data's units),
        and with gaps ``name::x_missing`` (row by row).
    formula, data
        A right side, such as ``"age + bmi * smoker"``, and its table. ``.`` is every column.
    scale
        The slopes are N(0, g/n scale^2 V^-1), with V the covariance of their columns; those of
        `always` terms are N(0, 100 scale^2 V^-1). A number or a scalar PyMC variable. `BMA` takes
        sigma for a Gaussian response, 1/sqrt(p (1 - p)) for a logit, and 1/sqrt(mean) for counts.
    prior, model_prior, always, categorical, max_size
        As in `BMA`.

    Returns
    -------
    TensorVariable
        By row, (x - the mean of x's observed cells) times beta. Add your own intercept.

    Examples
    --------
    >>> import pymc as pm
    >>> import missbma as mb
    >>> pima = mb.load_dataset("pima")
    >>> with pm.Model() as model:
    ...     eta = mb.Selection("x", "glu + bmi + skin", pima, scale=2.0)
    ...     y = pm.Bernoulli("y", logit_p=pm.Normal("a", 0, 3) + eta, observed=pima.type == "Yes")
    >>> model.coords["x_term"]
    ('glu', 'bmi', 'skin')

    Then call ``idata = pm.sample()`` and ``mb.summarize(idata, model)``.
    """
    if (graph := pm.Model.get_context(error_if_none=False)) is None:
        raise DataError("a Selection needs a PyMC model. Create it inside `with pm.Model():`.")
    if not (isinstance(name, str) and name) or "/" in name or name[0] == ":" or name[-1] == ":":
        raise DataError(f"a Selection's name must be a word such as 'x', not {name!r}.")
    if graph.name_for(f"{name}::gamma") in graph.root.named_vars:
        raise DataError(f"the model has a Selection named {name!r} already. Choose another name.")
    scale = _checked_scale(scale)
    priors = as_prior(prior), as_model_prior(model_prior)
    return Selected(formula, data, *priors, always, categorical, max_size).add(name, scale)


class Selected(Averaging):
    """The design and the priors of a `Selection`."""

    _hooks = ()

    def __init__(
        self,
        formula: str,
        data: Any,
        prior: Prior,
        model_prior: ModelPrior,
        always: Iterable[str],
        categorical: Iterable[str],
        max_size: int | None,
    ) -> None:
        self.prior, self.model_prior, self.max_size = prior, model_prior, max_size
        self.always, self.auxiliary, self.categorical = as_names(always), (), as_names(categorical)
        self._require_graph(prior)
        self._set_design(formula, data, response="none")
        self.scale: Any = 1.0

    def build_model(self) -> pm.Model:
        """Return the graph of the selection alone."""
        with pm.Model() as graph:
            self.add("x", 1.0)
        return graph

    def add(self, name: str, scale: Any) -> TensorVariable:
        """Add the selection to the current graph, and return its predictor."""
        regression, graph = self._specification.regression, pm.modelcontext(None)
        self.scale = scale
        before, shared = set(graph.root.named_vars), shared_table(name, self)
        with pm.Model(name):
            modelled: Any = None if regression.data.is_complete else regression.covariates
            table = shared or complete(modelled, self.design.covariates, regression.data)
            eta, role = self._add_predictor(self._specification, table, scale)
        role.built_in = frozenset(graph.root.named_vars) - before
        return eta

    def _specify(self) -> Specification:
        terms = Terms.of(self.design.spec, self.always)
        return specify(self.design, terms, self.prior, self.model_prior, self.max_size, "auto")

    def _summarise(self, sampled: Any, tolerance: float, seed: int, *_: Any) -> LinearFit:
        specification, role = self._specification, sampled.role
        scale = f"{self.scale:g}" if isinstance(self.scale, float) else self.scale.name or "random"
        facts = {
            "Selection": role.prefix.removesuffix("::"),
            "Prior": f"{specification.prior.describe()}, scale {scale}",
            "Model prior": self._describe_model_prior(),
        }
        fit = self._graph_fit(specification, sampled, facts, tolerance, seed)
        return replace(
            fit, warnings=(*fit.warnings, *self._doubt_scale(fit.selection.draws["beta"]))
        )

    def _doubt_scale(self, beta: Floats) -> list[str]:
        """Warn if a fixed scale is far too small: the slopes follow the prior, or lie far out."""
        regression, x = self._specification.regression, self.design.x
        if regression.g is None or not isinstance(self.scale, float):
            return []
        data = regression.data
        free = data.order[data.k0 - 1 : data.width - 1]
        x, beta = np.nan_to_num(x - np.nanmean(x, axis=0))[:, free], np.concatenate(beta)[:, free]
        beta = beta / (self.scale * np.sqrt(regression.g / data.n))
        held = (own[own != 0] for own in (beta * x.std(axis=0)).T)
        spreads = [own.std() for own in held if len(own) >= _FEWEST]
        if np.std(x @ beta.mean(axis=0)) > 5 + np.sqrt(np.count_nonzero(beta) / len(beta)):
            fault = "The effects lie far out in the slopes' prior, so null terms can look certain."
        elif min(spreads, default=0) > 0.5 and min(data.n, regression.g) >= _FEWEST:
            fault = "The data hardly narrow the slopes' prior, so it decides the results."
        else:
            return []
        return [
            f"{fault} Check that scale={self.scale:g} suits the units of the linear predictor: for "
            "a Gaussian response, pass its sigma."
        ]


def _checked_scale(scale: Any) -> Any:
    if isinstance(scale, TensorVariable) and scale.ndim == 0:
        return scale
    if isinstance(scale, TensorVariable) or np.ndim(scale):
        raise DataError("scale must be one number, or a scalar PyMC variable: it has a shape.")
    positive("scale", scale)
    return float(scale)
