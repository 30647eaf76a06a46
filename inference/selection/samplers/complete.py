"""Complete data: a chain over models, and parameters drawn given models."""

from dataclasses import dataclass

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.priors.g_density import draw_g
from missbma.inference.priors.scores import lookup
from missbma.inference.selection.moves.conditional import draw_coefficients, project
from missbma.inference.selection.moves.factor import residual
from missbma.inference.selection.moves.state import (
    ONE_MODEL,
    Regression,
    Target,
    Workspace,
    new_regression,
    new_workspace,
)
from missbma.inference.selection.moves.termwise import load_model, sweep_terms
from missbma.inference.selection.problem import Problem
from missbma.inference.selection.samplers.trace import (
    Trace,
    empty_trace,
    record_sweep,
    scattered_start,
)


@dataclass(frozen=True)
class ModelSearch:
    """A sampler for `Chains`, with g and every other parameter integrated out."""

    target: Target
    gram: Floats

    def start(self, rng: np.random.Generator) -> Regression:
        """Return a chain's first state."""
        terms = len(self.target.space.log_term_weight)
        return new_regression(self.target, scattered_start(terms, rng), 1.0)

    def advance(
        self, state: Regression, draws: int, thin: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Run `draws * thin` sweeps."""
        trace = empty_trace(draws, state)
        _search(self.target, new_workspace(self.target, self.gram), state, trace, thin, rng)
        return {"inclusion": trace.inclusion, "gamma": trace.gamma}  # type: ignore[dict-item]


def least_squares(problem: Problem, gamma: Bools | Ints) -> tuple[Ints, Floats]:
    """Return k and r = 1 - R^2 for each row of `gamma`."""
    target = problem.target(ONE_MODEL)
    k, r = np.zeros(len(gamma), np.int64), np.zeros(len(gamma))
    _measure(target, new_workspace(target, problem.data.free_gram), gamma.astype(np.int8), k, r)
    return k, r


def draw_parameters(
    problem: Problem, gamma: Bools | Ints, rng: np.random.Generator
) -> dict[str, Floats]:
    """Draw g, sigma and the coefficients for each model of `gamma`, shaped (chain, draw, term)."""
    models = gamma.reshape(gamma.shape[0] * gamma.shape[1], -1).astype(np.int8)
    k, r = least_squares(problem, models)
    if problem.has_random_g:
        g = draw_g(problem.g_density, float(problem.dof), k, r, rng)
        shrinkage = g / (1 + g)
    else:
        rest = lookup(problem.scores, k, r)[1]
        with np.errstate(divide="ignore"):
            shrinkage, g = 1 - rest, (1 - rest) / rest
    target = problem.target(ONE_MODEL)
    work = new_workspace(target, problem.data.free_gram)
    project(problem.data.gram, target.k0, work.projected)
    regression = new_regression(target, models[0], 1.0)
    trace = empty_trace(len(models), regression)
    _draw(target, work, regression, models, shrinkage, trace, rng)
    draws = trace._asdict() | {"g": g}
    del draws["inclusion"]
    return {name: x.reshape(gamma.shape[:2] + x.shape[1:]) for name, x in draws.items()}


@kernel
def _search(
    target: Target,
    work: Workspace,
    regression: Regression,
    trace: Trace,
    thin: int,
    rng: np.random.Generator,
) -> None:
    for draw in range(len(trace.sigma)):
        for _ in range(thin):
            sweep_terms(target, work, regression, rng)
            record_sweep(trace, draw, thin, regression)


@kernel
def _measure(target: Target, work: Workspace, models: Ints, k: Ints, r: Floats) -> None:
    for i in range(len(models)):
        load_model(target.space, work, models[i])
        k[i], r[i] = work.counts[0], residual(work, work.counts[0])


@kernel
def _draw(
    target: Target,
    work: Workspace,
    regression: Regression,
    models: Ints,
    shrinkage: Floats,
    trace: Trace,
    rng: np.random.Generator,
) -> None:
    for i in range(len(models)):
        for term in range(models.shape[1]):
            regression.gamma[term] = models[i, term]
        load_model(target.space, work, regression.gamma)
        dof = target.scores.dof[work.counts[0]]
        draw_coefficients(target.k0, dof, shrinkage[i], work, regression, rng)
        record_sweep(trace, i, np.int64(1), regression)  # type: ignore[arg-type]
