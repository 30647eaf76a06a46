"""The normal part of every covariate model: z | w ~ N(w' slopes, Sigma), and its Gibbs step.

In the joint normal model w is the number 1, and the slopes are the mean. In the mixed model w also
codes the factors, and for auxiliary columns it holds the covariates and y. `normal_law` has the
priors.

References
----------
Schafer (1997), Analysis of Incomplete Multivariate Data, chapters 5 and 9.
"""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.covariates.normal_law import SCALE_RATE, SLOPE_RATE, NormalLaw
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.dependencies import SINGULAR
from missbma.inference.numerics.linalg import (
    add_sandwich,
    add_scaled,
    assign,
    cholesky,
    clear,
    copy,
    cross_product,
    dot,
    invert,
)
from missbma.inference.numerics.structs import State, zeros
from missbma.inference.numerics.variates import chi_square, tilted_chi_square
from missbma.inference.parts import SlopePrior


class NormalRegression(State):
    """Its variables are `slopes`, `covariance` (whose inverse is `precision`) and `scales`.

    Attributes
    ----------
    scales
        By block, what the prior adds to the diagonal of the cross-products.
    upper, log_reference_factor
        The covariance's Cholesky factor, and the log of the reference prior's factor there.
    factor
        The Cholesky factor [[A, B], [0, U]] of the cross-products of (w, z), with the priors added.
    errors
        Column j holds the weights on a row that give entry j of z - w' slopes.
    """

    law: NormalLaw
    slopes: Floats
    covariance: Floats
    precision: Floats
    scales: Floats
    upper: Floats
    proposed: Floats
    proposed_precision: Floats
    proposed_upper: Floats
    root: Floats
    axis: Floats
    direction: Floats
    factor: Floats
    errors: Floats
    room: Floats
    log_reference_factor: float = -math.inf

    @classmethod
    def of(cls, law: NormalLaw) -> "NormalRegression":
        """Start at the standard normal, which the first draw always replaces."""
        (both, width), size = law.reads.shape, len(law.reads) - law.regressors
        square = size, size
        return cls(
            law=law,
            covariance=np.eye(size),
            precision=np.eye(size),
            upper=np.eye(size),
            scales=np.append(0.0, np.full(law.blocks[-1], law.scale)),
            **zeros(proposed=square, proposed_precision=square, proposed_upper=square, root=square),
            **zeros(slopes=(law.regressors, size), axis=size, direction=size),
            **zeros(factor=(both, both), errors=(width, size), room=(width, width)),
        )

    def draw(self, cross_products: Floats, tilt: SlopePrior, rng: np.random.Generator) -> None:
        """Draw Sigma with the slopes integrated out, then those, and then any learnt scales.

        The draw of Sigma is exact but for the reference prior's factor, which decides whether it
        is accepted. `cross_products` are those of the rows.
        """
        factor, rows = self.factor, cross_products[0, 0]
        clear(factor)
        add_sandwich(factor, self.law.reads, cross_products, self.room)
        for i in range(len(factor)):
            factor[i, i] += self.scales[self.law.blocks[i]]
        cholesky(factor, len(factor), len(factor))
        for i in range(len(factor)):
            for j in range(i):
                factor[i, j] = 0.0
        self._propose(rows - 1.0 + self.law.df, tilt, rng)
        self._consider(math.log(1.0 - rng.random()) + self.log_reference_factor)
        self._draw_slopes(rng)
        if self.law.learnt:
            self._draw_scales(SINGULAR * rows, rng)

    @kernel
    def set(self, slopes: Floats, covariance: Floats, rng: np.random.Generator) -> None:
        """Take parameters from elsewhere, and draw any learnt scales given them."""
        assign(self.slopes, slopes)
        assign(self.proposed, covariance)
        self._consider(-math.inf)
        if self.law.learnt:
            self._draw_scales(SINGULAR, rng)

    def _consider(self, floor: float) -> None:
        """Take the proposed covariance, if the log of the reference prior's factor is this high."""
        size = len(self.covariance)
        assign(self.proposed_upper, self.proposed)
        cholesky(self.proposed_upper, size, size)
        invert(self.proposed_upper, size, self.root, self.proposed_precision)
        log_factor = self._log_reference_factor() if self.law.reference else 0.0
        if floor <= log_factor:
            assign(self.covariance, self.proposed)
            assign(self.precision, self.proposed_precision)
            assign(self.upper, self.proposed_upper)
            self.log_reference_factor = log_factor

    @kernel
    def add_precision(self, total: Floats) -> None:
        """Add the matrix M for which a row's log density is -row' M row / 2, up to a constant."""
        reads, width = self.law.reads, len(self.slopes)
        for place in range(len(self.errors)):
            for j in range(len(self.covariance)):
                self.errors[place, j] = reads[width + j, place]
            for i in range(width):
                if reads[i, place] != 0.0:
                    add_scaled(self.errors[place], -reads[i, place], self.slopes[i])
        add_sandwich(total, self.errors, self.precision, self.room)

    def _propose(self, df: float, tilt: SlopePrior, rng: np.random.Generator) -> None:
        """Draw from the inverse-Wishart density times the prior of the response's slopes.

        With Bartlett's lower triangle T, a draw is F'F for F = T'^-1 U, and the rows of U may be
        rotated. Once the forced and included columns load on the leading rows alone, and w on the
        first included one, w'Vw depends on that row's T_ii alone, which is then generalised
        inverse Gaussian. |V|^(1/2) takes one degree of freedom from each included row.
        """
        width, size, root = len(self.slopes), len(self.covariance), self.root
        strength = self._rotate(tilt) if tilt.included else 0.0
        for i in range(size - 1, -1, -1):
            copy(root[i], self.factor[width + i, width:])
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
        """Rotate the rows of U as `_propose` needs, and return |U w|^2 over the included ones."""
        loadings, listed = self.law.loadings, tilt.forced + tilt.included
        for i in range(listed):
            copy(self.direction, loadings[tilt.columns[i]])
            self._reflect(i, len(self.covariance))
        for j in range(len(self.direction)):
            self.direction[j] = 0.0
        for i in range(tilt.included):
            add_scaled(self.direction, tilt.weights[i], loadings[tilt.columns[tilt.forced + i]])
        return self._reflect(tilt.forced, listed)

    def _reflect(self, first: int, last: int) -> float:
        """Turn some rows of U so that only the first loads on `direction`. Return its square."""
        width, axis, mixed = len(self.slopes), self.axis[: last - first], self.direction
        rows = self.factor[width + first : width + last]
        for i in range(len(axis)):
            axis[i] = dot(self.direction, rows[i, width:])
        square = dot(axis, axis)
        if square > axis[0] * axis[0]:
            axis[0] += math.copysign(math.sqrt(square), axis[0])
            scale = -2.0 / dot(axis, axis)
            for j in range(len(mixed)):
                mixed[j] = 0.0
            for i in range(len(axis)):
                if axis[i] != 0.0:
                    add_scaled(mixed, axis[i], rows[i, width:])
            for i in range(len(axis)):
                if axis[i] != 0.0:
                    add_scaled(rows[i, width:], scale * axis[i], mixed)
        return square

    def _log_reference_factor(self) -> float:
        blocks, product, total = self.law.blocks[len(self.slopes) :], self.root, 0.0
        count = blocks[-1] - blocks[0] + 1
        clear(product)
        for i in range(len(blocks)):
            row = product[blocks[i] - blocks[0]]
            for j in range(len(blocks)):
                row[blocks[j] - blocks[0]] += self.proposed[i, j] * self.proposed_precision[i, j]
        for i in range(count):
            product[i, i] += 1.0
        cholesky(product, count, count)
        for i in range(count):
            total -= math.log(product[i, i])
        return total

    def _draw_slopes(self, rng: np.random.Generator) -> None:
        """Draw A^-1 (B + noise `upper`), with standard normal noise."""
        width, size, factor = len(self.slopes), len(self.covariance), self.factor
        for i in range(width - 1, -1, -1):
            row = self.slopes[i]
            copy(row, factor[i, width:])
            for j in range(size):
                add_scaled(row[j:], rng.standard_normal(), self.upper[j, j:])
            for j in range(i + 1, width):
                add_scaled(row, -factor[i, j], self.slopes[j])
            for j in range(size):
                row[j] /= factor[i, i]

    def _draw_scales(self, least: float, rng: np.random.Generator) -> None:
        """Draw each block's scale from its gamma conditional. `least` keeps a factor regular."""
        blocks, width, size = self.law.blocks, len(self.slopes), len(self.covariance)
        df, squares = 1.0, 0.0
        for i in range(1, len(blocks)):
            if i < width:
                df += size
                for j in range(size):
                    squares += self.slopes[i, j] * dot(self.slopes[i], self.precision[j])
            else:
                df, squares = df + size + 1.0, squares + self.precision[i - width, i - width]
            if i + 1 == len(blocks) or blocks[i + 1] != blocks[i]:
                squares += 2.0 * (SLOPE_RATE if i < width else SCALE_RATE)
                self.scales[blocks[i]] = max(chi_square(df, rng) / squares, least)
                df, squares = 1.0, 0.0
