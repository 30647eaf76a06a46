"""A block of rows of the mixed model, and their log densities as their gaps change.

Every quantity is a `simd` vector, with a row in each lane. A mask is 1 in some lanes and 0 in the
others.
"""

from typing import Any

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.columns import DesignColumns
from missbma.inference.covariates.mixed.gaps import GapLayout, LevelOptions
from missbma.inference.covariates.mixed.logits import Logits, exponentiate
from missbma.inference.covariates.row_density import RowDensity
from missbma.inference.numerics import simd
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import assign
from missbma.inference.numerics.simd import WIDTH
from missbma.inference.numerics.structs import State, zeros
from missbma.inference.parts import RowLikelihood

_GUIDE = 0.25
"""The precision of a normal law that lets a missing y join an ellipse. It is divided out again."""


class Block(State):
    """The `Features` of all rows are in `values`. The rows from `low` up to `high` are open.

    Attributes
    ----------
    precision
        M, for which the normal part of a row's log density is -(w, z, y)' M (w, z, y) / 2.
    linear
        For the block that starts at row `first`, what is linear in the features: M (w, z, y), which
        is called the pull; from `scores` on, the logits' scores; and from `predictors` on, x'beta
        and the x'u of `RowsPrior` but for their products, and then the atoms of those.
    targets, slopes, counts
        By feature, the rows of `linear` that it enters, with what weight, and how many they are.
    effects
        Each product's weight in the two predictors.
    log_normal
        The change in the normal part since the block was opened.
    kept
        The block's codes, as last kept.
    """

    values: Floats
    gaps: GapLayout
    levels: LevelOptions
    columns: DesignColumns
    logits: Logits
    normal: RowDensity
    scores: int
    predictors: int
    guide: float
    targets: Ints
    counts: Ints
    slopes: Floats
    precision: Floats
    effects: Floats
    linear: Floats
    kept: Floats
    weights: Floats
    log_normal: Floats
    active: Floats
    eta: Floats
    logs: Floats
    room: Floats
    first: int = 0
    low: int = 0
    high: int = 0

    @classmethod
    def of(
        cls,
        values: Floats,
        gaps: GapLayout,
        levels: LevelOptions,
        columns: DesignColumns,
        logits: Logits,
        normal: RowDensity,
    ) -> "Block":
        """Make room."""
        places, dummies = len(normal.precision), logits.logit.shape[1]
        shape = levels.first_code, places + dummies + 2 + len(columns.atoms)
        return cls(
            values,
            gaps,
            levels,
            columns,
            logits,
            normal,
            scores=places,
            predictors=places + dummies,
            guide=_GUIDE * gaps.numbers[-1].any(),
            targets=np.zeros(shape, np.int64),
            counts=np.zeros(shape[0], np.int64),
            **zeros(slopes=shape, precision=(places, places), effects=(2, len(columns.starts) - 1)),
            **zeros(linear=(shape[1], WIDTH), kept=(len(levels.dummies), WIDTH)),
            **zeros(weights=(dummies, WIDTH), log_normal=WIDTH, active=WIDTH),
            **zeros(eta=WIDTH, logs=WIDTH, room=WIDTH),
        )

    def prepare(self, coefficients: Floats, axis: Floats) -> None:
        """Take the present parameters, with beta and u by column. Either may be empty."""
        columns, logit, places = self.columns, self.logits.logit, self.scores
        assign(self.precision, self.normal.precision)
        self.precision[-1, -1] += self.guide
        for feature in range(len(self.counts)):
            slopes = self.slopes[feature]
            for i in range(len(slopes)):
                slopes[i] = 0.0
            for i in range(places if feature < places else 0):
                slopes[i] = self.precision[feature, i] * self.gaps.varying[i]
            for i in range(logit.shape[1] if feature < len(logit) else 0):
                slopes[places + i] = logit[feature, i]
            slopes[self.predictors] = _weighted(coefficients, columns.of_features, feature)
            slopes[self.predictors + 1] = _weighted(axis, columns.of_features, feature)
            for i in range(len(columns.atoms)):
                slopes[self.predictors + 2 + i] = columns.atoms[i, feature]
            count = 0
            for i in range(len(slopes)):
                self.targets[feature, count], slopes[count] = i, slopes[i]
                count += slopes[i] != 0.0
            self.counts[feature] = count
        for i in range(self.effects.shape[1]):
            self.effects[0, i] = _weighted(coefficients, columns.of_products, i)
            self.effects[1, i] = _weighted(axis, columns.of_products, i)

    def open(self, low: int, high: int) -> None:
        """Turn to the rows from `low` up to `high`, or to the end of their block."""
        self.first = first = low - low % WIDTH
        self.low, self.high = low, min(high, first + WIDTH)
        for lane in range(WIDTH):
            self.active[lane], self.log_normal[lane] = low <= first + lane < high, 0.0
        for i in range(len(self.linear)):
            simd.store(self.linear, i, 0, 0.0)
        for feature in range(len(self.counts)):
            self._add(feature, self.value(feature))

    def value(self, feature: int) -> Any:
        """Return a feature of the block."""
        return simd.load(self.values, feature, self.first)

    def lacking(self, gaps: Floats, which: int) -> Any:
        """Mask the open rows that have one of `GapLayout.levels` or `GapLayout.numbers` missing."""
        return simd.read(self.active, 0) * simd.load(gaps, which, self.first)

    def put(self, feature: int, new: Any) -> None:
        """Change a feature."""
        change = new - self.value(feature)
        if feature < self.scores:
            pull = simd.load(self.linear, feature, 0)
            pull += 0.5 * self.precision[feature, feature] * change
            simd.write(self.log_normal, 0, simd.read(self.log_normal, 0) - change * pull)
        simd.store(self.values, feature, self.first, new)
        self._add(feature, change)

    def _add(self, feature: int, change: Any) -> None:
        linear, targets, slopes = self.linear, self.targets[feature], self.slopes[feature]
        for i in range(self.counts[feature] if simd.some(change * change > 0.0) else 0):
            simd.store(linear, targets[i], 0, simd.load(linear, targets[i], 0) + slopes[i] * change)

    def is_regressor(self, group: int) -> bool:
        """Tell whether the numbers' means depend on a group's levels."""
        levels, total = self.levels, 0.0
        for i in range(levels.member_starts[group], levels.member_starts[group + 1]):
            dummy = levels.dummies[levels.members[i], 0]
            total += self.precision[dummy, dummy] if dummy < self.scores else 0.0
        return total > 0.0

    def keep_codes(self) -> None:
        """Note the present levels."""
        for code in range(len(self.kept)):
            simd.store(self.kept, code, 0, self.value(self.levels.first_code + code))

    def agrees(self, codes: Floats, first: int, group: int, option: int) -> Any:
        """Mask the rows whose `codes`, where they are not -1, are those of a group's option."""
        levels, start, agrees = self.levels, self.levels.member_starts[group], simd.full(1.0)
        for i in range(levels.member_starts[group + 1] - start):
            code, own = (
                simd.load(codes, levels.members[start + i], first),
                levels.options[option, i],
            )
            agrees = simd.where(code < 0.0, agrees, simd.where(code == own, agrees, 0.0))
        return agrees

    def take(self, group: int, options: Any) -> None:
        """Give each row one of a group's options, counted from 0, or with -1 its kept levels."""
        levels, room = self.levels, self.room
        start, table = levels.member_starts[group], levels.options[levels.option_starts[group] :]
        for i in range(levels.member_starts[group + 1] - start):
            code = levels.members[start + i]
            new, dummy = simd.load(self.kept, code, 0), levels.dummies[code, 0]
            if levels.member_starts[group + 1] - start == 1:
                new = simd.where(options < 0.0, new, options)
            else:
                simd.write(room, 0, options)
                for lane in range(WIDTH):
                    own = room[lane]
                    room[lane] = table[int(own), i] if own >= 0 else self.kept[code, lane]
                new = simd.read(room, 0)
            old = self.value(levels.first_code + code)
            simd.store(self.values, levels.first_code + code, self.first, new)
            # Only the dummies between the least and the greatest level that changes can change.
            high = simd.largest(simd.where(new == old, 0.0, simd.where(new > old, new, old)))
            low = -simd.largest(simd.where(new == old, -1e9, 0.0 - simd.where(new > old, old, new)))
            for level in range(max(int(low), 1), int(high) + 1):
                self.put(dummy + level - 1, simd.where(new == 1.0 * level, 1.0, 0.0))

    def write_dummies(self, code: int) -> None:
        """Bring a variable's dummies into line with its codes, in every row with gaps."""
        codes, first = self.values[self.levels.first_code + code], self.levels.dummies[code, 0]
        for level in range(self.levels.dummies[code, 1] - first):
            own = self.values[first + level]
            for row in range(self.gaps.rows):
                own[row] = 1.0 if codes[row] == level + 1.0 else 0.0

    def log_levels(self, rank: int, normalised: int) -> Any:
        """Return the log probability of the levels, in the drawn logits from this `rank` on.

        Those before the rank `normalised` leave out their denominators.
        """
        layout, total = self.logits.layout, simd.full(0.0)
        for j in layout.drawn:
            first, end = layout.starts[j], layout.starts[j + 1]
            scores = self.linear[self.scores + first : self.scores + end]
            for level in range(len(scores) if layout.rank[j] >= rank else 0):
                total += simd.load(scores, level, 0) * self.value(first + level)
            if layout.rank[j] >= normalised:
                total -= exponentiate(scores, self.weights, 0)[0]
        return total

    def log_given_numbers(self) -> Any:
        """Return the log probability of the levels that are modelled given the numbers."""
        return self.log_levels(self.logits.layout.numbers_rank, self.logits.layout.numbers_rank)

    def predict(self) -> Any:
        """Write x'beta to `eta`, and return x'u."""
        columns, linear, atoms = self.columns, self.linear, self.predictors + 2
        eta, other = simd.load(linear, atoms - 2, 0), simd.load(linear, atoms - 1, 0)
        for i in range(self.effects.shape[1]):
            if self.effects[0, i] != 0.0 or self.effects[1, i] != 0.0:
                product = simd.full(1.0)
                for factor in range(columns.starts[i], columns.starts[i + 1]):
                    product *= simd.load(linear, atoms + columns.factors[factor], 0)
                eta, other = (
                    eta + self.effects[0, i] * product,
                    other + self.effects[1, i] * product,
                )
        simd.write(self.eta, 0, eta)
        return other

    def log_response(self, likelihood: RowLikelihood) -> Any:
        """Return the log likelihood and the rows' part of the slopes' prior, less the guide."""
        y, own = self.value(self.scores - 1), slice(self.low - self.first, self.high - self.first)
        total = 0.5 * self.guide * y * y
        if self.low < self.gaps.fitted:
            other = self.predict()
            responses = self.values[self.scores - 1, self.low :]
            likelihood.write_logs(self.low, self.eta[own], responses, self.logs[own])
            weight = simd.read(self.gaps.weights, self.first)
            total += simd.read(self.logs, 0) - 0.5 * weight * other * other
        return total

    def log_rows(self, likelihood: RowLikelihood, rank: int, normalised: int) -> Any:
        """Return the whole log density, but for what `log_levels` leaves out."""
        total = simd.read(self.log_normal, 0) + self.log_levels(rank, normalised)
        return total + self.log_response(likelihood)


@kernel
def _weighted(weights: Floats, matrix: Floats, column: int) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * matrix[i, column]
    return total
