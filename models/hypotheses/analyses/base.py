"""What every analysis of completed tables takes and gives."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError
from missbma.data.gaps.completions import Completions
from missbma.inference.arrays import Bools, Floats
from missbma.inference.running.runner import Runner
from missbma.models.families.design import FamilyDesign

LISTED_PROBLEMS = 3


@dataclass(frozen=True, eq=False)
class Estimates:
    """An analysis of each of m imputations.

    Attributes
    ----------
    names : tuple of str
    values, covariances : numpy.ndarray
        Of shapes (m, k) and (m, k, k), and NaN where the analysis failed.
    converged : numpy.ndarray
        Whether each imputation's estimates can be used. At least one's can.
    n : int
        The number of rows.
    problems : tuple of str
        For each imputation, why it failed or is doubtful; empty if all is well.
    notes : tuple of str
        Sentences on rows that were left out.
    facts : dict
        Lines for the summary, on what was estimated beside the parameters.
    """

    names: tuple[str, ...]
    values: Floats
    covariances: Floats
    converged: Bools
    n: int
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    facts: dict[str, str] = field(default_factory=dict)

    @property
    def failures(self) -> str:
        """The reasons for which imputations cannot be used, with their counts."""
        return _tally(compress(self.problems, ~self.converged))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes, and a sentence on the estimates that are doubtful but usable."""
        doubts = [problem for problem in compress(self.problems, self.converged) if problem]
        if not doubts:
            return self.notes
        if len(self.converged) == 1:
            doubt = f"The estimates are doubtful: {doubts[0]}."
        else:
            count = f"{len(doubts)} of {len(self.converged)} imputations"
            doubt = f"The estimates are doubtful, but were kept, on {count}: {_tally(doubts)}."
        return (*self.notes, doubt)


class Batch(NamedTuple):
    """The fields of `Estimates` that vary by imputation, for some imputations."""

    values: Floats
    covariances: Floats
    converged: Bools
    problems: Sequence[str]


class Analysis(ABC):
    """A model bound to a table. `names` is None if only running it reveals its parameters."""

    design: Design
    names: tuple[str, ...] | None
    standardize: bool = False
    count_offset: Floats | None = None
    coded: FamilyDesign | None = None
    """The likelihood of a regression; None for another analysis."""
    caveats: tuple[str, ...] = ()
    """What a summary must say if the built-in imputers filled the gaps."""
    unimputable: str = ""
    """Why the built-in imputers would mislead this analysis; empty if they would not."""

    @abstractmethod
    def describe(self) -> str:
        """Name the analysis for a summary."""

    @abstractmethod
    def estimate(self, completions: Completions, runner: Runner) -> Estimates:
        """Fit the model to every imputation."""

    def rows(self, completions: Completions) -> Bools:
        """Mark the rows that are analysed."""
        return np.ones(len(self.design.frame), dtype=bool)


def run_batches(
    task: Callable[[Any], Batch], items: Iterable[Any], total: int, runner: Runner
) -> list[Batch]:
    """Analyse `total` imputations, some in each item."""
    runner.stage("Analysing", total)
    batches = []
    for batch in runner.map(task, items):
        batches.append(batch)
        runner.advance(len(batch.values))
    return batches


def gather(names: Sequence[str], batches: Sequence[Batch], n: int) -> Estimates:
    """Join batches, refusing an analysis that failed on every imputation."""
    values, covariances, converged, problems = map(np.concatenate, zip(*batches, strict=True))
    values[~converged], covariances[~converged] = np.nan, np.nan
    if not converged.any():
        raise all_failed(problems.tolist())
    return Estimates(tuple(names), values, covariances, converged, n, tuple(problems.tolist()))


def all_failed(problems: Sequence[str]) -> DataError:
    """Build the error for an analysis that gave no estimates."""
    if len(problems) == 1:
        what = f"the table: {problems[0]}"
    else:
        what = f"all {len(problems)} imputations: {_tally(problems)}"
    return DataError(f"the analysis failed on {what}. Correct or simplify it.")


def _tally(problems: Iterable[str]) -> str:
    counts = Counter(problems).most_common()
    listed = [f"{problem} ({count})" for problem, count in counts[:LISTED_PROBLEMS]]
    rest = sum(count for _, count in counts[LISTED_PROBLEMS:])
    return "; ".join(listed + [f"other reasons ({rest})"] * (rest > 0))
