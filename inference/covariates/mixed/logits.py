"""The chain of multinomial logits, updated by Hamiltonian Monte Carlo under a fixed curvature.

References
----------
Neal (2011), MCMC using Hamiltonian dynamics.
"""

import math
from collections.abc import Sequence
from typing import Any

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
from missbma.inference.numerics import fastmath, simd
from missbma.inference.numerics.compiled import kernel, shared
from missbma.inference.numerics.linalg import (
    add_scaled,
    copy,
    dot,
    solve_transposed,
    solve_upper,
    two_dots,
)
from missbma.inference.numerics.newton import Ascent, Cholesky
from missbma.inference.numerics.structs import Constants, State, zeros

_ROWS = 256
"""So many rows stay in the cache between the probabilities and the gradient."""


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
) -> tuple[Ints, Floats, Ascent[Cholesky], Ascent[Cholesky]]:
    """Add to `logit_prior` two fits to rows (w, z, y), in which the variable's `codes` may be NaN.

    The first is to the rows with a code. The second has its mode, and the curvature of all rows.
    """
    places, precision = logit_prior(variables, j, numbers)
    x, chosen = x[:, places], counts * (codes == np.arange(variables.levels[j])[:, None])
    mode = find_mode(x, chosen, precision, np.zeros((len(chosen) - 1, len(places))), 1e-3)
    chosen += counts * np.isnan(codes) * np.exp(log_probabilities(mode.point, x))
    return places, precision, mode, find_mode(x, chosen, precision, mode.point, 1e-3)


class LogitLayout(Constants):
    """The logits that are drawn, of the discrete variables `drawn`.

    Attributes
    ----------
    starts, rank
        Variable j owns the places `starts[j]` up to `starts[j + 1]` of w, and reads those of lower
        rank.
    numbers_rank
        The rank from which they also read numbers.
    places, place_starts
        For each logit in turn, the rows of `logit` that hold its coefficients.
    roots, precisions, square_starts
        For each in turn, the Cholesky factor of its curvature, and its prior's precision. The
        second row of `roots` is for the rows that show its level.
    """

    drawn: Ints
    starts: Ints
    rank: Ints
    numbers_rank: int
    places: Ints
    place_starts: Ints
    roots: Floats
    precisions: Floats
    square_starts: Ints


class Logits(State):
    """Its variable is `logit`, by place of (w, z, y) and by dummy.

    Attributes
    ----------
    is_drawn
        By logit, 1 if this sweep has drawn it already, with its variable's gaps summed out.
    residuals
        Room for some rows' dummies minus their probabilities.
    position, momentum, force
        By coefficient of one variable, level by level: the state of a trajectory.
    """

    layout: LogitLayout
    logit: Floats
    is_drawn: Ints
    residuals: Floats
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
        for j in drawn:
            codes = known[:, variables.discrete[j]]
            places, precision, seen, mode = fit_logit(variables, j, numbers, x, codes, counts)
            logit[places, starts[j] : starts[j + 1]] = mode.point.T
            priors.append((places, precision))
            roots.append([mode.curvature.root.T, seen.curvature.root.T])
        layout = LogitLayout(
            np.array(drawn, np.int64),
            starts,
            variables.rank,
            int((~variables.reads_numbers).sum()),
            _joined([places for places, _ in priors]).astype(np.int64),
            np.cumsum([0, *(len(places) for places, _ in priors)]),
            np.stack([_joined([own[i] for own in roots]) for i in range(2)]),
            _joined([precision for _, precision in priors]),
            np.cumsum([0, *(root.size for root, _ in roots)]),
        )
        most = max((len(root) for root, _ in roots), default=0)
        room = zeros(position=most, momentum=most, force=most)
        residuals = np.zeros((variables.levels.max(initial=0), _ROWS))
        return cls(layout, logit, np.zeros(len(roots), np.int64), residuals, **room)

    @kernel
    def draw(self, values: Floats, counts: Floats, rng: np.random.Generator) -> None:
        """Update every logit that is still to be drawn, given `Features` and the rows' counts."""
        for number in range(len(self.is_drawn)):
            if not self.is_drawn[number]:
                self.follow(number, values, counts, values[:0], rng)
            self.is_drawn[number] = 0

    @shared
    def follow(
        self,
        number: int,
        values: Floats,
        counts: Floats,
        evidence: Floats,
        rng: np.random.Generator,
    ) -> None:
        """Follow one logit's trajectory.

        Unless it is empty, `evidence` is the rest of each row's density by level, and the levels
        are summed out. The curvature then lies between that of all rows and of those with a level.
        """
        layout = self.layout
        j, at = layout.drawn[number], layout.square_starts[number]
        places = layout.places[layout.place_starts[number] : layout.place_starts[number + 1]]
        first, levels = layout.starts[j], layout.starts[j + 1] - layout.starts[j]
        size = len(places) * levels
        seen = int(len(evidence) > 0 and rng.random() < 0.5)
        root = layout.roots[seen, at : at + size * size].reshape((size, size))
        precision = layout.precisions[at : at + size * size].reshape((size, size))
        position, momentum, force = (
            self.position[:size],
            self.momentum[:size],
            self.force[:size],
        )
        for level in range(levels):
            for i in range(len(places)):
                position[level * len(places) + i] = self.logit[places[i], first + level]
                momentum[level * len(places) + i] = rng.standard_normal()
        # A short step now and then gets past places that curve more sharply than the mode.
        steps = int(1.5 * math.sqrt(math.sqrt(size))) + 1
        step = 2.0 * math.sqrt(rng.random()) / steps
        gain = 0.5 * dot(momentum, momentum)
        for leap in range(steps + 1):
            height = self._log_likelihood(first, levels, places, values, counts, evidence)
            for i in range(size):
                pull = dot(position, precision[i])
                height -= 0.5 * position[i] * pull
                force[i] -= pull
            solve_transposed(root, force, size)
            add_scaled(momentum, step if 0 < leap < steps else 0.5 * step, force)
            if leap < steps:
                copy(force, momentum)
                solve_upper(root, force, size)
                add_scaled(position, step, force)
            gain += -height if leap == 0 else height if leap == steps else 0.0
        if math.log(1.0 - rng.random()) < gain - 0.5 * dot(momentum, momentum):
            for level in range(levels):
                for i in range(len(places)):
                    self.logit[places[i], first + level] = position[level * len(places) + i]

    def _log_likelihood(
        self,
        first: int,
        levels: int,
        places: Ints,
        values: Floats,
        counts: Floats,
        evidence: Floats,
    ) -> float:
        """Return it at `position`, and write its gradient to `force`."""
        residuals, width, height = self.residuals, len(places), simd.full(0.0)
        for i in range(levels * width):
            self.force[i] = 0.0
        for start in range(0, len(counts), _ROWS):
            rows = min(_ROWS, len(counts) - start)
            for lane in range(0, rows, simd.WIDTH):
                at, count = start + lane, simd.read(counts, start + lane)
                # Two levels at a time share the regressors that they read.
                for level in range(0, levels, 2):
                    other = min(level + 1, levels - 1)
                    one, two = self.position[level * width :], self.position[other * width :]
                    score, second = simd.full(0.0), simd.full(0.0)
                    for i in range(width):
                        x = simd.load(values, places[i], at)
                        score, second = score + one[i] * x, second + two[i] * x
                    simd.store(residuals, level, lane, score)
                    simd.store(residuals, other, lane, second)
                if len(evidence):
                    height += count * self._sum_levels(levels, evidence, at, lane, count)
                else:
                    height += count * self._take_levels(
                        values[first : first + levels], at, lane, count
                    )
            for level in range(0, levels, 2):
                other = min(level + 1, levels - 1)
                for i in range(width):
                    column = values[places[i], start : start + rows]
                    slope, next_slope = two_dots(column, residuals[level], residuals[other])
                    self.force[level * width + i] += slope
                    self.force[other * width + i] += next_slope if other > level else 0.0
        return float(simd.total(height))

    def _take_levels(self, dummies: Floats, at: int, lane: int, count: Any) -> Any:
        """Turn some rows' scores into `residuals`, and return their levels' log probabilities."""
        residuals, score = self.residuals[: len(dummies)], simd.full(0.0)
        for level in range(len(dummies)):
            score += simd.load(dummies, level, at) * simd.load(residuals, level, lane)
        log_total, inverse = exponentiate(residuals, residuals, lane)
        for level in range(len(dummies)):
            prob = simd.load(residuals, level, lane) * inverse
            simd.store(residuals, level, lane, count * (simd.load(dummies, level, at) - prob))
        return score - log_total

    def _sum_levels(self, levels: int, evidence: Floats, at: int, lane: int, count: Any) -> Any:
        """Do the same with the levels summed out, which puts their posterior in their place."""
        residuals = self.residuals[:levels]
        log_total, inverse = exponentiate(residuals, residuals, lane)
        mass = simd.load(evidence, 0, at) * fastmath.exp(0.0 - log_total) + 1e-300
        for level in range(levels):
            mass += simd.load(evidence, level + 1, at) * simd.load(residuals, level, lane) * inverse
        weight, unit = count * inverse, 1.0 / mass
        for level in range(levels):
            gain = simd.load(evidence, level + 1, at) * unit - 1.0
            simd.store(residuals, level, lane, weight * simd.load(residuals, level, lane) * gain)
        return fastmath.log_ratio(mass, 1.0)


@kernel
def exponentiate(scores: Floats, weights: Floats, lane: int) -> tuple[Any, Any]:
    """Return log(1 + sum e^score), and what turns the `weights` written into probabilities."""
    largest = simd.full(0.0)
    for level in range(len(scores)):
        score = simd.load(scores, level, lane)
        largest = simd.where(score > largest, score, largest)
    # Beside so large a score the first level has no weight.
    shift, total = simd.where(largest > 500.0, largest, 0.0), simd.where(largest > 500.0, 0.0, 1.0)
    for level in range(len(scores)):
        weight = fastmath.exp(simd.load(scores, level, lane) - shift)
        simd.store(weights, level, lane, weight)
        total += weight
    return shift + fastmath.log_ratio(total, 1.0), 1.0 / total


def _joined(arrays: list[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *(array.ravel() for array in arrays)])
