"""What a family tells the samplers about a row, and how they call it.

A row has a response y, a linear predictor eta, a `weight` that multiplies its log density, and a
`factor`: its relative precision or its exposure, in the families that have one.
"""

import math
from typing import Any, ClassVar

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import inlined, kernel
from missbma.inference.numerics.indirect import address_of, call_method
from missbma.inference.numerics.structs import State
from missbma.inference.sweep import Draws

TOTAL, LOGS, SCORES, INFORMATION, CONSTANTS, PREPARE, PRIOR_UNIT = range(7)
"""The requests that `RowLaw.serve` answers."""
Y, FACTOR, WEIGHT, ETA, SCORE, CURVATURE, ROOM = range(7)
"""The columns of the table that `RowLaw.expand` reads and writes."""


class RowLaw(State):
    """A family. Its own `parameters`, such as a dispersion, range over the real line.

    A subclass writes `log`, `score`, `information`, `simulate`, `mean` and `variance`. The first
    four are compiled, as are `prepare`, `constant` and `prior_unit`.
    """

    parameters: Floats

    names: ClassVar[tuple[str, ...]] = ()
    """Of the draws of its own parameters."""
    weights_are_precisions: ClassVar[bool] = False
    """Whether a user's weights are the rows' `factor`, and not their `weight`."""
    may_separate: ClassVar[bool] = True
    """Whether a likelihood can keep rising as a coefficient goes to infinity."""
    is_concave: ClassVar[bool] = True
    """Whether `log` is known to be concave, so that every start leads to the same estimates."""
    expands: ClassVar[bool] = False
    """Whether it writes `expand`."""
    widest: ClassVar[float] = 1.5
    """A change in eta over which the log density is nearly quadratic, wherever it starts."""

    @property
    def bounded(self) -> bool:
        """Whether the mean is a probability, or made of such."""
        return False

    @property
    def simulates(self) -> bool:
        """Whether `draw` works."""
        return True

    def prepare(self) -> float:
        """Take note of new parameters, and return their log prior density."""
        return 0.0

    def log(self, y: float, factor: float, eta: float) -> float:
        """Return the part of the log density that involves eta."""
        raise NotImplementedError

    def constant(self, y: float, factor: float) -> float:
        """Return the rest of the log density."""
        return 0.0

    def score(self, y: float, factor: float, eta: float) -> float:
        """Return the derivative of `log`."""
        raise NotImplementedError

    def information(self, y: float, factor: float, eta: float) -> float:
        """Return minus its second derivative, or the expectation of that. It must be positive."""
        raise NotImplementedError

    def expand(self, rows: Floats) -> float:
        """Write the weighted `score` and `information`, and return the weighted sum of `log`.

        A law without parameters may offer this kernel, if the three share most of their work.
        `rows` is a table as in `numerics.columns`.
        """
        raise NotImplementedError

    def prior_unit(self) -> float:
        """Return the slopes' prior scale c if the first parameter is half its log; otherwise 0."""
        return 0.0

    def simulate(self, factor: float, eta: float, rng: np.random.Generator) -> float:
        """Draw a response."""
        raise NotImplementedError

    def mean(self, eta: Floats, own: Draws) -> Floats:
        """Return the expected response. `own` holds named draws that broadcast against eta."""
        raise NotImplementedError

    def variance(self, eta: Floats, factor: Floats, own: Draws) -> Floats:
        """Return the response's variance."""
        raise NotImplementedError

    def start(self, y: Floats, offset: Floats) -> float:
        """Return an intercept at which to start."""
        return -float(offset.mean())

    def named(self, parameters: Floats, intercept: Floats) -> Draws:
        """Turn draws of the parameters and the intercept into those that a user reads."""
        return {"intercept": intercept}

    def unnamed(self, own: Draws) -> tuple[Floats, Floats]:
        """Undo `named`: return the parameters, and what they add to the named intercept."""
        shape = own["intercept"].shape
        return np.zeros((*shape, 0)), np.zeros(shape)

    def draw(
        self, parameters: Floats, factor: float, eta: Floats, rng: np.random.Generator
    ) -> Floats:
        """Draw a response for each row of `parameters` and entry of eta."""
        y = np.array(eta, float)
        self._draw(np.ascontiguousarray(parameters), float(factor), y, rng)
        return y

    def by_row(
        self, request: int, y: Floats, factor: Floats, weight: Floats, eta: Floats
    ) -> Floats:
        """Answer one of the requests that have a value for each row."""
        values = np.zeros(len(y))
        self.serve(request, y, factor, weight, eta, values)
        return values

    def set(self, parameters: Floats) -> float:
        """Change the parameters, and return their log prior density."""
        self.parameters[:] = parameters
        return self.ask(PREPARE)

    def ask(self, request: int) -> float:
        """Answer one of the requests that involve no row."""
        return self.serve(request, *[np.zeros(0)] * 5)

    @kernel
    def serve(
        self, request: int, y: Floats, factor: Floats, weight: Floats, eta: Floats, out: Floats
    ) -> float:
        """Return the weighted sum of `log`; or write weighted values by row; or return one."""
        total = 0.0
        if request == TOTAL:
            for i in range(len(y)):
                total += weight[i] * self.log(y[i], factor[i], eta[i])
        elif request == LOGS:
            for i in range(len(y)):
                out[i] = weight[i] * self.log(y[i], factor[i], eta[i])
        elif request == SCORES:
            for i in range(len(y)):
                out[i] = weight[i] * self.score(y[i], factor[i], eta[i])
        elif request == INFORMATION:
            for i in range(len(y)):
                out[i] = weight[i] * self.information(y[i], factor[i], eta[i])
        elif request == CONSTANTS:
            for i in range(len(y)):
                out[i] = weight[i] * self.constant(y[i], factor[i])
                total += out[i]
        else:
            total = self.prepare() if request == PREPARE else self.prior_unit()
        return total

    @kernel
    def simulate_one(self, factor: float, eta: float, rng: np.random.Generator) -> float:
        """Draw a response, for callers that know only this kernel's address."""
        return float(self.simulate(factor, eta, rng))

    @kernel
    def _draw(self, parameters: Floats, factor: float, y: Floats, rng: np.random.Generator) -> None:
        for draw in range(len(y)):
            for j in range(len(self.parameters)):
                self.parameters[j] = parameters[draw, j]
            self.prepare()
            y[draw] = self.simulate(factor, y[draw], rng)


class AnyLaw(State):
    """A `RowLaw` known by its address, so that one compiled sampler serves every family."""

    parameters: Floats
    owner: int
    serving: int
    simulating: int
    expanding: int

    @classmethod
    def of(cls, law: RowLaw, simulates: bool = False, expands: bool = False) -> "AnyLaw":
        """Share the law's parameters. `simulate` and `expand` work only if asked for."""
        serving = address_of(type(law).serve, law, TOTAL, *[np.zeros(0)] * 5)
        example = law, 1.0, 0.0, np.random.default_rng(0)
        simulating = address_of(type(law).simulate_one, *example) if simulates else 0
        expanding = address_of(type(law).expand, law, np.zeros((0, 0))) if expands else 0
        known = cls(law.parameters, law._address, serving, simulating, expanding)
        vars(known)["law"] = law
        return known

    def __reduce__(self) -> tuple[Any, ...]:
        return AnyLaw.of, (vars(self)["law"], bool(self.simulating), bool(self.expanding))

    def serve(
        self, request: int, y: Floats, factor: Floats, weight: Floats, eta: Floats, out: Floats
    ) -> float:
        """As in `RowLaw`."""
        return call_method(self.serving, self.owner, (request, y, factor, weight, eta, out))

    def expand(self, rows: Floats) -> float:
        """As in `RowLaw`."""
        return call_method(self.expanding, self.owner, (rows,))

    def ask(self, request: int) -> float:
        """As in `RowLaw`."""
        none = self.parameters
        return self.serve(request, none, none, none, none, none)

    def simulate(self, factor: float, eta: float, rng: np.random.Generator) -> float:
        """As in `RowLaw`."""
        return call_method(self.simulating, self.owner, (factor, eta, rng))


@inlined
def log_rising(x: float, steps: float) -> float:
    """Return log(gamma(x + steps) / (gamma(x) x^steps)), accurately even for a huge x."""
    if x < 200.0:
        return math.lgamma(x + steps) - math.lgamma(x) - steps * math.log(x)
    end = x + steps
    series = (1.0 / end - 1.0 / x) / 12.0 - (1.0 / end**3 - 1.0 / x**3) / 360.0
    return (end - 0.5) * math.log1p(steps / x) - steps + series
