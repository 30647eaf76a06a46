"""The chain of multinomial logits, updated by Hamiltonian Monte Carlo under a fixed curvature.

References
----------
Neal (2011), MCMC using Hamiltonian dynamics.
"""

import math
from collections.abc import Sequence

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.logit import find_mode, symmetric_precision
from missbma.inference.covariates.mixed.variables import BaseVariables
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import (
    add_scaled,
    clear,
    copy,
    dot,
    solve_transposed,
    solve_upper,
)
from missbma.inference.numerics.structs import Constants, State, zeros

LEVEL_SD, NUMBER_SD = 2.0, 5.0


def logit_prior(variables: BaseVariables, j: int, numbers: Ints) -> tuple[Ints, Floats]:
    """Return the places of (w, z, y) that a logit reads, and its precision, level by level.

    A variable that is modelled after y also reads the `numbers` among (z, y).
    """
    numbers = numbers if j >= variables.before[0] else numbers[:0]
    factors = variables.levels[variables.rank < variables.rank[j]].tolist()
    sds = np.full(len(numbers), NUMBER_SD)
    precision = symmetric_precision(variables.levels[j], factors, LEVEL_SD, sds)
    return np.append(variables.reads(j), variables.starts[-1] + numbers), precision


class LogitLayout(Constants):
    """The logits that are drawn, of the discrete variables `drawn`.

    Attributes
    ----------
    starts, rank
        Variable j owns the places `starts[j]` up to `starts[j + 1]` of w, and reads those of lower
        rank.
    later, numbers, first_number
        The variables from `later` on also read these numbers. A row's start at `first_number`.
    places, place_starts
        For each logit in turn, the rows of `logit` that hold its coefficients.
    roots, precisions, square_starts
        For each in turn, the Cholesky factor of its curvature, and its prior's precision.
    """

    drawn: Ints
    starts: Ints
    rank: Ints
    later: int
    numbers: Ints
    first_number: int
    places: Ints
    place_starts: Ints
    roots: Floats
    precisions: Floats
    square_starts: Ints


class Logits(State):
    """Its variable is `logit`, by place of (w, z, y) and by dummy.

    Attributes
    ----------
    prob, gradient
        The latest probabilities of a variable's levels after the first, and room like `logit`.
    before, position, momentum, force
        By coefficient of one variable, level by level: a trajectory's start, and its present state.
    """

    layout: LogitLayout
    logit: Floats
    gradient: Floats
    prob: Floats
    before: Floats
    position: Floats
    momentum: Floats
    force: Floats

    @classmethod
    def of(
        cls, variables: BaseVariables, drawn: Sequence[int], numbers: Ints, y: Floats
    ) -> "Logits":
        """Start at the mode of a rough completion. Its curvature affects only the mixing."""
        starts, base = variables.starts, variables.borrowed_cells(np.random.default_rng(0))
        base, counts = variables.filled(base), np.ones(len(y))
        if max(drawn, default=-1) < variables.before[0]:
            codes = base[:, variables.discrete]
            _, kept, counts = np.unique(codes, axis=0, return_index=True, return_counts=True)
            base, y = base[kept], y[kept]
        x = variables.normal_rows(base, np.nan_to_num(y))
        logit, priors = np.zeros((x.shape[1], starts[-1])), []
        roots = []
        for j in drawn:
            places, precision = logit_prior(variables, j, numbers)
            levels = np.arange(variables.levels[j])[:, None]
            chosen, start = base[:, variables.discrete[j]] == levels, levels[1:] * (0.0 * places)
            mode = find_mode(x[:, places], counts * chosen, precision, start, 1e-3)
            logit[places, starts[j] : starts[j + 1]] = mode.point.T
            priors.append((places, precision))
            roots.append(mode.curvature.root.T)
        layout = LogitLayout(
            np.array(drawn, np.int64),
            starts,
            variables.rank,
            variables.before[0],
            numbers,
            len(variables.discrete) + len(variables.implied),
            _joined([places for places, _ in priors]).astype(np.int64),
            np.cumsum([0, *(len(places) for places, _ in priors)]),
            _joined(roots),
            _joined([precision for _, precision in priors]),
            np.cumsum([0, *(root.size for root in roots)]),
        )
        most = max(map(len, roots), default=0)
        room = zeros(prob=starts[-1], before=most, position=most, momentum=most, force=most)
        return cls(layout, logit, np.zeros(logit.shape), **room)

    def log_probabilities(self, rank: int, row: Floats) -> float:
        """Return the log probability of a row's levels, in the drawn logits from this rank on."""
        total = 0.0
        for i in range(len(self.layout.drawn)):
            if self.layout.rank[self.layout.drawn[i]] >= rank:
                total += self._log_probability(self.layout.drawn[i], row)
        return total

    def _log_probability(self, j: int, row: Floats) -> float:
        """Write `prob` for variable j in a row, and return the log of its own level's."""
        layout, logit = self.layout, self.logit
        starts, first = layout.starts, layout.starts[j]
        prob = self.prob[: starts[j + 1] - first]
        for level in range(len(prob)):
            prob[level] = logit[0, first + level]
        for other in range(len(layout.rank)):
            if row[other] > 0 and layout.rank[other] < layout.rank[j]:
                place = starts[other] + int(row[other]) - 1
                for level in range(len(prob)):
                    prob[level] += logit[place, first + level]
        for i in range(len(layout.numbers) if j >= layout.later else 0):
            value = row[layout.first_number + layout.numbers[i]]
            add_scaled(prob, value, logit[starts[-1] + layout.numbers[i], first:])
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
        """Follow one trajectory for each variable, given rows and how often each counts."""
        layout = self.layout
        for number in range(len(layout.drawn)):
            j, at = layout.drawn[number], layout.square_starts[number]
            places = layout.places[layout.place_starts[number] : layout.place_starts[number + 1]]
            width, first = len(places), layout.starts[j]
            size = width * (layout.starts[j + 1] - first)
            root = layout.roots[at : at + size * size].reshape((size, size))
            precision = layout.precisions[at : at + size * size].reshape((size, size))
            position, momentum, force = (
                self.position[:size],
                self.momentum[:size],
                self.force[:size],
            )
            for i in range(size):
                self.before[i] = position[i] = self.logit[places[i % width], first + i // width]
                momentum[i] = rng.standard_normal()
            # A short step now and then gets past places that curve more sharply than the mode.
            steps = int(1.5 * math.sqrt(math.sqrt(size))) + 1
            step = 2.0 * math.sqrt(rng.random()) / steps
            gain = 0.5 * dot(momentum, momentum)
            for leap in range(steps + 1):
                height = self._log_likelihood(j, rows, counts)
                for i in range(size):
                    pull = dot(position, precision[i])
                    height -= 0.5 * position[i] * pull
                    force[i] = self.gradient[places[i % width], first + i // width] - pull
                solve_transposed(root, force, size)
                add_scaled(momentum, step if 0 < leap < steps else 0.5 * step, force)
                if leap == 0:
                    gain -= height
                if leap < steps:
                    copy(force, momentum)
                    solve_upper(root, force, size)
                    add_scaled(position, step, force)
                elif not math.log(1.0 - rng.random()) < gain + height - dot(momentum, momentum) / 2:
                    copy(position, self.before)
                for i in range(size):
                    self.logit[places[i % width], first + i // width] = position[i]

    def _log_likelihood(self, j: int, rows: Floats, counts: Floats) -> float:
        """Write its `gradient` too."""
        layout, gradient, height = self.layout, self.gradient, 0.0
        starts, first = layout.starts, layout.starts[j]
        prob = self.prob[: starts[j + 1] - first]
        clear(gradient)
        for i in range(len(rows)):
            if counts[i]:
                row = rows[i]
                height += counts[i] * self._log_probability(j, row)
                if row[j] > 0:
                    prob[int(row[j]) - 1] -= 1.0
                for other in range(-1, len(layout.rank)):
                    if other < 0 or (row[other] > 0 and layout.rank[other] < layout.rank[j]):
                        place = 0 if other < 0 else starts[other] + int(row[other]) - 1
                        for level in range(len(prob)):
                            gradient[place, first + level] -= counts[i] * prob[level]
                for k in range(len(layout.numbers) if j >= layout.later else 0):
                    own = gradient[starts[-1] + layout.numbers[k], first : first + len(prob)]
                    add_scaled(own, -counts[i] * row[layout.first_number + layout.numbers[k]], prob)
        return height


def _joined(arrays: list[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *(array.ravel() for array in arrays)])
