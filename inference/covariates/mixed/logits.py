"""The chain of multinomial logits, updated by Hamiltonian Monte Carlo under a fixed curvature.

References
----------
Neal (2011), MCMC using Hamiltonian dynamics.
"""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.logit import find_mode
from missbma.inference.covariates.mixed.variables import BaseVariables
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import add_scaled, copy, dot, solve_transposed, solve_upper
from missbma.inference.numerics.structs import Constants, State, zeros


class Curvatures(Constants):
    """For each variable in turn, from `starts` on, the Cholesky factor of its curvature."""

    roots: Floats
    starts: Ints


class Logits(State):
    """Its variable is `logit`, for the discrete variables `first` up to `last`.

    Attributes
    ----------
    starts
        Variable j owns the places `starts[j]` up to `starts[j + 1]` of w.
    precision
        Of each coefficient's prior.
    prob
        The latest probabilities of a variable's levels after the first.
    before, momentum, force
        By coefficient of one variable, level by level: a trajectory's start, and its present state.
    """

    starts: Ints
    first: int
    last: int
    precision: float
    curvatures: Curvatures
    logit: Floats
    prob: Floats
    before: Floats
    momentum: Floats
    force: Floats

    @classmethod
    def of(cls, variables: BaseVariables, first: int, last: int, sd: float) -> "Logits":
        """Start at the mode of a rough completion. Its curvature affects only the mixing."""
        starts = variables.starts
        logit, roots = np.zeros((starts[-1], starts[-1])), [np.zeros((0, 0))]
        base = variables.filled(variables.borrowed_cells(np.random.default_rng(0)))
        codes = base[:, variables.discrete[:last]]
        _, kept, counts = np.unique(codes, axis=0, return_index=True, return_counts=True)
        w = variables.regressors(base[kept])
        for j in range(first, last):
            own, start = (
                slice(starts[j], starts[j + 1]),
                np.zeros((variables.levels[j] - 1, starts[j])),
            )
            chosen = counts * (codes[kept, j] == np.arange(variables.levels[j])[:, None])
            mode = find_mode(w[:, : starts[j]], chosen, np.eye(start.size) / sd**2, start, 1e-3)
            logit[: starts[j], own] = mode.point.T
            roots.append(mode.curvature.root.T)
        flat = np.concatenate([root.ravel() for root in roots])
        curvatures = Curvatures(flat, np.cumsum([root.size for root in roots]))
        most = max(map(len, roots))
        room = zeros(prob=starts[-1], before=most, momentum=most, force=most)
        return cls(starts, first, last, sd**-2, curvatures, logit, **room)

    def log_probability(self, j: int, row: Floats) -> float:
        """Write `prob` for variable j in a row of codes, and return the log of its own level's."""
        starts, logit = self.starts, self.logit
        prob, first = self.prob[: starts[j + 1] - starts[j]], starts[j]
        for level in range(len(prob)):
            prob[level] = logit[0, first + level]
        for earlier in range(j):
            if row[earlier] > 0:
                place = starts[earlier] + int(row[earlier]) - 1
                for level in range(len(prob)):
                    prob[level] += logit[place, first + level]
        own, largest = prob[int(row[j]) - 1] if row[j] > 0 else 0.0, 0.0
        for level in range(len(prob)):
            largest = max(largest, prob[level])
        total = math.exp(-largest)
        for level in range(len(prob)):
            prob[level] = math.exp(prob[level] - largest)
            total += prob[level]
        for level in range(len(prob)):
            prob[level] /= total
        return own - largest - math.log(total)

    @kernel
    def draw(self, rows: Floats, counts: Floats, rng: np.random.Generator) -> None:
        """Follow one trajectory for each variable, given rows of level codes and their counts."""
        logit = self.logit
        for j in range(self.first, self.last):
            width, at = self.starts[j], self.curvatures.starts[j - self.first]
            size = width * (self.starts[j + 1] - width)
            root = self.curvatures.roots[at : at + size * size].reshape((size, size))
            momentum, force = self.momentum[:size], self.force[:size]
            for i in range(size):
                self.before[i] = logit[i % width, width + i // width]
                momentum[i] = rng.standard_normal()
            # A short step now and then gets past places that curve more sharply than the mode.
            steps = int(1.5 * math.sqrt(math.sqrt(size))) + 1
            step = 2.0 * math.sqrt(rng.random()) / steps
            gain = 0.5 * dot(momentum, momentum)
            for leap in range(steps + 1):
                height = self._log_posterior(j, rows, counts)
                solve_transposed(root, force, size)
                add_scaled(momentum, step if 0 < leap < steps else 0.5 * step, force)
                if leap == 0:
                    gain -= height
                if leap == steps:
                    gain += height - 0.5 * dot(momentum, momentum)
                else:
                    copy(force, momentum)
                    solve_upper(root, force, size)
                    for i in range(size):
                        logit[i % width, width + i // width] += step * force[i]
            if not math.log(1.0 - rng.random()) < gain:
                for i in range(size):
                    logit[i % width, width + i // width] = self.before[i]

    def _log_posterior(self, j: int, rows: Floats, counts: Floats) -> float:
        """Write its gradient to `force` too."""
        starts, force, prob = self.starts, self.force, self.prob
        width, levels, height = starts[j], starts[j + 1] - starts[j], 0.0
        for level in range(levels):
            for place in range(width):
                coefficient = self.logit[place, width + level]
                height -= 0.5 * self.precision * coefficient * coefficient
                force[level * width + place] = -self.precision * coefficient
        for i in range(len(rows)):
            if counts[i]:
                height += counts[i] * self.log_probability(j, rows[i])
                if rows[i, j] > 0:
                    prob[int(rows[i, j]) - 1] -= 1.0
                for earlier in range(-1, j):
                    if earlier < 0 or rows[i, earlier] > 0:
                        place = 0 if earlier < 0 else starts[earlier] + int(rows[i, earlier]) - 1
                        for level in range(levels):
                            force[level * width + place] -= counts[i] * prob[level]
        return height
