"""The Gaussian response on complete data, where g integrates out with the other parameters.

A subset's Bayes factor then depends only on its number of columns k and on r = 1 - R^2, and is
read from a table. So a chain moves over subsets alone, and parameters are drawn afterwards.

References
----------
Liang, Paulo, Molina, Clyde and Berger (2008), Mixtures of g priors for Bayesian variable selection.
"""

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.structs import State
from missbma.inference.numerics.subset_cholesky import SubsetCholesky
from missbma.inference.parts import Response
from missbma.inference.priors.g_density import draw_g
from missbma.inference.priors.scores import ScoreTable, log_bf, lookup
from missbma.inference.regression import Regression
from missbma.inference.responses.gaussian.coefficients import CoefficientPosterior, GaussianTrace
from missbma.inference.search.space import column_mask
from missbma.inference.sweep import Draws


class CompleteGaussian(Response, State):
    """Scores subsets from a factor of C. Term t owns the columns from `starts[t]` on."""

    starts: Ints
    factor: SubsetCholesky
    scores: ScoreTable

    @classmethod
    def of(cls, regression: Regression) -> "CompleteGaussian":
        """Start with no term."""
        return cls(regression.space.starts, _factor(regression), regression.scores)

    def clear(self) -> None:
        self.factor.size = 0

    def add(self, term: int) -> bool:
        return self.factor.append(self.starts[term], self.starts[term + 1])

    def remove(self, term: int) -> None:
        self.factor.delete(self.starts[term], self.starts[term + 1])

    def log_score(self) -> float:
        return log_bf(self.scores, self.factor.size, self.factor.residual())


def least_squares(regression: Regression, models: Bools | Ints) -> tuple[Ints, Floats]:
    """Return k and r = 1 - R^2 for each row of `models`."""
    k, r = np.zeros(len(models), np.int64), np.zeros(len(models))
    _measure(_factor(regression), _columns(regression, models), k, r)
    return k, r


def draw_parameters(regression: Regression, gamma: Bools | Ints, rng: np.random.Generator) -> Draws:
    """Draw a `GaussianTrace` for the models `gamma`, shaped (chain, draw, term)."""
    data, models = regression.data, np.concatenate(gamma)
    k, r = least_squares(regression, models)
    trace = GaussianTrace.empty(len(models), data.width)
    if regression.has_random_g:
        trace.g[:] = draw_g(regression.g_density, float(regression.dof), k, r, rng)
        shrinkage = trace.g / (1 + trace.g)
    else:
        rest = lookup(regression.scores, k, r)[1]
        with np.errstate(divide="ignore"):
            shrinkage, trace.g[:] = 1 - rest, (1 - rest) / rest
    columns, dof = _columns(regression, models), regression.scores.dof[k]
    _draw(
        CoefficientPosterior.of(data),
        data.gram,
        _factor(regression),
        columns,
        dof,
        shrinkage,
        trace,
        rng,
    )
    return {name: x.reshape(gamma.shape[:2] + x.shape[1:]) for name, x in trace.as_dict().items()}


def _factor(regression: Regression) -> SubsetCholesky:
    space = regression.space
    return SubsetCholesky.of(regression.data.free_gram, space.max_columns + 1, space.singular)


def _columns(regression: Regression, models: Bools | Ints) -> Bools:
    return np.ascontiguousarray(column_mask(regression.space, models))


@kernel
def _choose(factor: SubsetCholesky, chosen: Bools) -> None:
    factor.size = 0
    for column in range(len(chosen)):
        if chosen[column] and factor.size < len(factor.columns):
            factor.append(column, column + 1)


@kernel
def _measure(factor: SubsetCholesky, models: Bools, k: Ints, r: Floats) -> None:
    for i in range(len(models)):
        _choose(factor, models[i])
        k[i], r[i] = factor.size, factor.residual()


@kernel
def _draw(
    posterior: CoefficientPosterior,
    cross_products: Floats,
    factor: SubsetCholesky,
    models: Bools,
    dof: Floats,
    shrinkage: Floats,
    trace: GaussianTrace,
    rng: np.random.Generator,
) -> None:
    posterior.project(cross_products)
    for i in range(len(models)):
        _choose(factor, models[i])
        posterior.draw(factor, dof[i], shrinkage[i], rng)
        posterior.record(trace, i, 1.0)
