"""A binary response on the wide and the tall tables of `large_gaps`."""

from functools import partial

import numpy as np

from benchmarks.harness import Figure, seconds
from benchmarks.large_gaps import SHORT, TALL, WIDE, binary, fit, fit_in_a_process, table


def run() -> list[Figure]:
    """Time whole fits to an error of 0.01, on two cores."""
    tables = table(*WIDE), binary(table(*WIDE))
    error = max(map(fit, tables))
    gaussian, logit = np.median(
        [[seconds(partial(fit, x), 1) for x in tables] for _ in range(3)], 0
    )
    (short, _), (tall, peak) = (fit_in_a_process(rows, "logit") for rows, _ in (SHORT, TALL))
    return [
        Figure("A logit with 1,000 rows and 50 covariates", logit, "s"),
        Figure("Against the Gaussian fit", logit / gaussian, "times as long", "at most 4"),
        Figure("The largest error of the two", error, "probability", "at most 0.01"),
        Figure("A whole process that fits 100,000 rows", tall, "s"),
        Figure("Against one that fits 10,000", tall / short, "times as long", "about 10"),
        Figure("Its peak resident memory", peak, "MB", "under 1,000"),
    ]
