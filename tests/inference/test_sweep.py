"""A new response and a new covariate model, each in one class, run under the sweep as it is."""

import copy
import itertools
import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.linalg import dot
from missbma.inference.numerics.structs import State
from missbma.inference.parts import CompletedTable, Covariates, NoGaps, Response, RowLikelihood
from missbma.inference.search.all_models import AllModels
from missbma.inference.search.moves import Moves
from missbma.inference.search.space import model_space
from missbma.inference.sweep import Chain

SPACE = model_space([1, 1, 1], np.log([0.4, 0.1, 0.2, 0.3]), 3, None, [[], [], [0, 1]])
MODELS = np.array([m for m in itertools.product([0, 1], repeat=3) if not m[2] or (m[0] and m[1])])
X = np.random.default_rng(0).integers(2, size=(12, 3)).astype(float)
COUNTS = np.random.default_rng(1).poisson(np.exp(0.5 * X[:, 0] + 0.5 * X[:, 2])).astype(float)


class Poisson(Response, RowLikelihood, State):
    """Counts whose log rate is half the sum of the included columns."""

    x: Floats
    y: Floats
    gamma: Ints
    places: Ints

    def condition(self, table):
        for i in range(len(table.places)):
            for j in range(3):
                self.x[table.places[i], j] = table.rows[i, j]

    def clear(self):
        self.gamma[0] = self.gamma[1] = self.gamma[2] = 0

    def add(self, term):
        self.gamma[term] = 1
        return True

    def remove(self, term):
        self.gamma[term] = 0

    def log_score(self):
        total = 0.0
        for row in range(len(self.y)):
            eta = 0.0
            for j in range(3):
                eta += 0.5 * self.x[row, j] * self.gamma[j]
            total += self.y[row] * eta - math.exp(eta)
        return total

    def write_coefficients(self, coefficients):
        for j in range(3):
            coefficients[j] = 0.5 * self.gamma[j]

    def row_likelihood(self, table, rng):
        return self

    def write_logs(self, first, eta, y, logs):
        for i in range(len(eta)):
            logs[i] = self.y[self.places[first + i]] * eta[i] - math.exp(eta[i])


class Coins(Covariates, State):
    """The first column of the rows with gaps is a fair coin."""

    table: CompletedTable
    beta: Floats
    eta: Floats
    logs: Floats

    def impute(self, response, rng):
        likelihood, rows = response.row_likelihood(self.table, rng), self.table.rows
        response.write_coefficients(self.beta)
        for coin in range(2):
            for i in range(len(rows)):
                rows[i, 0] = coin
                self.eta[i] = dot(self.beta, rows[i])
            likelihood.write_logs(0, self.eta, self.eta, self.logs[coin])
        for i in range(len(rows)):
            rows[i, 0] = rng.random() * (1 + math.exp(self.logs[0, i] - self.logs[1, i])) < 1


class InPython:
    """Hides a part from compiled code."""

    def __init__(self, part):
        self.part = part

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.part, name)


def exact_inclusion(gaps):
    weight = np.zeros(len(MODELS))
    for cells in itertools.product([0, 1], repeat=len(gaps)):
        x = X.copy()
        x[gaps, 0] = cells
        weight += stats.poisson(np.exp(0.5 * MODELS @ x.T)).pmf(COUNTS).prod(axis=1)
    return softmax(np.log(weight) + SPACE.log_size_weight[MODELS.sum(axis=1)]) @ MODELS


def chain(search, gaps):
    table = CompletedTable(X[gaps], np.array(gaps, int), np.zeros((0, 0)), np.zeros((0, 0)))
    response = Poisson(X.copy(), COUNTS, np.zeros(3, np.int8), table.places)
    coins = Coins(table, np.zeros(3), np.zeros(len(gaps)), np.zeros((2, len(gaps))))
    searches = {
        "all": AllModels.start(SPACE, 0),
        "moves": Moves.start(SPACE, np.ones(3), np.tile([0.2, 0.7, 1.0], (3, 1))),
    }
    return Chain(response, coins if gaps else NoGaps.of(), searches[search])


@pytest.mark.parametrize(
    ("search", "gaps"), [("all", [0, 3, 7]), ("moves", [0, 3, 7]), ("moves", [])]
)
def test_new_parts_give_the_posterior_summed_over_their_gaps(search, gaps):
    draws = chain(search, gaps).run(50, 2000, np.random.default_rng(2))["inclusion"]
    error = np.abs(draws.mean(axis=0) - exact_inclusion(gaps))
    assert (error < 4 * draws.std(axis=0) / np.sqrt(50)).all()


def test_a_part_in_python_gives_the_compiled_chain():
    compiled = chain("moves", [0, 3, 7])
    plain = copy.deepcopy(compiled)
    plain = plain._replace(response=InPython(plain.response))
    one, other = (c.run(30, 2, np.random.default_rng(3)) for c in (compiled, plain))
    np.testing.assert_array_equal(one["gamma"], other["gamma"])
    np.testing.assert_allclose(one["inclusion"], other["inclusion"], rtol=1e-9)
