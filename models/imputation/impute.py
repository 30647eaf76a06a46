"""Multiple imputation of a user's table."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from missbma.data.design import Design, build_design
from missbma.data.errors import DataError, listing
from missbma.data.table_design import table_design
from missbma.diagnostics.imputation.fit import Imputations
from missbma.diagnostics.imputation.impossible import noting_impossible
from missbma.models.imputation.designs import impute_design
from missbma.models.options import RandomSeed, as_runner, as_seed, raise_doubts


def impute(
    data: Any,
    m: int = 20,
    *,
    method: str = "auto",
    columns: Iterable[str] | None = None,
    formula: str | None = None,
    auxiliary: Iterable[str] = (),
    categorical: Iterable[str] = (),
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    cores: int | None = None,
    executor: Executor | None = None,
) -> Imputations:
    """Fill a table's gaps `m` times, assuming that they are missing at random.

    Parameters
    ----------
    data : table
        It is never changed.
    m : int
        The number of completed tables. A table without gaps gives just one.
    method : {"auto", "normal", "chained"}
        A joint normal model, or chained equations. ``"auto"`` takes the first unless a factor, a
        two-valued column or a product in `formula` has gaps.
    columns : names, optional
        The columns to impute and to impute from; the rest are passed on as they are. By default
        all but identifiers, dates and constant or empty columns, which the report names.
    formula : str, optional
        In place of `columns`, the analysis to come, such as ``"y ~ a * b"``. The imputations then
        respect its interactions, powers and transforms.
    auxiliary : names
        Further columns to impute from, beside `columns` or `formula`. Their gaps are filled too.
    categorical : names
        Columns whose numbers are codes.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    cores : int, optional
    executor : concurrent.futures.Executor, optional
        Neither changes the result.

    Returns
    -------
    Imputations
        A sequence of DataFrames that stores only the filled cells, with `summary()` and `idata`.

    Examples
    --------
    >>> import missbma as mb
    >>> tables = mb.impute(mb.load_dataset("ozone"), 5, random_seed=1)
    >>> len(tables), int(tables[0].isna().sum().sum())
    (5, 0)
    """
    if formula is None:
        design = table_design(data, columns, auxiliary=auxiliary, categorical=categorical)
    elif columns is None:
        design = build_design(
            formula, data, auxiliary=auxiliary, categorical=categorical, response="any"
        )
    else:
        raise DataError("give columns= or formula=, not both. Further columns go in auxiliary=.")
    if formula is not None or columns is not None:
        design = _noting_other_gaps(design)
    seed = as_seed(random_seed)
    with as_runner(cores, executor, progressbar) as runner:
        completions = impute_design(design, m, method, runner, np.random.default_rng(seed))
    raise_doubts(completions.warnings)
    return Imputations(noting_impossible(completions, can_choose=True), seed)


def _noting_other_gaps(design: Design) -> Design:
    used = {name for each in design.spec.variables + design.spec.outcomes for name in each.sources}
    gaps = design.frame.isna().any()
    if left := [name for name in gaps.index[gaps] if str(name) not in used]:
        note = f"The gaps in {listing(left)} remain, since those columns were not asked for."
        return replace(design, notes=(*design.notes, note))
    return design
