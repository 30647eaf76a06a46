"""Puts a regression's three parts together, to sample it or to replay draws made elsewhere."""

from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.normal_model import with_auxiliary
from missbma.inference.parts import CompletedTable, Covariates, NoGaps, Response
from missbma.inference.regression import Regression
from missbma.inference.responses.gaussian import coefficients
from missbma.inference.responses.gaussian.response import GaussianResponse
from missbma.inference.search.all_models import AllModels
from missbma.inference.search.jumps import Jumps
from missbma.inference.search.moves import Moves, correlated_neighbours
from missbma.inference.search.space import ModelSpace, column_mask
from missbma.inference.search.subset import Subset, scattered_start
from missbma.inference.sweep import Chain, Draws, Sweeps

AVERAGED = ("inclusion", "expected")
"""The records that are means over a draw's sweeps."""


class SearchPlan(NamedTuple):
    """How chains search: by `AllModels`, by `Moves`, or, as a plain `Subset`, not at all."""

    kind: type[Subset]
    space: ModelSpace
    neighbours: Floats
    tune: int = 0
    first_model: Ints | None = None

    @classmethod
    def of(cls, regression: Regression, kind: type[Subset], *further: Any) -> "SearchPlan":
        """Plan for a regression. Without a `first_model`, each chain picks its own."""
        data, space = regression.data, regression.space
        neighbours = correlated_neighbours(space, data.table[:, data.k0 : data.width])
        return cls(kind, space, neighbours, *further)

    def start(self, rng: np.random.Generator) -> Subset:
        """Return the search of a new chain."""
        if self.kind is AllModels:
            return AllModels.start(self.space, self.tune)
        gamma = self.first_model
        if gamma is None:
            gamma = scattered_start(self.space.terms, rng)
        if self.kind is Moves:
            return Moves.start(self.space, gamma, self.neighbours)
        return Subset.at(self.space, gamma)


def joint_sampler(regression: Regression, plan: SearchPlan, cells: bool = True) -> Sweeps:
    """Sample the model, its parameters and the gaps together, on the user's scale."""
    return Sweeps(partial(joint_chain, regression, plan, cells), partial(_for_user, regression))


def joint_chain(
    regression: Regression, plan: SearchPlan, cells: bool, rng: np.random.Generator
) -> Chain:
    """Start a chain of the joint sampler, which records the gaps only if `cells`."""
    covariates, search, jumps = start_with_gaps(regression, plan, cells, rng)
    response = GaussianResponse.of(regression, plan.kind is AllModels, covariates.table.places)
    return Chain(response, covariates, search, jumps)


def start_with_gaps(
    regression: Regression, plan: SearchPlan, cells: bool, rng: np.random.Generator
) -> tuple[Covariates, Subset, Jumps | None]:
    """Start all of a chain but its response."""
    data, forced = regression.data, regression.data.k0 - 1
    held = np.arange(forced)
    if plan.first_model is not None:
        held = np.append(held, forced + np.flatnonzero(column_mask(plan.space, plan.first_model)))
    search, model, jumps = plan.start(rng), regression.covariates, None
    if plan.first_model is None:
        jumps = Jumps.of(model.mostly_missing(data), plan.space, data.k0, plan.tune)
    return model.start(data, held, cells, rng), search, jumps


def search_sampler(response: Response, plan: SearchPlan) -> Sweeps:
    """Sample the model alone, for a response whose scores never change."""
    return Sweeps(partial(_search_chain, response, plan))


def _search_chain(response: Response, plan: SearchPlan, rng: np.random.Generator) -> Chain:
    return Chain(deepcopy(response), NoGaps.of(), plan.start(rng))


def replay(
    regression: Regression, kind: type[Subset], given: Draws, rng: np.random.Generator
) -> tuple[Draws, list[Subset]]:
    """Make one sweep at each draw of PyMC's, or of an imputer's, with the covariates held there.

    `given` holds `gamma`; `g` if it is random; `x_missing` and `y_missing` if those are drawn; and
    `x_cov` unless V = C/n. Returns all the draws, and each chain's search.
    """
    data, plan = regression.data, SearchPlan.of(regression, kind)
    moving = np.isnan(data.table[:, np.r_[: data.width, -1]]).any(axis=1) & data.fitted
    steady = data.regression_columns(data.responded & ~moving)
    steady, used = steady.T @ steady, np.ix_(moving, np.r_[: data.width, -1])
    places, covariance = np.flatnonzero(moving), np.eye(given.get("x_cov", np.zeros(0)).shape[-1])
    table = CompletedTable(np.zeros((len(places), len(steady))), places, steady.copy(), covariance)
    covariates, response = NoGaps(table), GaussianResponse.of(regression, kind is AllModels, places)
    searches, length = [plan.start(rng) for _ in given["gamma"]], given["gamma"].shape[1]

    def hold(chain: int, draw: int) -> None:
        searches[chain].gamma[:] = given["gamma"][chain, draw]
        if moving.any():
            whole = regression.covariates.completed(data, given["x_missing"][chain, draw])
            if data.draws_response:
                y = given["y_missing"][chain, draw]
                whole[~data.responded, -1] = (y - data.center[-1]) / data.scale[-1]
            table.rows[:] = rows = whole[used]
            table.cross_products[:] = steady + rows.T @ rows
        if "x_cov" in given:
            table.covariance[:] = data.covariance_from_user(given["x_cov"][chain, draw])
        if "g" in given:
            response.g = float(given["g"][chain, draw])

    runs = [
        Chain(response, covariates, search).run(length, 1, rng, partial(hold, chain))
        for chain, search in enumerate(searches)
    ]
    draws = {name: np.stack([run[name] for run in runs]) for name in runs[0]}
    # A sweep ends by redrawing g, but not under whatever a graph has added to its law.
    draws["g"] = given.get("g", draws["g"])
    others = {name: x for name, x in given.items() if name not in draws}
    named = coefficients.draws_for_user(regression, draws) | others
    return with_auxiliary(named) if "auxiliary_cov" in named else named, searches


def _for_user(regression: Regression, draws: Draws) -> Draws:
    named = coefficients.draws_for_user(regression, draws)
    return regression.covariates.draws_for_user(regression.data, named)
