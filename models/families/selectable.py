"""The families that selection takes, and the compiled law of each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError, choose
from missbma.inference.arrays import Bools, Floats
from missbma.inference.responses.laws.base import RowLaw
from missbma.inference.responses.laws.binary import LogitLaw, ProbitLaw
from missbma.inference.responses.laws.callback import CallbackLaw
from missbma.inference.responses.laws.continuous import GammaLaw, StudentLaw
from missbma.inference.responses.laws.counts import NegativeBinomialLaw, PoissonLaw
from missbma.inference.responses.laws.ordered import OrderedLaw, OrderedLogitLaw, OrderedProbitLaw
from missbma.models.families.base import IndexFamily
from missbma.models.families.names import FAMILIES, as_family


@dataclass(frozen=True)
class Student:
    """Errors from a t distribution, whose scale and degrees of freedom are learnt."""

    name: ClassVar = "student"
    response: ClassVar = "numeric"
    support: ClassVar = "numbers"
    thresholds: ClassVar = False

    def allows(self, y: Floats) -> Bools:
        """Accept any number."""
        return np.isfinite(y)


@dataclass(frozen=True)
class Cox:
    """Proportional hazards, for times that may be censored."""

    name: ClassVar = "cox"
    response: ClassVar = "numeric"
    support: ClassVar = "times from 0"
    thresholds: ClassVar = False

    def allows(self, y: Floats) -> Bools:
        """Accept times."""
        return y >= 0


def _ordered(kind: type[OrderedLaw], design: Design) -> RowLaw:
    levels, seen = design.spec.outcomes[0].levels or (), design.responded
    counts = np.bincount(design.y[seen].astype(int), design.weights()[seen], len(levels))
    numbers = not any(isinstance(level, str) for level in levels) and list(levels) == sorted(levels)
    return kind.of(counts, np.array(levels, float) if numbers else np.arange(1.0, len(levels) + 1))


def _student(design: Design) -> RowLaw:
    errors = (design.y - design.offset)[design.responded]
    distances = np.abs(errors - np.median(errors))
    return StudentLaw(np.array([0.0, 0.5]), 1.5 * (np.median(distances) or distances.mean()))


def _gamma(design: Design) -> RowLaw:
    logs = (np.log(design.y) - design.offset)[design.responded]
    return GammaLaw(-np.log([logs.std() ** 2 / (1 + logs.std()) + 1e-12]))


_LAWS: dict[str, Callable[[Design], RowLaw]] = {
    "student": _student,
    "logit": lambda _: LogitLaw(np.zeros(0)),
    "probit": lambda _: ProbitLaw(np.zeros(0)),
    "poisson": lambda _: PoissonLaw(np.zeros(0)),
    "negative-binomial": lambda _: NegativeBinomialLaw(np.full(1, 0.7)),
    "gamma": _gamma,
    "ordered-logit": lambda design: _ordered(OrderedLogitLaw, design),
    "ordered-probit": lambda design: _ordered(OrderedProbitLaw, design),
    "cox": lambda _: PoissonLaw(np.zeros(0)),
}
_OWN = {"student": Student(), "cox": Cox()}
SELECTABLE: dict[str, Any] = {name: (FAMILIES | _OWN)[name] for name in ("gaussian", *_LAWS)}
RATIOS = {"logit": "odds", "ordered-logit": "odds", "cox": "hazard", "gamma": "mean"}
RATIOS |= dict.fromkeys(("poisson", "negative-binomial"), "rate")


def as_selectable(family: Any) -> Any:
    """Take a family by name or as an object."""
    if isinstance(family, str) and family not in (*FAMILIES, "binomial", "bernoulli", "logistic"):
        return choose("family", family, SELECTABLE)
    if not isinstance(family, Student | Cox):
        family = as_family(family)
    if not (is_built_in(family) or isinstance(family, IndexFamily)):
        raise DataError(
            f"BMA needs a family with one linear predictor, which {family.name} is not. Choose "
            f"from {', '.join(SELECTABLE)}, or subclass IndexFamily. BlockBAML and GLM take others."
        )
    return family


def is_built_in(family: Any) -> bool:
    """Tell whether a family is one of ours. Only its exact type counts."""
    return type(family) is type(SELECTABLE.get(family.name))


def is_gaussian(family: Any) -> bool:
    """Tell whether the closed forms of the linear model apply."""
    return is_built_in(family) and family.name == "gaussian"


def row_law(family: Any, design: Design) -> RowLaw:
    """Return a family's law, with its parameters at a rough guess."""
    if is_built_in(family):
        return _LAWS[family.name](design)
    return CallbackLaw.of(family, family.response == "binary")
