"""What the regressions of a graph say to the model of their covariates."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pytensor.tensor as pt

from missbma.inference.arrays import Floats
from missbma.inference.parts import SlopePrior
from missbma.inference.search.space import column_mask
from missbma.models.graphs.model_prior import columns_of
from missbma.models.graphs.roles import Indicators, has_marginal, in_graph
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

    def hold(self, point: Point, rng: np.random.Generator) -> None:
        """Read the slopes at a point, and add any `inputs` to it."""
        self.gamma, self.weights = self.at(point)

    def slope_prior(self) -> SlopePrior:
        """Return their prior as a function of V. `weights` are the slopes over their prior sd."""
        mask, weights = column_mask(self.role.space, self.gamma), self.weights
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

    def hold(self, point: Point, rng: np.random.Generator) -> None:
        self.gamma, products, V, g_prime = self.at(point)
        k0, mask = self.role.data.k0, column_mask(self.role.space, self.gamma)
        products[k0:-1, k0:-1] += V / g_prime
        used = np.concatenate([np.ones(k0), mask, [1]]).nonzero()[0]
        root = np.linalg.cholesky(products[used][:, used])
        sigma, scaled = root[-1, -1] / np.sqrt(rng.chisquare(self.df)), np.zeros(len(products) - 1)
        whitened = root[-1, :-1] / sigma + rng.standard_normal(len(used) - 1)
        scaled[used[:-1]] = np.linalg.solve(root[:-1, :-1].T, whitened)
        point |= {x.name: value for x, value in zip(self.inputs, (scaled, sigma), strict=True)}
        self.weights = scaled[1:] / np.sqrt(g_prime)


class Regressions:
    """Those of a graph that read one covariate model."""

    def __init__(self, density: GraphDensity, roles: list[Indicators]) -> None:
        self.density = density
        self.each = [
            (Explicit if role.explicit else Integrated)(density, role)
            for role in roles
            if role.explicit or has_marginal(density.graph)
        ]
        self.inputs = [x for regression in self.each for x in regression.inputs]

    def terms(self, without: Collection[str] = ()) -> dict[str, Any]:
        """Return the graph's terms, as they are while the covariates move."""
        terms = {name: x for name, x in self.density.terms.items() if name not in without}
        return terms | {name: x for each in self.each for name, x in each.terms.items()}

    def hold(self, point: Point, rng: np.random.Generator) -> Point:
        """Return a copy of a point, with all that those terms read."""
        given = dict(point)
        for regression in self.each:
            regression.hold(given, rng)
        return given

    def probe(self, point: Point, rng: np.random.Generator) -> Point:
        """Return such a point at which every column has an effect."""
        given = self.hold(point, rng)
        for each in self.each:
            given[each.role.name("gamma")] = np.ones(each.role.space.terms)
            given[each.slopes] = rng.uniform(0.01, 0.02, np.shape(given.get(each.slopes, 0)))
        return given


def log_slope_prior(prior: SlopePrior, covariance: Floats) -> float:
    """Evaluate it at a covariance of the covariates."""
    own = np.linalg.cholesky(covariance[np.ix_(prior.columns, prior.columns)])
    own = own[prior.forced :, prior.forced :]
    return float(np.log(np.diag(own)).sum() - np.sum((prior.weights @ own) ** 2) / 2)
