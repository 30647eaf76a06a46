"""One row of the mixed model, and its density under the covariate model as its gaps change."""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.gaps import LevelOptions
from missbma.inference.covariates.mixed.logits import Logits
from missbma.inference.covariates.row_density import RowDensity
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import add_scaled, copy
from missbma.inference.numerics.structs import State


class OpenRow(State):
    """The parameters, in `logits` and `normal`, and what they say about the row last opened.

    A coded row holds `codes` level codes, then z and y. Its places in (w, z, y) are those of the
    precision M in `normal`.

    Attributes
    ----------
    pull, log_normal
        M times (w, z, y), and the change in the log of the normal density since the row was opened.
    held
        The pull on some gaps, which a change of level may keep as it is.
    """

    logits: Logits
    normal: RowDensity
    levels: LevelOptions
    codes: int
    pull: Floats
    held: Floats
    offset: Floats
    log_normal: float = 0.0

    @classmethod
    def of(cls, logits: Logits, normal: RowDensity, levels: LevelOptions) -> "OpenRow":
        """Make room."""
        pull, held, offset = np.zeros((3, len(normal.precision)))
        return cls(logits, normal, levels, logits.layout.first_number, pull, held, offset)

    def open(self, row: Floats) -> None:
        """Turn to a row."""
        starts, precision = self.logits.layout.starts, self.normal.precision
        copy(self.pull, precision[0])
        for j in range(len(starts) - 1):
            if row[j] > 0:
                add_scaled(self.pull, 1.0, precision[starts[j] + int(row[j]) - 1])
        for j in range(self.codes, len(row)):
            add_scaled(self.pull, row[j], precision[starts[-1] + j - self.codes])
        self.log_normal = 0.0

    def cell(self, place: int) -> int:
        """Return where a coded row holds the number at this place."""
        return place - self.logits.layout.starts[-1] + self.codes

    def account_for(self, place: int, change: float) -> None:
        """Note that the entry at this place has changed."""
        precision = self.normal.precision[place]
        self.log_normal -= change * (self.pull[place] + 0.5 * change * precision[place])
        add_scaled(self.pull, change, precision)

    def hold(self, gaps: Ints) -> None:
        """Note how far these numbers lie from their conditional mean. They must be factorised."""
        for i in range(len(gaps)):
            self.held[i] = self.pull[gaps[i]]

    def solve_offset(self, gaps: Ints, held: float) -> None:
        """Write how far the gaps lie from their mean or, with `held` 1, from where they were."""
        for i in range(len(gaps)):
            pull = self.pull[gaps[i]] - held * self.held[i]
            self.offset[i] = self.normal.forward(i, pull, self.offset)
        for i in range(len(gaps) - 1, -1, -1):
            self.offset[i] = self.normal.backward(i, self.offset[i], self.offset, len(gaps))

    def allows(self, known: Floats, group: int, option: int) -> bool:
        """Tell whether one of a group's options agrees with the codes that are `known`."""
        levels, first, agrees = self.levels, self.levels.member_starts[group], True
        for i in range(levels.member_starts[group + 1] - first):
            code = known[levels.members[first + i]]
            agrees &= code < 0 or code == levels.options[option, i]
        return agrees

    def take(self, row: Floats, group: int, option: int, carried: Ints) -> None:
        """Change a group's levels, and move the `carried` numbers along with their means."""
        levels, starts = self.levels, self.logits.layout.starts
        first = levels.member_starts[group]
        for i in range(levels.member_starts[group + 1] - first):
            j, level = levels.members[first + i], levels.options[option, i]
            if row[j] != level and j < len(starts) - 1:
                if row[j] > 0:
                    self.account_for(starts[j] + int(row[j]) - 1, -1.0)
                if level > 0:
                    self.account_for(starts[j] + int(level) - 1, 1.0)
            row[j] = level
        self.solve_offset(carried, 1.0)
        for i in range(len(carried)):
            row[self.cell(carried[i])] -= self.offset[i]
            self.account_for(carried[i], -self.offset[i])

    def mirrored(self, row: Floats, place: int, times: int) -> float:
        """Return the number at this place, mirrored 0 or 1 `times` about its normal mean."""
        offset = self.pull[place] / self.normal.precision[place, place]
        return row[self.cell(place)] - 2.0 * times * offset

    @kernel
    def put(self, row: Floats, variable: int, cell: float) -> None:
        """Give the group `variable` an option, or a value to the number at place -`variable`."""
        if variable >= 0:
            self.take(row, variable, int(cell), self.levels.members[:0])
        else:
            self.account_for(-variable, cell - row[self.cell(-variable)])
            row[self.cell(-variable)] = cell
