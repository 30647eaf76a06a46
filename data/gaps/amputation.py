"""Delete cells by a known mechanism, to see how an analysis copes with gaps."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.columns import Columns
from missbma.data.errors import DataError, choose, listing
from missbma.data.frames import as_frame, as_names
from missbma.data.gaps.patterns import column_gaps


def ampute(
    data: Any,
    share: float,
    *,
    mechanism: str = "mcar",
    columns: str | Iterable[str] | None = None,
    given: str | Iterable[str] | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Return a copy of a table with some cells deleted at random.

    Parameters
    ----------
    data : table
        It is never changed.
    share : float
        The expected share of each column's observed cells to delete, from 0 to 1.
    mechanism : {"mcar", "mar"}
        Completely at random, or with log odds that rise by 1 with each standard deviation of a
        score: the sum of the standardised `given` columns. A factor counts by its levels' order.
    columns : names, optional
        Where to delete. By default everywhere but in `given`.
    given : names, optional
        For ``"mar"``, the complete columns on which deletion depends. They stay complete. By
        default all complete, varying, numeric columns outside `columns`.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        With the same index and dtypes, except that NumPy's integers and booleans, which cannot
        hold a gap, become pandas' nullable ones in `columns`.

    Examples
    --------
    >>> import missbma as mb
    >>> data = mb.load_dataset("uscrime")
    >>> gappy = mb.ampute(data, 0.3, mechanism="mar", columns="Po1", given="Ed", random_seed=1)
    >>> list(gappy.columns[gappy.isna().any()])
    ['Po1']
    """
    choose("mechanism", mechanism, ["mcar", "mar"])
    if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= share <= 1:
        raise DataError(f"share must be a number from 0 to 1, such as 0.2, not {share!r}.")
    if mechanism == "mcar" and given is not None:
        raise DataError("under 'mcar' deletion depends on no column. Pass mechanism='mar'.")
    rng, frame = _generator(random_seed), as_frame(data)
    table = Columns(frame)
    causes = _named(table, given, "given=")
    targets = _named(table, columns, "columns=") or [n for n in table.positions if n not in causes]
    if not targets or not len(frame):
        raise DataError("there is no cell to delete. Give a table with a column outside given=.")
    if both := [name for name in targets if name in causes]:
        raise DataError(
            f"{listing(both)} cannot be in both columns= and given=: under 'mar', deletion "
            "depends only on columns that stay observed."
        )
    score = _score(table, causes or _spare(table, targets)) if mechanism == "mar" else None
    for position in sorted(j for name in targets for j in table.positions[name]):
        column = frame.iloc[:, position]
        seen = ~column_gaps(column)
        chance = float(share) if score is None else _chances(score[seen], float(share))
        deleted = np.zeros(len(frame), bool)
        deleted[seen] = rng.random(seen.sum()) < chance
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
            column = column.convert_dtypes()
        kept = column.array.take(np.where(deleted, -1, np.arange(len(frame))), allow_fill=True)
        frame.isetitem(position, pd.Series(kept, frame.index, column.dtype))
    return frame


def _generator(random_seed: int | np.random.Generator | None) -> np.random.Generator:
    try:
        parent = np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise DataError(
            f"random_seed must be a whole number of at least 0, not {random_seed!r}."
        ) from None
    # A simulation often draws its table from the same seed. Reusing that stream would delete
    # exactly the smallest values.
    return np.random.default_rng(parent.integers(2**63))


def _named(table: Columns, names: str | Iterable[str] | None, where: str) -> list[str]:
    if names is None:
        return []
    chosen = list(as_names(names))
    if not chosen:
        raise DataError(f"{where} is empty. Name a column, or leave the argument out.")
    for name in chosen:
        table.require(name, where)
    return chosen


def _spare(table: Columns, targets: list[str]) -> list[str]:
    """The columns on which deletion can depend without being told to."""
    spare = [
        str(name)
        for name, column in table.frame.select_dtypes(["number", "bool"], "timedelta").items()
        if str(name) not in targets and not column_gaps(column).any() and column.nunique() > 1
    ]
    if not spare:
        raise DataError(
            "'mar' needs a complete column that stays observed. Name it in given=, or leave a "
            "numeric one out of columns=."
        )
    return spare


def _score(table: Columns, causes: list[str]) -> np.ndarray:
    """The standardised sum of the standardised columns."""
    total = np.zeros(len(table.frame))
    for name in causes:
        if (gaps := table.gaps(name)).any():
            raise DataError(
                f"column {name!r} in given= has gaps, first in {table.row(gaps)}, so deletion "
                "would depend on unseen values. Choose a complete column."
            )
        values = table.labels(name)[0] if table.is_factor(name) else table.numbers(name)
        if values.min() == values.max():
            raise DataError(f"column {name!r} in given= is constant. Choose one that varies.")
        total += (values - values.mean()) / values.std()
    if total.std() < 1e-8:
        raise DataError(f"the columns {listing(causes)} cancel out. Name just one in given=.")
    return total / total.std()


def _chances(score: np.ndarray, share: float) -> np.ndarray | float:
    """Logistic probabilities whose mean is `share`."""
    from scipy.optimize import brentq
    from scipy.special import expit, logit

    if share in (0, 1) or not score.size:
        return share
    low, high = logit(share) - score.max() - 1, logit(share) - score.min() + 1
    return expit(score + brentq(lambda shift: expit(score + shift).mean() - share, low, high))
