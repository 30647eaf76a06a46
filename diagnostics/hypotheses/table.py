"""The table of fits, complexities, Bayes factors and probabilities that every test returns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax


class HypothesisRow(NamedTuple):
    """One hypothesis. `error` is that of the log Bayes factor.

    `log_bf_rest` is the log Bayes factor of this hypothesis' own complement against Hu. It is 0
    for a hypothesis with an equality, whose complement is all of Hu.
    """

    hypothesis: str
    log_fit: float
    log_complexity: float
    error: float = 0.0
    log_bf_rest: float = 0.0


def summary_table(
    rows: Sequence[HypothesisRow],
    complement: HypothesisRow | None = None,
    *,
    labels: Sequence[str] | None = None,
    unconstrained_competes: bool = False,
) -> pd.DataFrame:
    """Tabulate `rows` (as H1, H2, ... or `labels`), then Hc if it is given, then Hu.

    `prob` shares 1 among the rows and Hc, at equal prior odds. Hu contains them all, so it is
    only the yardstick and gets 0, unless `unconstrained_competes`. A row without prior mass gets
    a Bayes factor of 0. `mcse` is the Monte Carlo error of `log_bf_u`.
    """
    index = [f"H{i + 1}" for i in range(len(rows))] if labels is None else list(labels)
    if complement is not None:
        rows, index = [*rows, complement], [*index, "Hc"]
    whole = "unconstrained" if unconstrained_competes else "unconstrained (not in prob)"
    rows = [*rows, HypothesisRow(whole, 0.0, 0.0)]
    fit, complexity, error, rest = np.array([row[1:] for row in rows]).T
    log_bf = fit - np.where(np.isneginf(complexity), np.inf, complexity)
    weight = log_bf if unconstrained_competes else np.append(log_bf[:-1], -np.inf)
    with np.errstate(over="ignore"):
        columns = {
            "hypothesis": [row.hypothesis for row in rows],
            "fit": np.exp(fit),
            "complexity": np.exp(complexity),
            "bf_u": np.exp(log_bf),
            "log_bf_u": log_bf,
            "bf_c": np.exp(log_bf - rest),
            "prob": softmax(weight),
            "mcse": error,
        }
    return pd.DataFrame(columns, index=[*index, "Hu"])
