"""What the regressions of a graph say to the model of their covariates."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.linalg import solve_triangular

from missbma.inference.arrays import Bools, Floats
from missbma.inference.parts import SlopePrior
from missbma.inference.search.space import column_mask
from missbma.models.graphs.model_prior import columns_of
from missbma.models.graphs.roles import Indicators, in_graph
from missbma.models.graphs.slopes import log_g_prior
from missbma.models.graphs.step.density import AtPoint, GraphDensity, Point


class Explicit:
    """A regression whose slopes are variables of the graph.

    Attributes
    ----------
    slopes, prior_term
        The names of the slopes in a point, and of the one term that reads their covariance.
    terms, inputs
        Terms that replace the graph's while the covariates move, and the new inputs that they read.
    """

    def __init__(self, density: GraphDensity, role: Indicators) -> None:
        assert role.slopes is not None
        self.role = role
        self.slopes = self.prior_term = role.name("slab")
        self.terms: dict[str, Any] = {}
        self.inputs: list[Any] = []
        gamma, slab = (density.graph[role.name(name)] for name in ("gamma", "slab"))
        sd = pt.sqrt(role.slopes.g_prime) * role.slopes.scale
        self.at = AtPoint(density, in_graph(density.graph, [gamma, slab / sd]))

    def hold(self, point: Point, rng: np.random.Generator) -> SlopePrior:
        """Add any `inputs` to the point, and return the slopes' prior as a function of V."""
        gamma, weights = self.at(point)
        return self._slope_prior(column_mask(self.role.space, gamma), weights)

    def _slope_prior(self, mask: Bools, weights: Floats) -> SlopePrior:
        """`weights` are by column of the regression, forced ones first."""
        k, matrix = self.role.data.k0 - 1, self.role.to_imputed
        matrix = np.eye(len(weights)) if matrix is None else matrix
        forced, held = matrix[:, :k].any(axis=1), k + np.flatnonzero(mask)
        included = np.flatnonzero(matrix[:, held].any(axis=1) & ~forced)
        columns = np.append(np.flatnonzero(forced), included)
        own = (matrix[:, held] @ weights[held])[included]
        return SlopePrior(columns, own, forced.sum(), len(included))


class Integrated(Explicit):
    """A marginal likelihood ties all rows together. A draw of the slopes and sigma parts them."""

    def __init__(self, density: GraphDensity, role: Indicators) -> None:
        assert role.slopes is not None
        data, self.role, self.prior_term = role.data, role, "marginal_likelihood"
        x, V, g_prime, _, y, gamma = in_graph(density.graph, [*role.slopes, density.graph["gamma"]])
        weights = data.row_weights[data.fitted]
        table = pt.concatenate([np.ones((len(weights), 1)), x, y[:, None]], axis=1)
        self.at = AtPoint(density, [gamma, (table.T * weights) @ table, V, g_prime])
        self.df = len(weights) + role.extra_rows - data.k0

        self.slopes = "missbma_coefficients"  # Over sigma, and after the intercept.
        self.inputs = scaled, sigma = [pt.dvector(self.slopes), pt.dscalar("missbma_sigma")]
        errors, mask = y / sigma - scaled[0] - x @ scaled[1:], columns_of(role.space, gamma)
        self.terms = {
            "missbma_rows": -weights * errors**2 / 2,
            self.prior_term: log_g_prior(scaled[data.k0 :], mask, V, g_prime, data.singular),
        }

    def hold(self, point: Point, rng: np.random.Generator) -> SlopePrior:
        gamma, products, V, g_prime = self.at(point)
        k0, mask = self.role.data.k0, column_mask(self.role.space, gamma)
        products[k0:-1, k0:-1] += V / g_prime
        used = np.flatnonzero(np.concatenate([np.ones(k0), mask, [1]]))
        root = np.linalg.cholesky(products[np.ix_(used, used)])
        sigma, scaled = root[-1, -1] / np.sqrt(rng.chisquare(self.df)), np.zeros(len(products) - 1)
        whitened = root[-1, :-1] / sigma + rng.standard_normal(len(used) - 1)
        scaled[used[:-1]] = solve_triangular(root[:-1, :-1].T, whitened, check_finite=False)
        point |= {x.name: value for x, value in zip(self.inputs, (scaled, sigma), strict=True)}
        return self._slope_prior(mask, scaled[1:] / np.sqrt(g_prime))


def log_slope_prior(prior: SlopePrior, covariance: Floats) -> float:
    """Evaluate it at a covariance of the covariates."""
    own = np.linalg.cholesky(covariance[np.ix_(prior.columns, prior.columns)])
    own = own[prior.forced :, prior.forced :]
    return float(np.log(np.diag(own)).sum() - np.sum((prior.weights @ own) ** 2) / 2)
