"""Compiles every kernel now, by making a tiny fit of each kind."""

import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from missbma.inference.arrays import Floats, Ints
from missbma.inference.blocks.conjugate.lanes import log_linear, softmax
from missbma.inference.blocks.conjugate.lanes.thresholds import LogisticThresholds, NormalThresholds
from missbma.inference.blocks.conjugate.walks import LaneWalks, walk
from missbma.inference.numerics import simd
from missbma.inference.parts import NoResponse
from missbma.inference.responses.expanded.density import DensityResponse
from missbma.inference.responses.laws import independent_probit
from missbma.inference.search.all_models import AllModels
from missbma.inference.search.moves import Moves
from missbma.inference.search.space import model_space
from missbma.inference.search.subset import Subset
from missbma.inference.selection.sampler import replay
from missbma.models.comparison.errors import ErrorComparison
from missbma.models.comparison.formulas import ModelComparison
from missbma.models.comparison.noise import NormalNoise, StudentNoise
from missbma.models.families.index import Logit
from missbma.models.families.selectable import SELECTABLE
from missbma.models.imputation.impute import impute
from missbma.models.linear.bma import BMA
from missbma.models.linear.linear import LinearBMA
from missbma.models.linear.robust import RobustBMA

_SHORT: dict[str, Any] = {"draws": 50, "tune": 10, "chains": 1, "progressbar": False, "cores": 1}


class _UsersOwn(Logit):
    """Any subclass is called back, through kernels of its own."""


def compile_everything(report: Callable[[str], None]) -> None:
    """Fill the cache of compiled code, naming each kind of fit as it is done."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for kind in _fit_each_kind():
            report(kind)


def _fit_each_kind() -> Iterator[str]:
    rng = np.random.default_rng(0)
    complete = pd.DataFrame(rng.normal(size=(40, 3)), columns=["y", "a", "b"])
    complete["f"] = rng.choice(["u", "v", "w"], 40)
    numbers, levels = (complete.assign(**{c: complete[c].drop([0, 1])}) for c in ("a", "f"))
    new = complete.head(2).assign(a=[np.nan, 0.0], f=["u", None])
    for kind, table in {"no gaps": complete, "gaps in numbers": numbers, "factors": levels}.items():
        for search in ("enumerate", "mcmc"):
            fit = LinearBMA("y ~ .", table, prior="hyper-g").fit(search=search, **_SHORT)
        # These gaps reach all of prediction's kernels.
        fit.predict(new, estimator="map")
        yield f"selection and prediction, {kind}"
    for table, search in product((numbers, levels), ("enumerate", "mcmc")):
        LinearBMA("y ~ .", table.assign(b=table.b.head(15))).fit(search=search, **_SHORT)
    yield "mostly missing terms"
    for table in (numbers, numbers.assign(b=numbers.b.head(15))):
        for search in ("enumerate", "mcmc"):
            LinearBMA("y ~ .", table, shift={"a": 1}).fit(search=search, **_SHORT)
        BMA("Surv(y, event) ~ .", table.assign(y=table.y.abs(), event=1), shift={"a": 1}).fit(
            **_SHORT
        )
    independent_probit.log_probabilities(np.zeros(2))
    yield "shifts, and the multinomial probit"
    yield from _fit_each_family(complete, numbers, levels)
    for search in ("enumerate", "mcmc"):
        fit = RobustBMA("y ~ a + b", complete).fit(search=search, **_SHORT)
    yield "robust averaging"
    for moves in (AllModels, Moves, Subset):
        replay(fit.regression, moves, {"gamma": np.zeros((1, 1, 2))}, rng)
    _run_the_graphs_step(numbers, levels, rng)
    yield "PyMC's step, and summaries of its draws"
    formulas, errors = {"a": "y ~ a", "f": "y ~ f"}, {"normal": NormalNoise(), "t": StudentNoise(4)}
    for table in (numbers, levels):
        ModelComparison(formulas, table, prior="hyper-g").fit(**_SHORT)
        ErrorComparison("y ~ a + f", table, errors).fit(**_SHORT)
    yield "comparisons"
    impute(numbers, 2, method="normal", progressbar=False, cores=1)
    yield "imputation"
    _integrate_each_kernel(rng)
    yield "the conjugate prior"


def _fit_each_family(*tables: pd.DataFrame) -> Iterator[str]:
    """One sampler serves all families, so each needs only its own law compiled."""
    counted = [table.assign(y=np.arange(len(table)) % 3, event=1) for table in tables]
    for table in (*counted, *(table.assign(b=table.b.head(15)) for table in counted[1:])):
        BMA("Surv(y, event) ~ .", table).fit(**_SHORT)
    for name, search in (("poisson", "mcmc"), ("logit", "enumerate")):
        table = counted[0].assign(y=counted[0].y % 2)
        BMA("y ~ a + b", table, family=name, prior="bic").fit(search=search, **_SHORT)
    for family in (*SELECTABLE.values(), _UsersOwn()):
        if family.name not in ("gaussian", "cox"):
            y = (1 + counted[0].y % 2 if family.response == "binary" else 1 + counted[0].y).drop(5)
            model = BMA("y ~ a", tables[1].assign(y=y), family=family, auxiliary=["b"])
            fit = model.fit(**_SHORT)
            fit.predict(fit.design.frame.head(3), kind="response")
            fit.log_predictive_score(fit.design.frame.head(3))
    yield "other families"


def _integrate_each_kernel(rng: np.random.Generator) -> None:
    x, offset, counts, point = np.ones((2, 1)), np.zeros(2), np.ones((2, 2)), np.zeros((1, 1))
    for lanes in (
        softmax.of_levels(x, offset, counts),
        log_linear.poisson(x, offset, counts[0], 1.0),
        log_linear.negative_binomial(x, offset, counts[0], 1.0, 1.0),
        LogisticThresholds.of_counts(x, offset, counts, 0),
        NormalThresholds.of_counts(x, offset, counts, 0),
    ):
        lanes.log(point)
        lanes.mirrored(point[0], point)
        walk(LaneWalks.of(lanes, np.zeros((simd.WIDTH, 1))), np.eye(1), 1.0, False, rng)


class _StandardNormal:
    """A density for the step's search."""

    def log(self, gamma: Ints, point: Floats) -> float:
        return self.likelihood(point)[0]

    def likelihood(self, point: Floats) -> tuple[float, Floats]:
        return -point @ point / 2, -point

    def precision(self) -> Floats:
        return np.eye(1)


def _run_the_graphs_step(numbers: pd.DataFrame, levels: pd.DataFrame, rng: Any) -> None:
    """Call what `SelectionStep` does, without loading PyMC."""
    for formula, table in (("y ~ a", numbers), ("y ~ f", levels)):
        regression = LinearBMA(formula, table)._specification.regression
        core = regression.covariates.start(regression.data, np.arange(0), True, rng)
        core.set_parameters([np.eye(*x.shape) for x in core.parameters()], rng)
        core.propose(True, rng)
        core.set_cells(core.cells())
        core.draw_parameters(NoResponse.of(), rng)
    search = Moves.start(model_space([1], np.zeros(2), 1), np.zeros(1, int), np.ones((1, 1)))
    DensityResponse(search, _StandardNormal(), 0, np.zeros(1)).update(np.zeros(1), True, rng)
