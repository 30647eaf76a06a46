"""A family that a user wrote in NumPy. The compiled sampler calls back into it."""

import ctypes
import math
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.errors import Unsolvable
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.indirect import call_back
from missbma.inference.numerics.linalg import copy
from missbma.inference.numerics.structs import zeros
from missbma.inference.responses.families.likelihood import Sample
from missbma.inference.responses.laws.base import CONSTANTS, LOGS, SCORES, RowLaw
from missbma.inference.sweep import Draws

_BLOCK = 8192
_raised = threading.local()


class UsersFamily(Protocol):
    """The members of an `IndexFamily` that are needed here."""

    @property
    def name(self) -> str: ...
    def inverse_link(self, eta: Floats) -> Floats: ...
    def variance(self, mean: Floats) -> Floats: ...
    def log_density(self, y: Floats, eta: Floats) -> Floats: ...
    def row_derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]: ...
    def log_constant(self, sample: Sample) -> float: ...
    def start(self, sample: Sample) -> Floats: ...
    def simulate(self, eta: Floats, rng: np.random.Generator) -> Floats: ...


class CallbackLaw(RowLaw):
    """Rows go to the family `count` at a time, in `y` and `eta`, and come back in `answers`."""

    y: Floats
    eta: Floats
    answers: Floats
    binary: int
    address: int = 0
    request: int = 0
    count: int = 0

    is_concave = False
    widest = math.inf

    @classmethod
    def of(cls, family: UsersFamily, binary: bool) -> "CallbackLaw":
        """Wrap a family."""
        law = cls(np.zeros(0), binary=binary, **zeros(y=_BLOCK, eta=_BLOCK, answers=_BLOCK))
        callback = ctypes.CFUNCTYPE(ctypes.c_int)(partial(_answer, weakref.ref(law)))
        vars(law).update(family=family, callback=callback)
        law.address = ctypes.cast(callback, ctypes.c_void_p).value or 0
        return law

    def __reduce__(self) -> tuple[Any, ...]:
        return CallbackLaw.of, (self.family, bool(self.binary))

    @property
    def family(self) -> UsersFamily:
        """The user's."""
        return vars(self)["family"]

    @property
    def bounded(self) -> bool:
        return bool(self.binary)

    @property
    def simulates(self) -> bool:
        try:
            self.family.simulate(np.zeros(0), np.random.default_rng(0))
        except NotImplementedError:
            return bool(self.binary)
        return True

    @kernel
    def serve(
        self, request: int, y: Floats, factor: Floats, weight: Floats, eta: Floats, out: Floats
    ) -> float:
        total = 0.0
        for first in range(0, len(y) if request <= CONSTANTS else 0, _BLOCK):
            self.request, self.count = max(request, LOGS), min(len(y) - first, _BLOCK)
            copy(self.y[: self.count], y[first:])
            copy(self.eta[: self.count], eta[first:])
            if call_back(self.address):
                raise InterruptedError
            for i in range(self.count):
                total += weight[first + i] * self.answers[i]
                if request >= LOGS:
                    out[first + i] = weight[first + i] * self.answers[i]
        return total

    def simulate(self, factor: float, eta: float, rng: np.random.Generator) -> float:
        """Draw a binary response."""
        self.request, self.count, self.y[0], self.eta[0] = LOGS, 1, 1.0, eta
        if call_back(self.address):
            raise InterruptedError
        return 1.0 if rng.random() < math.exp(self.answers[0]) else 0.0

    def draw(
        self, parameters: Floats, factor: float, eta: Floats, rng: np.random.Generator
    ) -> Floats:
        if self.binary:
            return 1.0 * (rng.random(len(eta)) < self.family.inverse_link(eta))
        if not self.simulates:
            raise Unsolvable(
                f"this needs draws of the response, which the {self.family.name} family cannot "
                "make. Give it the method simulate(eta, rng), or ask for no new responses."
            )
        return np.asarray(self.family.simulate(eta, rng), float)

    def mean(self, eta: Floats, own: Draws) -> Floats:
        return self.family.inverse_link(eta)

    def variance(self, eta: Floats, factor: Floats, own: Draws) -> Floats:
        return self.family.variance(self.family.inverse_link(eta))

    def start(self, y: Floats, offset: Floats) -> float:
        """Take the best of the family's own start and a wide grid."""
        own = self.family.start(Sample(np.ones((len(y), 1)), y, offset))[0]
        steps = np.geomspace(1e-6, 1e6, 49)
        grid = np.concatenate([[own], steps, -steps])
        with np.errstate(all="ignore"):
            heights = np.array([_log_density(self, y, a + offset).sum() for a in grid])
        return float(grid[np.where(np.isfinite(heights), heights, -np.inf).argmax()])


def _answer(reference: Any) -> int:
    """Serve a law's request. An exception cannot cross compiled code, so it waits in `_raised`."""
    try:
        law = reference()
        family, y, eta = law.family, law.y[: law.count], law.eta[: law.count]
        with np.errstate(all="ignore"):
            if law.request == LOGS:
                values = np.fmax(_log_density(law, y, eta), -np.inf)
            elif law.request == CONSTANTS:
                rows = (Sample(np.ones((1, 1)), one) for one in y[:, None])
                values = np.array([family.log_constant(row) for row in rows])
            else:
                values = family.row_derivatives(y, eta)[law.request != SCORES]
                values = np.where(np.isfinite(values), values, 0.0)
        law.answers[: law.count] = values
    except BaseException as error:
        _raised.error = error
        return 1
    return 0


def _log_density(law: CallbackLaw, y: Floats, eta: Floats) -> Floats:
    """A binary family need not know that y can be a share of successes."""
    if not law.binary or ((y == 0) | (y == 1)).all():
        return law.family.log_density(y, eta)
    failure, success = (law.family.log_density(np.full(len(y), level), eta) for level in (0.0, 1.0))
    return np.where(y > 0, y * success, 0) + np.where(y < 1, (1 - y) * failure, 0)


@contextmanager
def passing_errors_on() -> Iterator[None]:
    """Raise again whatever a user's family raised under a kernel."""
    try:
        yield
    except InterruptedError as signal:
        raise vars(_raised).pop("error", signal) from None
