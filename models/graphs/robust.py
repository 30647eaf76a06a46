"""The graph of model averaging under the local null-mixture prior (Hans et al.).

Given the model, beta ~ N(theta, g sigma^2 C^-1), where theta and g are the model's own. With the
coefficients and the error variance integrated out, the Bayes factor against the null model is

    B = (1 + g)^(-k/2) ((RSS + |X (b - theta)|^2 / (1 + g)) / S0)^(-(n - k0)/2)
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from missbma.inference.regression import Regression
from missbma.inference.responses.robust.response import RobustTable, Rule, posteriors
from missbma.models.graphs.distributions import named
from missbma.models.graphs.model_prior import columns_of, masked_pivots, model_prior
from missbma.models.graphs.roles import Indicators, add_marginal, give_role


class NullMixturePrior(Op):
    """Maps a model to its theta and g, which sorting and root finding keep out of the graph."""

    def __init__(self, regression: Regression, rule: Rule) -> None:
        self.table, self.gram = RobustTable.of(regression, rule), regression.data.free_gram

    def make_node(self, *inputs: Any) -> Any:
        """Declare a vector and a scalar."""
        return Apply(self, [pt.as_tensor_variable(inputs[0])], [pt.dvector(), pt.dscalar()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        """Solve mean = (theta + g b) / (1 + g). A model with no prior mass gets theta = 0."""
        posterior = posteriors(self.table, inputs[0][None])
        theta, g = np.zeros(len(self.gram) - 1), self.table.g
        if np.isfinite(posterior.log_weight[0]):
            used = np.flatnonzero(np.repeat(inputs[0], np.diff(self.table.space.starts)))
            b, g = (
                np.linalg.solve(self.gram[np.ix_(used, used)], self.gram[used, -1]),
                posterior.g[0],
            )
            theta[used] = (1 + g) * posterior.mean[0, self.table.k0 + used] - g * b
        outputs[0][0], outputs[1][0] = theta, np.array(g)


def robust_graph(regression: Regression, rule: Rule, terms: Sequence[str], scheme: Any) -> pm.Model:
    """Build the model of gamma, for complete data on the standardised scale."""
    space = regression.space
    with pm.Model() as model:
        gamma = model_prior(space, regression.null_space, terms)
        mask = columns_of(space, gamma)
        theta, g = NullMixturePrior(regression, rule).make_node(gamma).outputs
        g = pm.Deterministic("g", g)

        response = _null_mixture(mask, theta, g, regression)
        add_marginal(pm.logp(response, regression.data.free_gram[-1]))
    role = Indicators(
        "", space, regression.data, built_in=frozenset(model.named_vars), scheme=scheme
    )
    give_role(gamma, role)
    return model


def _null_mixture(mask: Any, theta: Any, g: Any, regression: Regression) -> Any:
    """Return the law of the response's cross-products (c, S0), whose density is taken as B."""
    gram, least = regression.data.free_gram, regression.space.singular * regression.data.n

    def logp(products: Any, mask: Any, theta: Any, g: Any) -> Any:
        C, c, S0 = gram[:-1, :-1], products[:-1], products[-1]
        pivots = masked_pivots(gram, pt.concatenate([mask, np.ones(1)]))
        at_theta = S0 - 2 * pt.sum(theta * c) + pt.sum(theta[:, None] * C * theta)
        squares = pivots[-1] + (at_theta - pivots[-1]) / (1 + g)
        log_b = -(mask.sum() * pt.log1p(g) + regression.dof * pt.log(squares / S0)) / 2
        return pt.switch(pt.isnan(log_b) | pt.any(pivots[:-1] < least * mask), -np.inf, log_b)

    return named(None, "NullMixture", gram[-1], [mask, theta, g], logp)
