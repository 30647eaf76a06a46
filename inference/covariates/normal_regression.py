"""The normal part of every covariate model: z | w ~ N(w' slopes, Sigma), and its Gibbs step.

In the joint normal model w is the number 1, and the slopes are the mean. In the mixed model w also
codes the factors.

References
----------
Schafer (1997), Analysis of Incomplete Multivariate Data, chapters 5 and 9.
"""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import inlined, kernel
from missbma.inference.numerics.linalg import (
    add_scaled,
    assign,
    cholesky,
    clear,
    cross_product,
    dot,
    invert,
)
from missbma.inference.numerics.structs import Constants, State, zeros
from missbma.inference.numerics.variates import chi_square, tilted_chi_square
from missbma.inference.parts import SlopePrior


class CovariancePrior(Constants):
    """Given n rows, Sigma is inverse-Wishart(n + `extra_df`, scatter + `scale` I).

    Attributes
    ----------
    slope_precision
        The slopes are matrix normal(0, I / slope_precision, Sigma). With 0 their prior is flat.
    reference
        If 1, the prior has the further factor |I + Sigma * Sigma^-1|^(-1/2), elementwise.
    """

    extra_df: float
    scale: float = 0.0
    slope_precision: float = 0.0
    reference: int = 0


class NormalRegression(State):
    """Its variables are `slopes` and `covariance`, whose inverse is `precision`.

    Attributes
    ----------
    upper, log_reference_factor
        The covariance's Cholesky factor, and the log of the reference prior's factor there.
    block
        The Cholesky factor L of the precision's block for a row's gaps.
    order, factor
        The variables in the order forced, included, others; and in that order, the Cholesky factor
        [[A, B], [0, U]] of the cross-products of (w, z) with the priors added.
    """

    prior: CovariancePrior
    slopes: Floats
    covariance: Floats
    precision: Floats
    upper: Floats
    proposed: Floats
    proposed_precision: Floats
    proposed_upper: Floats
    root: Floats
    block: Floats
    axis: Floats
    order: Ints
    factor: Floats
    log_reference_factor: float = -math.inf

    @classmethod
    def of(cls, prior: CovariancePrior, regressors: int, size: int) -> "NormalRegression":
        """Start at the standard normal, which the first draw always replaces."""
        square, both = (size, size), regressors + size
        return cls(
            prior=prior,
            covariance=np.eye(size),
            precision=np.eye(size),
            upper=np.eye(size),
            **zeros(proposed=square, proposed_precision=square, proposed_upper=square, root=square),
            **zeros(slopes=(regressors, size), block=square, axis=size),
            order=np.arange(size),
            factor=np.zeros((both, both)),
        )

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

    @kernel
    def draw(self, cross_products: Floats, tilt: SlopePrior, rng: np.random.Generator) -> None:
        """Draw Sigma with the slopes integrated out, and then those.

        The draw of Sigma is exact but for the reference prior's factor, which decides whether it
        is accepted.
        """
        size = len(self.covariance)
        self._factorise(cross_products, tilt)
        self._propose(cross_products[0, 0] + self.prior.extra_df, tilt, rng)
        assign(self.proposed_upper, self.proposed)
        cholesky(self.proposed_upper, size, size)
        invert(self.proposed_upper, size, self.root, self.proposed_precision)
        log_factor = self._log_reference_factor() if self.prior.reference else 0.0
        if math.log(1.0 - rng.random()) <= log_factor - self.log_reference_factor:
            assign(self.covariance, self.proposed)
            assign(self.precision, self.proposed_precision)
            assign(self.upper, self.proposed_upper)
            self.log_reference_factor = log_factor
        self._draw_slopes(rng)

    def _factorise(self, cross_products: Floats, tilt: SlopePrior) -> None:
        """Write `order` and `factor`, from the upper triangle of the cross-products."""
        width, size, order = len(self.slopes), len(self.order), self.order
        listed = count = tilt.forced + tilt.included
        for i in range(listed):
            order[i] = tilt.columns[i]
        for variable in range(size):
            placed = False
            for i in range(listed):
                placed |= order[i] == variable
            if not placed:
                order[count] = variable
                count += 1
        clear(self.factor)
        for i in range(width + size):
            a = i if i < width else width + order[i - width]
            for j in range(i, width + size):
                b = j if j < width else width + order[j - width]
                self.factor[i, j] = cross_products[min(a, b), max(a, b)]
            self.factor[i, i] += self.prior.slope_precision if i < width else self.prior.scale
        cholesky(self.factor, width + size, width + size)

    def _propose(self, df: float, tilt: SlopePrior, rng: np.random.Generator) -> None:
        """Draw from the inverse-Wishart density times the prior of the response's slopes.

        With Bartlett's lower triangle T, a draw is F'F for F = T'^-1 U. Rotating the included rows
        of U makes w'Vw depend on the first of their T_ii alone, which is then generalised inverse
        Gaussian. |V|^(1/2) takes one degree of freedom from each of them.
        """
        width, size, root = len(self.slopes), len(self.order), self.root
        strength = self._rotate(tilt) if tilt.included else 0.0
        for i in range(size - 1, -1, -1):
            for j in range(size):
                root[i, self.order[j]] = self.factor[width + i, width + j]
            for j in range(i + 1, size):
                add_scaled(root[i], rng.standard_normal(), root[j])
            included = tilt.forced <= i < tilt.forced + tilt.included
            freedom = df - size + i + (0.0 if included else 1.0)
            if included and i == tilt.forced:
                diagonal = math.sqrt(tilted_chi_square(freedom, strength, rng))
            else:
                diagonal = math.sqrt(chi_square(freedom, rng))
            for j in range(size):
                root[i, j] /= diagonal
        cross_product(root, size, self.proposed)

    def _rotate(self, tilt: SlopePrior) -> float:
        """Reflect the included rows so that U w points along the first of them. Return |U w|^2."""
        factor, first = self.factor, len(self.slopes) + tilt.forced
        axis, weights = self.axis[: tilt.included], tilt.weights[: tilt.included]
        for i in range(len(axis)):
            axis[i] = dot(weights, factor[first + i, first:])
        strength = dot(axis, axis)
        if strength > 0.0:
            axis[0] += math.copysign(math.sqrt(strength), axis[0])
            scale = -2.0 / dot(axis, axis)
            for j in range(first, len(factor)):
                projection = 0.0
                for i in range(len(axis)):
                    projection += axis[i] * factor[first + i, j]
                for i in range(len(axis)):
                    factor[first + i, j] += scale * projection * axis[i]
        return strength

    def _log_reference_factor(self) -> float:
        size, product, total = len(self.order), self.root, 0.0
        for i in range(size):
            for j in range(i, size):
                product[i, j] = self.proposed[i, j] * self.proposed_precision[i, j]
            product[i, i] += 1.0
        cholesky(product, size, size)
        for i in range(size):
            total -= math.log(product[i, i])
        return total

    def _draw_slopes(self, rng: np.random.Generator) -> None:
        """Draw A^-1 (B + noise `upper`), with standard normal noise."""
        width, size, factor = len(self.slopes), len(self.order), self.factor
        for i in range(width - 1, -1, -1):
            row = self.slopes[i]
            for j in range(size):
                row[self.order[j]] = factor[i, width + j]
            for j in range(size):
                add_scaled(row[j:], rng.standard_normal(), self.upper[j, j:])
            for j in range(i + 1, width):
                add_scaled(row, -factor[i, j], self.slopes[j])
            for j in range(size):
                row[j] /= factor[i, i]
