"""The maxima of a batch of models, and the normal approximations about them."""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import cholesky
from missbma.inference.numerics.structs import State

_ONWARD = 30.0
"""The mean number of `escapes` by which a draw lies beyond a separated model's point."""
_ROUNDING = 1e-12


class Modes(State):
    """By model. The log likelihood of a singular one is -inf.

    Attributes
    ----------
    points
        A coefficient for every column, 0 if the model lacks it, and then the law's parameters.
    escapes
        Under separation the log likelihood is a supremum, which the point approaches in this
        direction. Otherwise 0.
    covariances, places, sizes
        The inverse information of a model's `sizes` parameters, and their places in its point.
    """

    log_likelihood: Floats
    points: Floats
    escapes: Floats
    covariances: Floats
    places: Ints
    sizes: Ints

    @classmethod
    def empty(cls, count: int, entries: int, most: int) -> "Modes":
        """Make room for models of at most `most` parameters."""
        return cls(
            np.full(count, -np.inf),
            np.zeros((count, entries)),
            np.zeros((count, entries)),
            np.empty((count, most, most)),
            np.empty((count, most), np.int64),
            np.zeros(count, np.int64),
        )

    def mean_covariance(self, prob: Floats) -> Floats:
        """Average the covariances, laid out as the points are."""
        self._add_covariances(prob, total := np.zeros((self.points.shape[1],) * 2))
        return total

    def draw(self, which: Ints, rng: np.random.Generator) -> Floats:
        """Draw in the models `which`: normally, and only onward along any escape.

        This uses the covariances up.
        """
        drawn = self.points[which]
        self._add_noise(which, rng.standard_normal((len(which), self.sizes.max())), drawn)
        if self.escapes.any():
            drawn += rng.exponential(_ONWARD, (len(which), 1)) * self.escapes[which]
        return drawn

    @kernel
    def _add_covariances(self, prob: Floats, total: Floats) -> None:
        for model in range(len(prob)):
            places, size = self.places[model], self.sizes[model] if prob[model] > 0.0 else 0
            for i in range(size):
                for j in range(size):
                    total[places[i], places[j]] += prob[model] * self.covariances[model, i, j]

    @kernel
    def _add_noise(self, which: Ints, normals: Floats, drawn: Floats) -> None:
        for model in range(len(self.sizes)):
            for i in range(self.sizes[model]):
                self.covariances[model, i, i] *= 1.0 + _ROUNDING
            cholesky(self.covariances[model], self.sizes[model], self.sizes[model])
        for draw in range(len(which)):
            upper, places = self.covariances[which[draw]], self.places[which[draw]]
            for j in range(self.sizes[which[draw]]):
                total = 0.0
                for i in range(j + 1):
                    total += normals[draw, i] * upper[i, j]
                drawn[draw, places[j]] += total
