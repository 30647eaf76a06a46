"""The expected response, as a function of the parameters and the covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from missbma.data.cases import read_cases
from missbma.data.columns import Columns
from missbma.data.design import Design
from missbma.data.formula.expressions import read_offset
from missbma.data.formula.spec import DesignSpec
from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.responses.families.likelihood import Likelihood


@dataclass(frozen=True)
class MeanResponse:
    """A family's mean for the columns of a design. `offset` is an expression, `case` a column."""

    spec: DesignSpec
    family: Likelihood
    offset: str | None
    case: str | None

    @property
    def outputs(self) -> pd.Index | None:
        """The levels or the responses, if a row has more than one mean."""
        if len(self.spec.outcomes) > 1:
            return pd.Index(self.spec.responses, name="response")
        levels = self.spec.outcomes[0].levels
        if levels is None or getattr(self.family, "response", None) == "binary":
            return None
        return pd.Index(levels, name="level")

    def label(self, rows: pd.Index) -> pd.Index:
        """The index of a table with a line for each output of each of `rows`."""
        if (outputs := self.outputs) is None:
            return rows
        repeated = rows.repeat(len(outputs))
        parts = [repeated.get_level_values(j) for j in range(rows.nlevels)]
        return pd.MultiIndex.from_arrays([*parts, outputs[np.arange(len(repeated)) % len(outputs)]])

    def offsets(self, frame: pd.DataFrame) -> Floats:
        """Each row's offset."""
        if self.offset is None:
            return np.zeros(len(frame))
        return read_offset(self.offset, Columns(frame))

    def cases(self, frame: pd.DataFrame) -> Ints:
        """Each row's case, from 0. Except in choice data, a row is a case of its own."""
        if self.case is None:
            return np.arange(len(frame))
        return read_cases(self.case, Columns(frame))

    def without(self, gaps: Bools, design: Design) -> Design:
        """Leave out the cases that have a row among `gaps`."""
        cases = self.cases(design.frame)
        return design.take(np.flatnonzero(np.bincount(cases, gaps)[cases] == 0))

    def mean(self, theta: Floats, x: Floats, offset: Floats | float) -> Floats:
        """Return models by rows by outputs."""
        return self.family.mean(theta, self.with_intercept(x), offset).reshape(
            len(theta), len(x), -1
        )

    def with_intercept(self, x: Floats) -> Floats:
        """The columns as the family takes them."""
        ones = self.spec.intercept and not self.family.thresholds
        return np.insert(x, 0, 1.0, axis=1) if ones else x
