"""A quadratic stand-in for the log posterior, which places every subset's coefficients.

About an anchor, the log posterior of all the columns' coefficients is roughly b'theta -
theta'A theta/2. Let the noise e be N(0, A). Then in every subset s,

    theta = A_ss^-1 (b_s + e_s)

is a draw from that subset's stand-in, and adding a term moves the other coefficients along their
regression on its own. The chain holds e in place of theta, and scores a subset by its true
posterior density at that theta over the stand-in's. So any search of subsets is exact, and a poor
expansion only slows it. A is averaged while tuning and then fixed; b follows the completed table.

References
----------
Godsill (2001), On the relationship between Markov chain Monte Carlo methods for model uncertainty.
Green (2003), Trans-dimensional Markov chain Monte Carlo.
Murray, Adams and MacKay (2010), Elliptical slice sampling.
Papandreou and Yuille (2010), Gaussian sampling by local perturbations.
"""

import math
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import add_scaled, assign, clear, dot
from missbma.inference.numerics.structs import State, zeros
from missbma.inference.numerics.subset_cholesky import SubsetCholesky
from missbma.inference.responses.expanded.prior import SubsetPrior
from missbma.inference.responses.expanded.rows import Rows
from missbma.inference.responses.laws.base import SCORES

_MOST_SHRINKS = 100


class Expansion(State):
    """A is `curvature` + `shrinkage`/g. `factor` is L, of the forced columns and the subset.

    Attributes
    ----------
    beyond
        Added to the anchor where the likelihood is read, to leave out a small separated group.
    curvature, shrinkage
        The likelihood's information plus the forced slopes' prior precision; and n V / c.
    roots
        The upper Cholesky factors of those two.
    sums, measured
        While tuning, their sums over so many completed tables.
    linear, noise
        b and e.
    center, whitened
        L^-1 b and L^-1 e, for the subset.
    ellipse
        Room for the two axes of a slice.
    jitter
        The share that is added to A's diagonal, so that no subset's block is singular.
    """

    anchor: Floats
    beyond: Floats
    factor: SubsetCholesky
    jitter: float
    curvature: Floats
    shrinkage: Floats
    roots: Floats
    sums: Floats
    linear: Floats
    noise: Floats
    point: Floats
    center: Floats
    whitened: Floats
    solution: Floats
    weighted: Floats
    ellipse: Floats
    measured: int = 0

    @classmethod
    def of(
        cls, anchor: Floats, beyond: Floats, most: int, rows: int, singular: float
    ) -> "Expansion":
        """Make room for subsets of `most` columns."""
        width = len(anchor)
        square, factor = (width, width), SubsetCholesky.of(np.zeros((width, width)), most, 0.0)
        return cls(
            anchor,
            beyond,
            factor,
            max(singular / 10, 1e-14),
            **zeros(curvature=square, shrinkage=square, roots=(2, *square), sums=(2, *square)),
            **zeros(linear=width, noise=width, point=width, weighted=rows),
            **zeros(center=most, whitened=most, solution=most, ellipse=(2, most)),
        )

    @kernel
    def measure(self, rows: Rows, prior: SubsetPrior) -> None:
        """Add the two parts of A, at the anchor and on the present table, to `sums`."""
        curvature, shrinkage, k0 = self.sums[0], self.sums[1], len(prior.forced)
        self._predict(rows)
        rows.add_information(curvature, self.weighted)
        for i in range(len(curvature)):
            for j in range(i, len(curvature)):
                if j < k0:
                    curvature[i, j] += prior.forced[i, j] / prior.c
                elif i >= k0:
                    shrinkage[i, j] += prior.n * prior.factor.matrix[i - k0, j - k0] / prior.c
        self.measured += 1

    @kernel
    def adopt(self) -> None:
        """Take the mean of what was measured."""
        for part in range(2):
            matrix, sums = self.shrinkage if part else self.curvature, self.sums[part]
            for i in range(len(matrix)):
                for j in range(i, len(matrix)):
                    matrix[i, j] = matrix[j, i] = sums[i, j] / self.measured
                matrix[i, i] += self.jitter * matrix[i, i] + (0.0 if part else 1e-300)
            clear(sums)
            _semidefinite_root(matrix, self.roots[part])
        self.measured = 0

    def shrink(self, g: float) -> None:
        """Write A."""
        assign(self.factor.matrix, self.curvature)
        for i in range(len(self.curvature)):
            add_scaled(self.factor.matrix[i], 1.0 / g, self.shrinkage[i])

    def expand(self, rows: Rows, prior: SubsetPrior) -> None:
        """Write b."""
        self._predict(rows)
        rows.evaluate(SCORES)
        for j in range(len(self.linear)):
            self.linear[j] = dot(rows.values, rows.x[j]) + dot(self.anchor, self.curvature[j])
            if j < len(prior.forced):
                self.linear[j] -= dot(prior.forced[j], self.anchor) / prior.c

    def center_on_anchor(self) -> None:
        """Write the b whose top is the anchor, and remove the noise."""
        for j in range(len(self.linear)):
            self.linear[j], self.noise[j] = dot(self.anchor, self.factor.matrix[j]), 0.0

    def _predict(self, rows: Rows) -> None:
        for j in range(len(self.point)):
            self.point[j] = self.anchor[j] + self.beyond[j]
        rows.predict(self.point)

    def draw_noise(self, g: float, rng: np.random.Generator) -> None:
        """Draw e from N(0, A)."""
        noise = self.noise
        for i in range(len(noise)):
            noise[i] = 0.0
        for i in range(len(noise)):
            add_scaled(noise[i:], rng.standard_normal(), self.roots[0, i, i:])
            add_scaled(noise[i:], rng.standard_normal() / math.sqrt(g), self.roots[1, i, i:])

    def match(self, coefficients: Floats) -> None:
        """Move a free draw of e to its conditional, given the subset's coefficients."""
        factor = self.factor
        self.whiten()
        self._solve()
        for i in range(factor.size):
            column = factor.columns[i]
            add_scaled(self.noise, coefficients[column] - self.solution[i], factor.matrix[column])

    def whiten(self) -> None:
        """Write `center` and `whitened`."""
        factor = self.factor
        for i in range(factor.size):
            row, column, pivot = factor.lower[i, :i], factor.columns[i], factor.lower[i, i]
            self.center[i] = (self.linear[column] - dot(row, self.center)) / pivot
            self.whitened[i] = (self.noise[column] - dot(row, self.whitened)) / pivot

    def place(self, coefficients: Floats) -> float:
        """Write the coefficients that `whitened` gives, and return the stand-in's log density."""
        factor, log_density = self.factor, 0.0
        self._solve()
        for j in range(len(coefficients)):
            coefficients[j] = 0.0
        for i in range(factor.size):
            coefficients[factor.columns[i]] = self.solution[i]
            log_density += math.log(factor.lower[i, i]) - 0.5 * self.whitened[i] ** 2
        return log_density

    def slice(self, target: Any, floor: float, rng: np.random.Generator) -> None:
        """Move `whitened` by elliptical slice sampling, to where `target.log_excess()` >= floor."""
        whitened = self.whitened[: self.factor.size]
        before, across = self.ellipse[0], self.ellipse[1]
        for i in range(len(whitened)):
            before[i], across[i] = whitened[i], rng.standard_normal()
        angle = 2.0 * math.pi * rng.random()
        low, high = angle - 2.0 * math.pi, angle
        for shrinks in range(_MOST_SHRINKS + 1):
            angle = angle if shrinks < _MOST_SHRINKS else 0.0
            for i in range(len(whitened)):
                whitened[i] = before[i] * math.cos(angle) + across[i] * math.sin(angle)
            if target.log_excess() >= floor:
                break
            low, high = (angle, high) if angle < 0.0 else (low, angle)
            angle = low + (high - low) * rng.random()

    def _solve(self) -> None:
        lower, solution = self.factor.lower, self.solution
        for i in range(self.factor.size):
            solution[i] = self.center[i] + self.whitened[i]
        for i in range(self.factor.size - 1, -1, -1):
            solution[i] /= lower[i, i]
            add_scaled(solution[:i], -solution[i], lower[i])


@kernel
def _semidefinite_root(matrix: Floats, root: Floats) -> None:
    """Write the upper triangle of U with U'U = matrix. A redundant column's row is 0."""
    assign(root, matrix)
    for j in range(len(root)):
        inverse = 1.0 / math.sqrt(root[j, j]) if root[j, j] > 1e-15 * matrix[j, j] else 0.0
        for i in range(j, len(root)):
            root[j, i] *= inverse
        for i in range(j + 1, len(root)):
            add_scaled(root[i, i:], -root[j, i], root[j, i:])
