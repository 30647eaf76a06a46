"""The density of a row's normal columns, and the conditional of its gaps that follows from it."""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.normal_law import SLACK, NormalParts
from missbma.inference.covariates.normal_regression import NormalRegression
from missbma.inference.numerics.compiled import inlined, kernel, shared
from missbma.inference.numerics.linalg import assign
from missbma.inference.numerics.structs import State
from missbma.inference.parts import SlopePrior


class RowDensity(State):
    """Under both regressions and the identities, the log density is -row' `precision` row / 2.

    Attributes
    ----------
    of_identities
        The part of `precision` that never changes.
    flat
        Says that no other prior involves a covariance.
    block
        The Cholesky factor L of the precision's block for a row's gaps.
    """

    covariates: NormalRegression
    auxiliary: NormalRegression
    of_identities: Floats
    precision: Floats
    flat: SlopePrior
    block: Floats

    @classmethod
    def of(cls, parts: NormalParts) -> "RowDensity":
        """Start at the standard normal."""
        constant = parts.identities.T @ parts.identities / SLACK
        reads = np.vstack([parts.covariates.variables.reads, parts.auxiliary.variables.reads])
        covariates, auxiliary = map(NormalRegression.of, parts.laws)
        flat, start = SlopePrior(np.zeros(0, np.int64), np.zeros(0)), constant + reads.T @ reads
        return cls(covariates, auxiliary, constant, start, flat, np.zeros(constant.shape))

    @shared
    def draw(self, cross_products: Floats, tilt: SlopePrior, rng: np.random.Generator) -> None:
        """Draw the parameters given the rows' cross-products."""
        for part in range(2):
            regression = self.auxiliary if part else self.covariates
            if len(regression.covariance):
                regression.draw(cross_products, self.flat if part else tilt, rng)
        self.update_precision()

    def parameters(self) -> list[Floats]:
        """Copy the slopes and the covariance of each regression."""
        both = self.covariates, self.auxiliary
        return [x.copy() for own in both for x in (own.slopes, own.covariance)]

    def set_parameters(self, parameters: list[Floats], rng: np.random.Generator) -> None:
        """Take those."""
        for i, regression in enumerate((self.covariates, self.auxiliary)):
            if len(regression.covariance):
                slopes, covariance = (np.array(x, order="C") for x in parameters[2 * i : 2 * i + 2])
                regression.set(slopes, covariance, rng)
        self.update_precision()

    @kernel
    def update_precision(self) -> None:
        """Bring `precision` to the present parameters."""
        assign(self.precision, self.of_identities)
        self.covariates.add_precision(self.precision)
        if len(self.auxiliary.covariance):
            self.auxiliary.add_precision(self.precision)

    @inlined
    def factorise_gaps(self, gaps: Ints, count: int) -> None:
        """Prepare for rows that lack the first `count` of these. Their precision is then Q_mm.

        Its factor L keeps the reciprocals of its diagonal, since a row's time goes on divisions.
        """
        for i in range(count):
            row, pivot = self.block[i], self.precision[gaps[i], gaps[i]]
            for j in range(i):
                row[j] = self.forward(j, self.precision[gaps[i], gaps[j]], row)
                pivot -= row[j] * row[j]
            row[i] = 1.0 / math.sqrt(pivot)

    @inlined
    def forward(self, i: int, entry: float, solved: Floats) -> float:
        """Return entry i of L^-1 b, given that of b and the earlier ones that are `solved`."""
        for j in range(i):
            entry -= self.block[i, j] * solved[j]
        return entry * self.block[i, i]

    @inlined
    def backward(self, i: int, entry: float, solved: Floats, count: int) -> float:
        """Return entry i of L'^-1 b, given that of b and the later ones that are `solved`."""
        for j in range(i + 1, count):
            entry -= self.block[j, i] * solved[j]
        return entry * self.block[i, i]
