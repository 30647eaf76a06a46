"""The facts, tables and notes that a block fit displays."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from missbma.data.design import Design
from missbma.inference.arrays import Ints
from missbma.inference.blocks.result import BlockResult

_LISTED = 4
_VISIBLE = 0.0005
_COVERED = 0.99


def rows(total: int, complete: int, sizes: Ints | Sequence[int]) -> str:
    """Say what became of each row."""
    incomplete, patterns = int(np.sum(sizes)), len(sizes)
    text = f"{complete:,} complete"
    if patterns:
        text += f", {incomplete:,} imputed in {patterns:,} pattern{'s' * (patterns > 1)}"
    if aside := total - complete - incomplete:
        text += f", {aside:,} without a response set aside"
    return text


def tables(
    summary: pd.DataFrame, compared: pd.DataFrame, blocks: pd.DataFrame, models: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """The coefficients beside the two classical estimates, the patterns and the best models."""
    summary = summary.drop(columns="mcse_interval")
    if blocks.empty:
        return {"Coefficients, with 95% intervals": summary}
    models = models[(models["prob"] >= _VISIBLE) | (models.index == 1)]
    described = [_described(model, len(blocks)) for model in models["blocks"]]
    return {
        "Averaged coefficients with 95% intervals, and the two classical estimates": summary.join(
            compared[["complete_case", "fill_in"]]
        ),
        "Probability that a pattern needs its own block (its imputations are not trusted)": (
            blocks.sort_values("n", ascending=False, kind="stable")
        ),
        "Most probable models": models[["prob", "mcse"]].assign(blocks=described),
    }


def notes(results: Sequence[BlockResult]) -> Iterator[str]:
    """Say what the errors and the intervals leave out."""
    if len(results) == 1 and len(results[0].block_prob):
        yield (
            "With a single imputation the filled cells count as known, so sd and mcse understate "
            "the uncertainty of the fill-in and averaged estimates. Supply several imputations."
        )
    if (covered := min(result.prob.sum() for result in results)) < _COVERED:
        yield (
            "Intervals, marginal effects and predictions use the models that were kept, which "
            f"hold at least {covered:.1%} of the probability in each imputation."
        )


def slope_scales(design: Design, names: Sequence[str]) -> pd.Series:
    """The standard deviation of each slope's column; 1 for every parameter if there is none."""
    spec = design.spec
    spread = dict(zip(spec.columns, np.nanstd(design.x, axis=0, ddof=1), strict=True))
    prefixes = [*(spec.outcomes[0].levels or ()), *spec.responses]
    known = {f"{prefix}:{name}": sd for prefix in prefixes for name, sd in spread.items()} | spread
    slopes = {name: known[name] for name in names if name in known}
    return pd.Series(slopes or dict.fromkeys(names, 1.0))


def _described(blocks: Sequence[str], patterns: int) -> str:
    if len(blocks) in (0, patterns):
        return "all (complete cases)" if blocks else "none (fill-in)"
    rest = f" and {len(blocks) - _LISTED} more" if len(blocks) > _LISTED else ""
    return ", ".join(blocks[:_LISTED]) + rest
