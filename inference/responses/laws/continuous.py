"""Skewed and heavy-tailed responses. A row's `factor` multiplies its precision."""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import inlined
from missbma.inference.responses.laws.base import RowLaw, log_rising
from missbma.inference.responses.laws.counts import LogLinkLaw
from missbma.inference.responses.laws.functions import exp, log1p
from missbma.inference.sweep import Draws

_LOG_SHAPE_SD = 5.0
_NU_RATE = 0.1


class GammaLaw(LogLinkLaw):
    """The variance is mean^2 / `shape`. Its parameter is the log shape, which is N(0, 5^2)."""

    shape: float = 1.0

    names = ("shape",)
    weights_are_precisions = True
    may_separate = False

    def prepare(self) -> float:
        self.shape = math.exp(self.parameters[0])
        return -0.5 * (self.parameters[0] / _LOG_SHAPE_SD) ** 2

    @inlined
    def log(self, y: float, factor: float, eta: float) -> float:
        return -self.shape * factor * (max(eta, -600.0) + y * exp(-eta))

    def constant(self, y: float, factor: float) -> float:
        shape = self.shape * factor
        return shape * math.log(shape * y) - math.lgamma(shape) - math.log(y)

    @inlined
    def score(self, y: float, factor: float, eta: float) -> float:
        return self.shape * factor * (y * exp(-eta) - 1.0)

    def information(self, y: float, factor: float, eta: float) -> float:
        return self.shape * factor

    def simulate(self, factor: float, eta: float, rng: np.random.Generator) -> float:
        shape = self.shape * factor
        return max(exp(eta) * rng.standard_gamma(shape) / shape, 1e-300)

    def variance(self, eta: Floats, factor: Floats, own: Draws) -> Floats:
        return self.mean(eta, own) ** 2 / (own["shape"] * factor)

    def named(self, parameters: Floats, intercept: Floats) -> Draws:
        return {"intercept": intercept, "shape": np.exp(parameters[..., 0])}

    def unnamed(self, own: Draws) -> tuple[Floats, Floats]:
        return np.log(own["shape"])[..., None], np.zeros(own["shape"].shape)


class StudentLaw(RowLaw):
    """y = eta + `sigma` t, where t has `nu` degrees of freedom.

    Sigma is half-Cauchy with the scale `unit`, and nu - 2 is gamma(2, rate 0.1), after Juárez and
    Steel (2010). The parameters are log(sigma / unit) and an angle a with nu = 2 / sin(a)^2, so
    that both ends of nu's range are inner points.
    """

    unit: float
    sigma: float = 1.0
    nu: float = 4.0
    log_height: float = 0.0

    names = ("sigma", "nu")
    weights_are_precisions = True
    is_concave = False
    widest = math.inf
    may_separate = False

    def prepare(self) -> float:
        relative, angle = math.exp(self.parameters[0]), self.parameters[1]
        self.sigma, self.nu = self.unit * relative, 2.0 / (math.sin(angle) ** 2 + 1e-14)
        self.log_height = log_rising(0.5 * self.nu, 0.5) - math.log(self.sigma)
        excess = max(self.nu - 2.0, 1e-300)
        log_nu = math.log(excess * self.nu / abs(math.tan(angle))) - _NU_RATE * excess
        return math.log(relative / (1.0 + relative * relative)) + log_nu

    @inlined
    def log(self, y: float, factor: float, eta: float) -> float:
        precision = factor * (1.0 / (self.nu * self.sigma * self.sigma))
        return -0.5 * (self.nu + 1.0) * log1p(precision * (y - eta) * (y - eta))

    def constant(self, y: float, factor: float) -> float:
        return self.log_height + 0.5 * math.log(factor / (2.0 * math.pi))

    @inlined
    def score(self, y: float, factor: float, eta: float) -> float:
        error = y - eta
        return (self.nu + 1.0) * error / (self.nu * self.sigma**2 / factor + error * error)

    def information(self, y: float, factor: float, eta: float) -> float:
        return factor * (self.nu + 1.0) / ((self.nu + 3.0) * self.sigma**2)

    def prior_unit(self) -> float:
        return self.sigma * self.sigma

    def simulate(self, factor: float, eta: float, rng: np.random.Generator) -> float:
        return eta + self.sigma * rng.standard_t(self.nu) / math.sqrt(factor)

    def mean(self, eta: Floats, own: Draws) -> Floats:
        return eta

    def variance(self, eta: Floats, factor: Floats, own: Draws) -> Floats:
        return own["sigma"] ** 2 / (factor * np.maximum(1 - 2 / own["nu"], 1e-14))

    def start(self, y: Floats, offset: Floats) -> float:
        return float(np.median(y - offset))

    def named(self, parameters: Floats, intercept: Floats) -> Draws:
        sigma, nu = (
            self.unit * np.exp(parameters[..., 0]),
            2 / (np.sin(parameters[..., 1]) ** 2 + 1e-14),
        )
        return {"intercept": intercept, "sigma": sigma, "nu": nu}

    def unnamed(self, own: Draws) -> tuple[Floats, Floats]:
        both = np.log(own["sigma"] / self.unit), np.arcsin(np.sqrt(np.minimum(2 / own["nu"], 1)))
        return np.stack(both, axis=-1), np.zeros(own["nu"].shape)
