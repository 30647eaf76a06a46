"""Imputation that borrows from rows with a similar prediction, for numbers far from normal."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats

DONORS = 5
FEW_VALUES = 20
"""A column with no more distinct values than this is a scale, and is imputed on it."""


class Matching(NamedTuple):
    """Predictive mean matching: a gap borrows the value of a row with a similar prediction.

    Donors are sorted by prediction and laid along a line, each over a length drawn by the
    Bayesian bootstrap. Those lengths carry the uncertainty about the donors' distribution,
    which a draw of the coefficients cannot when the predictors are few or discrete.
    """

    beta: Floats
    scores: Floats
    values: Floats
    edges: Floats
    donors: float

    @classmethod
    def of(
        cls, beta: Floats, x: Floats, values: Floats, donors: float, rng: np.random.Generator
    ) -> "Matching":
        """Line up the rows `x`, of which about `donors` will serve each gap."""
        scores = (x @ beta).round(9)
        order = np.lexsort((rng.random(len(x)), scores))
        edges = np.append(0.0, rng.standard_exponential(len(x)).cumsum())
        return cls(beta, scores[order], values[order], edges, donors)

    def simulate(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Draw a donor's value for each row."""
        scores = (x @ self.beta).round(9)
        first, last = (np.searchsorted(self.scores, scores, side) for side in ("left", "right"))
        # Rows with the very same prediction are all donors; others join only if they are too few.
        margin = np.maximum(self.donors - (last - first), 0) / 2
        low = np.maximum(self.edges[first] - margin, 0)
        high = np.minimum(self.edges[last] + margin, self.edges[-1])
        return self.values[np.searchsorted(self.edges[1:-1], rng.uniform(low, high))]


class Residuals(NamedTuple):
    """Proposes a row's own prediction plus a donor's residual, kept on the column's scale.

    Proposals must range widely for the response to have a choice, so a fifth of the rows serve
    each gap. Their values would blur the column's link to its predictors; their residuals do not.
    """

    donors: Matching
    observed: Floats

    @classmethod
    def of(
        cls, beta: Floats, x: Floats, values: Floats, observed: Floats, rng: np.random.Generator
    ) -> "Residuals":
        """Line up every completed row, since the observed ones were selected on the response."""
        donors = Matching.of(beta, x, values - x @ beta, max(DONORS, len(x) / 5), rng)
        return cls(donors, np.unique(observed))

    def simulate(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Draw a value for each row."""
        values, seen = x @ self.donors.beta + self.donors.simulate(x, rng), self.observed
        if len(seen) <= FEW_VALUES:
            return seen[np.searchsorted((seen[1:] + seen[:-1]) / 2, values)]
        values = np.maximum(values, seen[0]) if seen[0] >= 0 else values
        return values.round() if (seen == seen.round()).all() else values
