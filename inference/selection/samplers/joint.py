"""The compiled Gibbs sampler of the model, its parameters and the missing cells together."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.normal.augmentation import Recorded, empty_record, record
from missbma.inference.covariates.normal.cells import Gaps, draw_cells, find_gaps
from missbma.inference.covariates.normal.parameters import (
    Normal,
    Tilt,
    draw_normal,
    standard_normal,
    write_form,
)
from missbma.inference.numerics.compiled import kernel, leaf_kernel
from missbma.inference.priors.g_density import update_g
from missbma.inference.selection.moves.conditional import update_regression
from missbma.inference.selection.moves.state import (
    Regression,
    Target,
    Workspace,
    new_regression,
    new_workspace,
)
from missbma.inference.selection.problem import Problem
from missbma.inference.selection.samplers.trace import (
    Trace,
    empty_trace,
    record_sweep,
    scattered_start,
)


class JointState(NamedTuple):
    """A chain's state. The missing cells are not in it, because a sweep begins by drawing them."""

    regression: Regression
    normal: Normal


@dataclass(frozen=True)
class JointSampler:
    """A sampler for `Chains`. A missing response is one more missing cell."""

    target: Target
    gaps: Gaps
    covariate_prior: int
    cell_order: Ints
    first_g: float
    tune: int
    first_model: Ints | None = None

    @classmethod
    def of(
        cls, problem: Problem, search: int, tune: int, first_model: Ints | None = None
    ) -> "JointSampler":
        """Prepare a problem for sampling."""
        data = problem.data
        gaps = find_gaps(data.table, group=(~data.responded).astype(int))
        rows, columns = data.covariate_gaps
        place = gaps.cell_row * data.table.shape[1] + gaps.cell_column
        by_place = np.argsort(place)
        cell_order = by_place[
            np.searchsorted(place[by_place], rows * data.table.shape[1] + columns)
        ]
        g = problem.g or 2.0 * data.n
        return cls(
            problem.target(search), gaps, problem.covariate_prior, cell_order, g, tune, first_model
        )

    def start(self, rng: np.random.Generator) -> JointState:
        """Return a chain's first state."""
        terms = len(self.target.space.log_term_weight)
        gamma = scattered_start(terms, rng) if self.first_model is None else self.first_model
        regression = new_regression(self.target, gamma, self.first_g, self.tune)
        return JointState(regression, standard_normal(self.gaps.rows.shape[1] - 2))

    def advance(
        self, state: JointState, draws: int, thin: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Run `draws * thin` sweeps."""
        trace = empty_trace(draws, state.regression)
        recorded = empty_record(draws, len(self.cell_order), len(state.normal.mean))
        work = new_workspace(self.target)
        _run(
            self.target, self.gaps, self.covariate_prior, self.cell_order,
            work, state, trace, recorded, thin, rng,
        )  # fmt: skip
        return trace._asdict() | recorded._asdict()


@leaf_kernel
def _write_joint_form(state: JointState, form: Floats) -> None:
    """Add ((y - intercept - x'beta) / sigma)^2 to the covariates' quadratic form."""
    coefficients, precision = state.regression.coefficients, state.regression.sigma[0] ** -2
    for i in range(len(form)):
        form[i, -1] = form[-1, i] = 0.0
    write_form(state.normal, form)
    form[0, 0], form[-1, -1] = 0.0, precision
    for i in range(len(coefficients)):
        form[i, -1] = form[-1, i] = -coefficients[i] * precision
        for j in range(len(coefficients)):
            form[i, j] += coefficients[i] * coefficients[j] * precision


@leaf_kernel
def _prior_quadratic(k0: int, work: Workspace, regression: Regression) -> float:
    """Return beta' V beta / (g' sigma^2), from the factor of V/g'."""
    total = 0.0
    for j in range(work.counts[0]):
        entry = 0.0
        for i in range(j, work.counts[0]):
            entry += work.lower[1, i, j] * regression.coefficients[k0 + work.columns[i]]
        total += entry * entry
    return total / regression.sigma[0] ** 2


@kernel
def update_mixture(
    target: Target, work: Workspace, regression: Regression, rng: np.random.Generator
) -> None:
    """Draw g given the coefficients, if it is random."""
    if len(target.g_density.lower):
        g = regression.g[0]
        scale = 0.5 * g * _prior_quadratic(target.k0, work, regression)
        regression.g[0] = update_g(target.g_density, work.counts[0], scale, g, rng)


@kernel
def _tilt(k0: int, n: float, size: int, work: Workspace, regression: Regression) -> Tilt:
    """Order the covariates as forced, included, others; and weigh by beta / (sigma sqrt(g'))."""
    given, k = k0 - 1, work.counts[0]
    order, weights = np.zeros(size, np.int64), np.zeros(k)
    placed = np.zeros(size, np.int64)
    for i in range(k):
        order[given + i] = given + work.columns[i]
        placed[given + work.columns[i]] = 1
        beta = regression.coefficients[k0 + work.columns[i]]
        weights[i] = beta * math.sqrt(n / regression.g[0]) / regression.sigma[0]
    position = given + k
    for column in range(size):
        if column < given:
            order[column] = column
        elif not placed[column]:
            order[position] = column
            position += 1
    return Tilt(order, given, weights, 0.0)


@kernel
def _run(
    target: Target,
    gaps: Gaps,
    covariate_prior: int,
    cell_order: Ints,
    work: Workspace,
    state: JointState,
    trace: Trace,
    recorded: Recorded,
    thin: int,
    rng: np.random.Generator,
) -> None:
    regression, normal = state.regression, state.normal
    size = len(normal.mean)
    cells, form = np.zeros(len(gaps.cell_row)), np.zeros((size + 2, size + 2))
    for draw in range(len(trace.sigma)):
        for _ in range(thin):
            _write_joint_form(state, form)
            grams = draw_cells(gaps, form, cells, rng)
            update_regression(target, work, grams[0], normal.covariance, regression, rng)
            update_mixture(target, work, regression, rng)
            tilt = _tilt(target.k0, grams[0, 0, 0], size, work, regression)
            draw_normal(grams, covariate_prior, tilt, normal, rng)
            record_sweep(trace, draw, thin, regression)
        record(recorded, draw, normal, cells, cell_order)
