"""Predictive accuracy on rows that a fit has not seen."""

from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from missbma.data.errors import DataError, whole_number
from missbma.inference.arrays import Ints
from missbma.models import options
from missbma.models.linear.averaging import Averaging

_ATTEMPTS = 20


class _Split(NamedTuple):
    model: Averaging
    size: int
    seed: np.random.SeedSequence
    fit_options: dict[str, Any]


def cross_validate(
    model: Averaging,
    *,
    splits: int = 10,
    test_size: float = 0.2,
    random_seed: options.RandomSeed = None,
    progressbar: bool = True,
    cores: int | None = None,
    executor: Executor | None = None,
    **fit_options: Any,
) -> pd.DataFrame:
    """Refit a model on random splits of its rows, and score its predictions of the rest.

    The same seed gives the same splits for every model of the same table, so their scores can be
    compared split by split. A split whose training rows cannot be fitted, say because they lack
    a level of a factor or a cell of an interaction, is drawn again: compare only splits that were
    `redrawn` equally often.

    Parameters
    ----------
    model
        A `BMA`, `LinearBMA` or `RobustBMA`, or a subclass.
    test_size
        How many of the rows with a response to hold out, as a count or a share.
    fit_options
        Passed to `fit`.

    Returns
    -------
    DataFrame
        By split: `rmse`, `mad` (the mean absolute error), `log_score` (the mean negative log
        predictive density), and how many times it was `redrawn`. Smaller scores are better.
        Cox's model has Harrell's `concordance`, where larger is better, and its `log_score` is
        minus the held-out rows' log partial likelihood per event.

    Examples
    --------
    >>> import missbma as mb
    >>> model = mb.LinearBMA("y ~ .", mb.load_dataset("uscrime"))
    >>> scores = mb.cross_validate(model, splits=3, test_size=10, random_seed=1)
    >>> bool((scores["rmse"] < 0.5).all())
    True
    """
    if not isinstance(model, Averaging):
        raise DataError(
            f"cross_validate takes a BMA, LinearBMA or RobustBMA, not a {type(model).__name__}."
        )
    n = int((~np.isnan(model.design.y)).sum())
    is_share = isinstance(test_size, float) and 0 < test_size < 1
    size = max(round(test_size * n), 1) if is_share else whole_number("test_size", test_size, 1)
    if size >= n:
        raise DataError(
            f"test_size={test_size} leaves none of the {n} rows with a response to fit."
        )
    seeds = np.random.SeedSequence(options.as_seed(random_seed))
    tasks = [
        _Split(model, size, seed, fit_options)
        for seed in seeds.spawn(whole_number("splits", splits, 1))
    ]
    by_pymc = model.uses_pymc(fit_options.get("sampler", "auto"))
    with options.runner_for_refits(by_pymc, cores, executor, progressbar) as runner:
        results = runner.collect("Cross-validating", _score, tasks, splits)
    scores, doubts = [score for score, _ in results], [own[0] for _, own in results if own]
    options.raise_doubts(f"In {len(doubts)} of {splits} splits: {doubt}" for doubt in doubts[:1])
    return pd.DataFrame(scores, pd.RangeIndex(splits, name="split"))


def _score(split: _Split) -> tuple[dict[str, float], tuple[str, ...]]:
    rng, design = np.random.default_rng(split.seed), split.model.design
    seed = int(rng.integers(2**31))
    trained, test, redrawn = _draw(split, rng)
    with options.collect_doubts():
        fit = trained.fit(random_seed=seed, progressbar=False, cores=1, **split.fit_options)
    # The design has repeated its rows already.
    new = design.once(design.frame.iloc[test])
    return fit._held_out_scores(new) | {"redrawn": redrawn}, fit.warnings


def _draw(split: _Split, rng: np.random.Generator) -> tuple[Any, Ints, int]:
    y, attempt = split.model.design.y, 0
    while True:
        test = np.sort(rng.choice(np.flatnonzero(~np.isnan(y)), split.size, replace=False))
        try:
            design = split.model.design
            if design.roles.event and not design.roles.events(design.frame)[test].any():
                raise DataError("none of those has an event. Hold out more.")
            return split.model.on_rows(np.setdiff1d(np.arange(len(y)), test)), test, attempt
        except DataError as error:
            attempt += 1
            if attempt == _ATTEMPTS:
                raise DataError(f"with {split.size} rows held out, {error}") from None
