"""The joint sampler for designs with gaps in factors, products or powers."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.cells import update_cells
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.mixed.parameters import update_parameters
from missbma.inference.covariates.mixed.response import (
    Columns,
    build_row,
    design_columns,
    factorise,
)
from missbma.inference.covariates.mixed.state import (
    Covariates,
    Layout,
    Recorded,
    as_draws,
    empty_record,
    lay_out,
    new_covariates,
    record,
)
from missbma.inference.errors import Unsolvable
from missbma.inference.numerics.compiled import kernel, leaf_kernel
from missbma.inference.numerics.dependencies import has_full_rank
from missbma.inference.numerics.linalg import add_scaled, assign
from missbma.inference.search.space import SINGULAR, column_mask
from missbma.inference.selection.moves.conditional import project, update_regression
from missbma.inference.selection.moves.state import (
    Regression,
    Target,
    Workspace,
    new_regression,
    new_workspace,
)
from missbma.inference.selection.problem import Problem
from missbma.inference.selection.samplers.joint import JointSampler, update_mixture
from missbma.inference.selection.samplers.trace import (
    Trace,
    empty_trace,
    record_sweep,
    scattered_start,
)

_STARTS = 200


class Response(NamedTuple):
    """The regression's data: `y` of the rows with gaps, and the Gram matrix of the others."""

    columns: Columns
    y: Floats
    steady: Floats


class MixedState(NamedTuple):
    """A chain's state. `gram` is that of the completed design and y, and 0 before any sweep."""

    regression: Regression
    covariates: Covariates
    gram: Floats


@dataclass(frozen=True)
class MixedSampler:
    """A sampler for `Chains`. Rows without a response inform the covariates' model only."""

    problem: Problem
    model: MixedModel
    target: Target
    layout: Layout
    response: Response
    tune: int
    first_model: Ints | None = None

    @classmethod
    def of(
        cls, problem: Problem, search: int, tune: int, first_model: Ints | None = None
    ) -> "MixedSampler":
        """Prepare a problem for sampling."""
        data, model, count = problem.data, problem.mixed, problem.data.width - 1
        assert model is not None
        columns = design_columns(model, data.order[:count], data.center[:count], data.scale[:count])
        steady = data.table[np.ix_(data.responded & ~model.moving, np.r_[: data.width, -1])]
        response = Response(columns, data.table[model.moving, -1], steady.T @ steady)
        target = problem.target(search)
        return cls(problem, model, target, lay_out(model), response, tune, first_model)

    def start(self, rng: np.random.Generator) -> MixedState:
        """Return a chain's first state."""
        problem = self.problem
        gamma = self.first_model
        if gamma is None:
            gamma = scattered_start(problem.terms, rng)
        return MixedState(
            new_regression(self.target, gamma, problem.g or 2.0 * problem.data.n, self.tune),
            new_covariates(self.model, self.layout, self._regular_completion(rng)),
            np.zeros_like(self.response.steady),
        )

    def advance(
        self, state: MixedState, draws: int, thin: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Run `draws * thin` sweeps."""
        trace = empty_trace(draws, state.regression)
        recorded = empty_record(draws, self.layout, state.covariates)
        work = new_workspace(self.target)
        _run(self.target, self.layout, self.response, work, state, trace, recorded, thin, rng)
        return trace._asdict() | as_draws(self.model, recorded)

    def _regular_completion(self, rng: np.random.Generator) -> Floats:
        """Fill the gaps so that the columns which the chain must hold are independent."""
        data = self.problem.data
        held = np.arange(data.k0 - 1)
        if self.first_model is not None:
            free = np.flatnonzero(column_mask(self.problem.space, self.first_model))
            held = np.append(held, data.k0 - 1 + free)
        for attempt in range(_STARTS):
            base = self.model.filled(self.model.borrowed_cells(rng, evenly=attempt > 0))
            x = self.model.expand(base[data.responded])[:, data.order[held]]
            if has_full_rank(x / data.scale[held]):
                return base
        raise Unsolvable(
            "the columns of always=, or of the chosen model, stay collinear however the gaps are "
            "filled. Leave one of them out, or merge rare levels."
        )


def joint_sampler(
    problem: Problem, search: int, tune: int, first_model: Ints | None = None
) -> JointSampler | MixedSampler:
    """Return the sampler that suits a problem's gaps."""
    kind = JointSampler if problem.mixed is None else MixedSampler
    return kind.of(problem, search, tune, first_model)


@kernel
def _model_columns(target: Target, gamma: Ints) -> Ints:
    starts, count = target.space.starts, target.k0
    used = np.arange(target.k0 + starts[-1])
    for term in range(len(gamma)):
        if gamma[term]:
            for column in range(starts[term], starts[term + 1]):
                used[count] = target.k0 + column
                count += 1
    return used[:count]


@leaf_kernel
def _write_gram(response: Response, rows: Floats, every: Ints, x: Floats, gram: Floats) -> None:
    """Add the completed rows to the fixed Gram matrix of the others. `x` is room for one."""
    assign(gram, response.steady)
    for i in range(len(response.y)):
        if not math.isnan(response.y[i]):
            build_row(response.columns, every, rows[i], x)
            x[-1] = response.y[i]
            for j in range(len(x)):
                add_scaled(gram[j], x[j], x)


@leaf_kernel
def _bar_empty_columns(gram: Floats, k0: int, projected: Floats) -> None:
    """Give a negative pivot to a column of which the forced ones leave only rounding error."""
    project(gram, k0, projected)
    for j in range(k0, len(gram) - 1):
        if projected[j, j] < SINGULAR * gram[0, 0]:
            gram[j, j] -= gram[0, 0]


@kernel
def _run(
    target: Target,
    layout: Layout,
    response: Response,
    work: Workspace,
    state: MixedState,
    trace: Trace,
    recorded: Recorded,
    thin: int,
    rng: np.random.Generator,
) -> None:
    """Update the cells with the coefficients integrated out, and so draw those after them."""
    regression, covariates, gram = state.regression, state.covariates, state.gram
    every, x, no_covariance = np.arange(len(gram) - 1), np.zeros(len(gram)), np.zeros((0, 0))
    for draw in range(len(trace.sigma)):
        for _ in range(thin):
            update_parameters(layout, covariates, rng)
            # The first model may be singular until `update_regression` has seen it.
            if gram[0, 0]:
                used = _model_columns(target, regression.gamma)
                fits = factorise(gram, used, target.k0, regression.g[0], target.dof)
                update_cells(layout, covariates, response.columns, fits, response.y, rng)
            _write_gram(response, covariates.rows, every, x, gram)
            _bar_empty_columns(gram, target.k0, work.projected)
            update_regression(target, work, gram, no_covariance, regression, rng)
            update_mixture(target, work, regression, rng)
            record_sweep(trace, draw, thin, regression)
        record(recorded, draw, layout, covariates)
