"""The mass of inequalities: 1,000 distributions at once, against one call for each."""

import numpy as np

import missbma as mb
from benchmarks.harness import Figure, seconds
from missbma.inference.hypotheses.constraints.mass import log_mass

BATCH, SAMPLED = 1000, 10


def run() -> list[Figure]:
    """Time orderings of t-distributed parameters, and a whole table."""
    figures = [figure for rank in (1, 2, 6) for figure in _ordering(rank)]
    estimates = dict(zip("abcdefg", np.arange(7.0), strict=True))
    text = "a<b<c<d<e<f<g; (a, b, c) < (d, e, f, g); a = b = c"
    whole = seconds(lambda: mb.evaluate_hypotheses(text, estimates, np.eye(7), 100))
    return [*figures, Figure("Three hypotheses on seven parameters, with Hc", whole, "s")]


def _ordering(rank: int) -> list[Figure]:
    rng = np.random.default_rng(0)
    R, r = np.diff(np.eye(rank + 1), axis=0), np.zeros(rank)
    mean, scale = rng.normal(size=(BATCH, rank + 1)), np.tile(np.eye(rank + 1), (BATCH, 1, 1))

    def masses(which: slice) -> object:
        return log_mass(R[:0], r[:0], R, r, mean[which], scale[which], 50, rng)

    together = seconds(lambda: masses(slice(None)))
    apart = seconds(lambda: [masses(slice(i, i + 1)) for i in range(SAMPLED)]) * BATCH / SAMPLED
    return [
        Figure(f"1,000 t probabilities of rank {rank}", together, "s", "about 1 or less"),
        Figure(f"Against single calls, rank {rank}", apart / together, "times"),
    ]
