"""Each family's intercept, its own parameters and the observed y, given a centred predictor.

The priors are those of `inference.responses.laws`. The intercept at the covariates' mean is flat,
and so is the log of a Gaussian sigma. Their stand-ins for forward draws lie about the null model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.tensor import TensorVariable
from scipy.special import gammaln

from missbma.data.design import Design
from missbma.data.errors import DataError
from missbma.inference.arrays import Floats
from missbma.inference.regression import Regression
from missbma.inference.responses.laws.base import CONSTANTS, LOGS, SCORES
from missbma.inference.responses.laws.callback import passing_errors_on
from missbma.inference.responses.laws.outcome import Outcome
from missbma.inference.selection.families.regression import FamilyRegression
from missbma.models.graphs.distributions import Flat, LogFlat, named
from missbma.models.graphs.predictor import centre_of
from missbma.models.graphs.roles import indicators_in

RAW = ("intercept_raw", "nu_raw", "theta_raw", "shape_raw", "spacing_raw", "range_raw")
"""The variables that only the samplers need."""


@dataclass(frozen=True)
class Rows:
    """What a likelihood knows besides eta and y.

    Attributes
    ----------
    weights, trials
        The user's weights, with mean 1, and any binomial trials.
    level, unit
        The null model's intercept, and a typical change in eta.
    centre
        The covariates at which eta is the offset.
    outcome
        None for a Gaussian response, whose prior on sigma may count `extra_rows`.
    """

    weights: Floats
    trials: Floats | None
    level: float
    unit: float
    centre: Floats
    outcome: Outcome | None
    extra_rows: int = 0

    @classmethod
    def of(cls, design: Design, regression: Regression) -> "Rows":
        """Describe the rows that have a response."""
        data, seen = regression.data, design.responded
        trials = design.roles.trials(design.frame)[seen] if design.roles.failures else None
        known = partial(cls, design.weights()[seen], trials, centre=centre_of(data))
        if not isinstance(regression, FamilyRegression):
            return known(
                data.center[-1], data.scale[-1], outcome=None, extra_rows=regression.extra_rows
            )
        outcome = regression.outcome.take(seen)
        unit = getattr(outcome.law, "unit", None) or regression.prior_unit**0.5
        level = regression.likelihood().null.point[0]
        return known(level, unit, outcome=outcome)

    @property
    def has_sigma(self) -> bool:
        """Whether the family's own `sigma` scales the slopes' prior. Else `unit` does."""
        return self.outcome is None or "sigma" in self.law.names

    @property
    def law(self) -> Any:
        """The family's, as the compiled sampler has it."""
        return self.outcome and self.outcome.law

    def intercept(self, record: bool = True) -> tuple[Any, Any]:
        """Create the intercept. Return it at the covariates' mean, and where they are 0."""
        centred = self.level + self.unit * Flat("intercept_raw")
        at_zero = centred - pt.sum(self.centre * pm.modelcontext(None)["beta"])
        return centred, pm.Deterministic("intercept", at_zero) if record else at_zero

    def observe(self, y: Floats, law: Any, fixed: dict[str, Any], **parameters: Any) -> None:
        """Observe y, with each row's log density multiplied by its weight."""
        if not np.ptp(self.weights):
            law("y", **parameters, **fixed, observed=y)
            return

        def dist(*values: Any, size: Any = None) -> Any:
            return law.dist(**dict(zip(parameters, values, strict=False)), **fixed)

        def logp(value: Any, *values: Any) -> Any:
            return self.weights * pm.logp(dist(*values), value)

        label = f"Weighted{law.__name__}"
        pm.CustomDist("y", *parameters.values(), dist=dist, logp=logp, class_name=label, observed=y)


def _gaussian(rows: Rows, eta: Any, y: Floats) -> None:
    sigma = LogFlat("sigma", np.log(rows.unit), 0.5)
    if rows.extra_rows:
        pm.Potential("jeffreys_baseline", -rows.extra_rows * pt.log(sigma))
    pm.Normal("y", rows.intercept()[0] + eta, sigma / np.sqrt(rows.weights), observed=y)


def _student(rows: Rows, eta: Any, y: Floats) -> None:
    sigma = pm.HalfCauchy("sigma", rows.law.unit)
    nu = pm.Deterministic("nu", 2 + pm.Gamma("nu_raw", 2, 0.1))
    mu = rows.intercept()[0] + eta
    pm.StudentT("y", nu=nu, mu=mu, sigma=sigma / np.sqrt(rows.weights), observed=y)


def _logit(rows: Rows, eta: Any, y: Floats) -> None:
    _successes(rows, rows.intercept()[0] + eta, y)


def _probit(rows: Rows, eta: Any, y: Floats) -> None:
    z, normal = rows.intercept()[0] + eta, pm.Normal.dist()
    _successes(rows, pm.logcdf(normal, z) - pm.logcdf(normal, -z), y)


def _successes(rows: Rows, log_odds: Any, y: Floats) -> None:
    if rows.trials is None:
        rows.observe(y, pm.Bernoulli, {}, logit_p=log_odds)
    else:
        rows.observe(y, pm.Binomial, {"n": rows.trials.astype(int)}, logit_p=log_odds)


def _poisson(rows: Rows, eta: Any, y: Floats) -> None:
    rows.observe(y, pm.Poisson, {}, mu=pt.exp(rows.intercept()[0] + eta))


def _negative_binomial(rows: Rows, eta: Any, y: Floats) -> None:
    theta = pm.Deterministic("theta", pm.HalfCauchy("theta_raw", 1) ** -2)
    rows.observe(y, pm.NegativeBinomial, {}, mu=pt.exp(rows.intercept()[0] + eta), alpha=theta)


def _gamma(rows: Rows, eta: Any, y: Floats) -> None:
    log_shape = pm.Normal("shape_raw", 0, 5)
    alpha = pm.Deterministic("shape", pt.exp(log_shape)) * rows.weights
    pm.Gamma("y", alpha, alpha * pt.exp(-rows.intercept()[0] - eta), observed=y)


def _ordered(law: Any) -> Callable[[Rows, Any, Floats], None]:
    def observe(rows: Rows, eta: Any, y: Floats) -> None:
        steps, cuts = len(rows.law.parameters), pt.zeros(1)
        if steps:
            shares = pm.Dirichlet("spacing_raw", np.ones(steps)) if steps > 1 else np.ones(1)
            span = pm.Exponential("range_raw", 1 / 10)
            cuts = span * pt.cumsum(pt.concatenate([cuts, shares]))
        cuts -= pt.sum(cuts * rows.law.shares)
        centred, at_zero = rows.intercept(record=False)
        pm.Deterministic("thresholds", cuts - at_zero)
        fixed = {} if np.ptp(rows.weights) else {"compute_p": False}
        rows.observe(y.astype(int), law, fixed, eta=centred + eta, cutpoints=cuts)

    return observe


def _cox(rows: Rows, eta: Any, y: Floats) -> None:
    assert rows.outcome is not None
    risk, events = rows.outcome.risk_sets(), rows.outcome.y

    def logp(_: Any, eta: Any) -> Any:
        eta = eta - eta.max()
        at_risk = pt.cumsum(pt.concatenate([np.zeros(1), (rows.weights * pt.exp(eta))[risk.order]]))
        denominators = (1 - risk.gone) * at_risk[risk.end] + risk.gone * at_risk[risk.ties]
        return pt.sum(rows.weights * events * eta) - pt.sum(risk.weight * pt.log(denominators))

    refusal = (
        "Cox's partial likelihood leaves the baseline hazard free, so it cannot draw survival "
        "times. Name the other variables in var_names=, or use a fit's survival()."
    )
    _observe_only("CoxPartial", y, eta, logp, refusal)


class FamilyRows(Op):
    """Maps y and eta to a user's family's `LOGS` or `SCORES`."""

    def __init__(self, law: Any, request: int) -> None:
        self.law, self.request = law, request

    def make_node(self, *inputs: Any) -> Any:
        """Declare a vector."""
        return Apply(self, [pt.cast(x, "float64") for x in inputs], [pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        """Ask the family."""
        (y, eta), ones = map(np.array, inputs), np.ones(len(inputs[0]))
        with passing_errors_on():
            outputs[0][0] = self.law.by_row(self.request, y, ones, ones, eta)

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> Any:
        """Differentiate `LOGS` with respect to eta."""
        return [pt.zeros_like(inputs[0]), gradients[0] * FamilyRows(self.law, SCORES)(*inputs)]

    L_op: Any = pullback  # As PyTensor 2 calls it.


def _users_own(rows: Rows, eta: Any, y: Floats) -> None:
    law, ones = rows.law, np.ones(len(y))
    trials = ones if rows.trials is None else rows.trials
    constants = gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1) if law.binary else 0
    constants += law.by_row(CONSTANTS, y / trials, ones, trials, ones)

    def logp(value: Any, eta: Any) -> Any:
        log: Any = FamilyRows(law, LOGS)(value / trials, eta)
        return rows.weights * (trials * log + constants)

    def draw(rng: np.random.Generator, eta: Floats) -> Floats:
        if law.binary:
            return rng.binomial(trials.astype(int), law.family.inverse_link(eta)) * 1.0
        return law.draw(np.zeros(0), 1.0, eta, rng)

    refusal = (
        f"the {law.family.name} family cannot draw responses. Give it the method "
        "simulate(eta, rng), or name the other variables in var_names=."
    )
    if law.simulates:
        named("y", "Family", y, [rows.intercept()[0] + eta], logp, draw, observed=y)
    else:
        _observe_only("Family", y, rows.intercept()[0] + eta, logp, refusal)


class _Undrawable(TensorVariable):
    """Knows its shape, which Graphviz would otherwise find by drawing it."""

    @property
    def shape(self) -> Any:
        return pt.as_tensor(np.array(self.type.shape))


def _observe_only(label: str, y: Floats, eta: Any, logp: Callable[..., Any], refusal: str) -> None:
    def refuse(*_: Any) -> None:
        raise DataError(refusal)

    named("y", label, y, [eta], logp, refuse, observed=y).__class__ = _Undrawable


_BUILT_IN = {
    "gaussian": _gaussian,
    "student": _student,
    "logit": _logit,
    "probit": _probit,
    "poisson": _poisson,
    "negative-binomial": _negative_binomial,
    "gamma": _gamma,
    "ordered-logit": _ordered(pm.OrderedLogistic),
    "ordered-probit": _ordered(pm.OrderedProbit),
    "cox": _cox,
}


def observe(family: str | None, rows: Rows, eta: Any, y: Floats) -> None:
    """Add a built-in family's likelihood to the current graph or, for None, a user's own."""
    graph = pm.modelcontext(None).root
    before = set(graph.named_vars)
    (_BUILT_IN[family] if family else _users_own)(rows, eta, np.asarray(y, float))
    for role in indicators_in(graph):
        role.built_in |= set() if role.prefix else set(graph.named_vars) - before
