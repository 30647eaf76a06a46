"""Tables with enough gaps to be moved in whole blocks and batches, against an exact sum.

With few distinct rows, a completion matters only through how many rows of each kind take a level.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln, log_expit, logsumexp, softmax

import missbma as mb
from missbma.inference.numerics import mixing

RESPONSES = np.array([-1.0, 0.3, 2.0])
SEEN = np.array([[22, 14, 5], [0, 1, 2]])
"""By level and response. The second level is rare, so the prior's determinant matters."""


def exact(unseen, g):
    """Return the term's probability, and by response the share of gaps at the second level."""
    taken = np.array(list(itertools.product(*(range(count + 1) for count in unseen))))
    ways = (gammaln(unseen + 1) - gammaln(taken + 1) - gammaln(unseen - taken + 1)).sum(axis=1)
    totals, ones = SEEN.sum(axis=0) + unseen, SEEN[1] + taken
    n, size, centred = totals.sum(), ones.sum(axis=1), RESPONSES - totals @ RESPONSES / totals.sum()
    left = 1 - (ones @ centred) ** 2 / (size * (1 - size / n)) / (totals @ centred**2)
    log_bf = (n - 2) / 2 * np.log1p(g) - (n - 1) / 2 * np.log1p(g * left)
    # Each level's score is N(0, 2^2).
    grid, sizes = np.linspace(-15, 15, 1501), np.arange(n + 1)[:, None]
    levels = logsumexp(sizes * log_expit(grid) + (n - sizes) * log_expit(-grid) - grid**2 / 16, 1)
    prob = softmax(ways + levels[size] + np.outer([0, 1], log_bf))
    return prob[1].sum(), prob.sum(axis=0) @ taken / unseen


@pytest.mark.parametrize(
    ("unseen", "g"),
    [([15, 10, 9], 0.5), ([15, 10, 9], 100), ([50, 40, 45], 0.5), ([50, 40, 45], 3)],
)
def test_a_rare_level_matches_the_sum_over_counts(unseen, g):
    counts = np.append(SEEN, unseen)
    f = np.repeat(np.repeat(["a", "b", None], 3), counts)
    frame = pd.DataFrame({"y": np.repeat(np.tile(RESPONSES, 3), counts), "f": f})
    model = mb.LinearBMA("y ~ f", frame, prior=mb.FixedG(g), model_prior="uniform")
    fit = model.fit(draws=10_000, tolerance=0.05, random_seed=1, progressbar=False, cores=1)
    inclusion, shares = exact(np.array(unseen), g)
    assert abs(fit.selection.inclusion.prob - inclusion) < 4 * fit.selection.inclusion.mcse
    groups = np.split(fit.selection.draws["x_missing"], np.cumsum(unseen)[:-1], axis=-1)
    drawn = np.stack([group.mean(axis=-1) for group in groups], axis=-1)
    assert (np.abs(drawn.mean(axis=(0, 1)) - shares) < 4 * mixing.mcse(drawn)).all()
