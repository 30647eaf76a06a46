"""The chain of multinomial logits, updated by Hamiltonian Monte Carlo under a fixed curvature.

References
----------
Neal (2011), MCMC using Hamiltonian dynamics.
"""

import math
from collections.abc import Sequence

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.logit import (
    LEVEL_SD,
    NUMBER_SD,
    find_mode,
    log_probabilities,
    symmetric_precision,
)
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
from missbma.inference.numerics.newton import Ascent, Cholesky
from missbma.inference.numerics.structs import Constants, State, zeros


def logit_prior(variables: BaseVariables, j: int, numbers: Ints) -> tuple[Ints, Floats]:
    """Return the places of (w, z, y) that a logit reads, and its precision, level by level.

    A variable that is modelled after y also reads the `numbers` among (z, y).
    """
    places = variables.reads(j)
    if j >= variables.before[0]:
        places = np.append(places, variables.starts[-1] + numbers)
    factors = variables.levels[variables.rank < variables.rank[j]].tolist()
    sds = np.full(np.count_nonzero(places >= variables.starts[-1]), NUMBER_SD)
    return places, symmetric_precision(variables.levels[j], factors, LEVEL_SD, sds)


def fit_logit(
    variables: BaseVariables, j: int, numbers: Ints, x: Floats, codes: Floats, counts: Floats
) -> tuple[Ints, Floats, Ascent[Cholesky]]:
    """Add to `logit_prior` a fit to rows (w, z, y), in which the variable's `codes` may be NaN.

    Its mode is that of the rows with a code, and its curvature that of all the rows.
    """
    places, precision = logit_prior(variables, j, numbers)
    x, chosen = x[:, places], counts * (codes == np.arange(variables.levels[j])[:, None])
    mode = find_mode(x, chosen, precision, np.zeros((len(chosen) - 1, len(places))), 1e-3)
    chosen += counts * np.isnan(codes) * np.exp(log_probabilities(mode.point, x))
    return places, precision, find_mode(x, chosen, precision, mode.point, 1e-3)


class LogitLayout(Constants):
    """The logits that are drawn, of the discrete variables `drawn`.

    Attributes
    ----------
    starts, rank
        Variable j owns the places `starts[j]` up to `starts[j + 1]` of w, and reads those of lower
        rank.
    reads_numbers, numbers_rank, first_number
        By variable, the entries of (z, y) that it reads, padded with -1; the rank from which there
        are any; and where they start in a coded row.
    places, place_starts
        For each logit in turn, the rows of `logit` that hold its coefficients.
    roots, precisions, square_starts
        For each in turn, the Cholesky factor of its curvature, and its prior's precision.
    """

    drawn: Ints
    starts: Ints
    rank: Ints
    reads_numbers: Ints
    numbers_rank: int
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
        cls, variables: BaseVariables, drawn: Sequence[int], numbers: Ints, base: Floats, y: Floats
    ) -> "Logits":
        """Start at the mode for a completed `base`. Its curvature affects only the mixing."""
        starts, known = variables.starts, variables.base
        counts: Floats = np.ones(len(y))
        if not variables.reads_numbers[list(drawn)].any():
            codes = np.hstack([base[:, variables.discrete], np.isnan(known[:, variables.discrete])])
            _, kept, repeats = np.unique(codes, axis=0, return_index=True, return_counts=True)
            base, known, y, counts = base[kept], known[kept], y[kept], repeats * 1.0
        x, priors, roots = variables.normal_rows(base, np.nan_to_num(y)), [], []
        logit = np.zeros((x.shape[1], starts[-1]))
        read = np.full((len(variables.discrete), x.shape[1] - starts[-1] + 1), -1)
        for j in drawn:
            codes = known[:, variables.discrete[j]]
            places, precision, mode = fit_logit(variables, j, numbers, x, codes, counts)
            logit[places, starts[j] : starts[j + 1]] = mode.point.T
            own = places[places >= starts[-1]] - starts[-1]
            read[j, : len(own)] = own
            priors.append((places, precision))
            roots.append(mode.curvature.root.T)
        layout = LogitLayout(
            np.array(drawn, np.int64),
            starts,
            variables.rank,
            read,
            int((~variables.reads_numbers).sum()),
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
        for entry in layout.reads_numbers[j]:
            if entry < 0:
                break
            for level in range(len(prob)):
                prob[level] += (
                    row[layout.first_number + entry] * logit[starts[-1] + entry, first + level]
                )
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
                for entry in layout.reads_numbers[j]:
                    if entry < 0:
                        break
                    weight = counts[i] * row[layout.first_number + entry]
                    for level in range(len(prob)):
                        gradient[starts[-1] + entry, first + level] -= weight * prob[level]
        return height


def _joined(arrays: list[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *(array.ravel() for array in arrays)])
