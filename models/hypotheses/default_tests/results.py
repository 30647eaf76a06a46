"""The table of a default test, and the words around it."""

import pandas as pd

from missbma.data.errors import listing
from missbma.diagnostics.hypotheses.table import HypothesisRow, summary_table
from missbma.inference.arrays import Bools
from missbma.inference.hypotheses.default_tests.averaging import BayesFactors

LEAST_EFFECTIVE = 50
_OPPOSITE = {"greater": "less", "less": "greater"}


def table(hypotheses: dict[str, tuple[str, float]], factors: BayesFactors) -> pd.DataFrame:
    """Tabulate hypotheses, each given as its text and its log complexity."""
    log_bf = dict(zip(hypotheses, factors.log_bf, strict=True))
    rows = [
        HypothesisRow(
            text, log_bf[name] + prior, prior, error, log_bf.get(_OPPOSITE.get(name, ""), 0)
        )
        for (name, (text, prior)), error in zip(hypotheses.items(), factors.mcse, strict=True)
    ]
    # The two sides together are Hu, so it is a rival of its own only where they are absent.
    full = summary_table(rows, labels=list(hypotheses), unconstrained_competes=len(rows) == 1)
    return full.drop(index="Hu")


def exact_facts(rows: Bools) -> dict[str, str]:
    """The report's lines when nothing is imputed."""
    used = "all used" if rows.all() else f"of which {rows.sum():,} have a response"
    return {"Rows": f"{len(rows):,}, {used}", "Method": "exact, by quadrature"}


def imputed_facts(labels: list[str], factors: BayesFactors) -> dict[str, str]:
    """The report's lines on the average over imputations."""
    counts = (
        f"{count:,.0f} for {name}" for name, count in zip(labels, factors.effective, strict=True)
    )
    return {
        "Effective imputations": ", ".join(counts),
        "Method": "mean of bf_u over the imputations, weighted for the Cauchy prior",
    }


def notes(response: str, rows: Bools, labels: list[str]) -> list[str]:
    """Say which rows are left out, and how to read the table."""
    rivals = "the null and Hu" if len(labels) == 1 else "the three rows"
    lines = [
        "bf_u is against Hu, which leaves the effect free, so BF10 is 1 / bf_u of the null. "
        f"prob takes {rivals} to be equally probable beforehand."
    ]
    if not rows.all():
        lines.append(
            f"Rows with no value of {response!r} and nothing to predict it from are left out: "
            f"{(~rows).sum():,} of {len(rows):,}. If they are missing at random, that changes no "
            "Bayes factor."
        )
    return lines


def doubts(labels: list[str], factors: BayesFactors, m: int) -> tuple[str, ...]:
    """Warn of the hypotheses whose Bayes factor rests on a few imputations."""
    few = [name for name, n in zip(labels, factors.effective, strict=True) if n < LEAST_EFFECTIVE]
    if not few:
        return ()
    if factors.effective.min() > m / 2:
        return (f"{m} imputations are too few to trust mcse. Raise m in fit(m=...).",)
    return (
        f"The effective number of imputations is only {factors.effective.min():.1f} of {m:,}, so "
        f"for {listing(few)} bf_u is unreliable: it is probably too small, perhaps by far more "
        "than mcse says. Raise m in fit(m=...). If the evidence is strong, use "
        "InformativeHypotheses, which pools estimates and does not collapse.",
    )
