"""What the moves over models read, and what they change."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.priors.g_density import GDensity
from missbma.inference.priors.scores import ScoreTable
from missbma.inference.search.space import ModelSpace

ALL_MODELS, TERM_BY_TERM, ONE_MODEL = range(3)
BATCHES = 32
IMPOSSIBLE = -1e9
"""Stands for log 0 where a chain may have to walk out of an impossible start."""


class Target(NamedTuple):
    """The constants of a run.

    Attributes
    ----------
    search
        ALL_MODELS, TERM_BY_TERM, or ONE_MODEL to stay where the chain starts.
    k0, dof
        The number of columns in every model, and n - k0 as it enters the marginal likelihood.
    rank
        A matrix over the free columns that is singular for the same models as the data. Empty if
        none is, or if the Gram matrix shows it.
    neighbours
        Row i holds the cumulative probabilities of the term proposed in exchange for term i.
    scores
        Used on complete data, where a model's score depends on (k, r) alone.
    """

    space: ModelSpace
    search: int
    k0: int
    dof: float
    g_density: GDensity
    rank: Floats
    neighbours: Floats
    scores: ScoreTable


class Regression(NamedTuple):
    """A chain's model and coefficients, on the standardised scale. Scalars have one element.

    Attributes
    ----------
    inclusion, expected
        The latest conditional inclusion probabilities and conditional mean of the coefficients.
    log_evidence
        Under ALL_MODELS, the latest log of the sum over models of prior times m_gamma.
    tally, clock
        Under ALL_MODELS, each model's conditional probability summed over batches of sweeps.
        `clock` holds the sweeps so far, negative while tuning, and the length of a batch.
    """

    gamma: Ints
    coefficients: Floats
    sigma: Floats
    g: Floats
    inclusion: Floats
    expected: Floats
    log_evidence: Floats
    tally: Floats
    clock: Ints


class Workspace(NamedTuple):
    """The current matrices, and the Cholesky factors of the current model's blocks of them.

    Attributes
    ----------
    grams
        Over the free columns and then y. With a covariate model: C + V/g', V/g', and perhaps the
        target's `rank`. Under tabulated scores: C alone.
    log_column_weight
        log p(g | k) for every number k of columns.
    lower, solved, columns, counts
        The factors L; L^-1 c for the first of them; the columns in the order of the factors'
        rows; and how many columns and terms the model has.
    projected
        The Gram matrix with its first k0 columns eliminated.
    blocks, weights
        Room for the walk over all models.
    """

    grams: Floats
    log_column_weight: Floats
    lower: Floats
    solved: Floats
    columns: Ints
    counts: Ints
    projected: Floats
    blocks: Floats
    weights: Floats


def new_regression(target: Target, gamma: Ints, g: float, tune: int = 0) -> Regression:
    """Start at a model; terms that break a rule of the space leave it in the first sweep."""
    p, width = len(gamma), target.k0 + target.space.starts[-1]
    return Regression(
        gamma=gamma.astype(np.int8),
        coefficients=np.zeros(width),
        sigma=np.ones(1),
        g=np.array([float(g)]),
        inclusion=np.zeros(p),
        expected=np.zeros(width),
        log_evidence=np.zeros(1),
        tally=np.zeros((BATCHES, 2**p if target.search == ALL_MODELS else 0)),
        clock=np.array([-tune, 1]),
    )


def new_workspace(target: Target, tabulated: Floats | None = None) -> Workspace:
    """Allocate room. `tabulated` is the fixed Gram matrix of a run under tabulated scores."""
    space = target.space
    width, most = space.starts[-1] + 1, space.max_columns + 1
    if tabulated is None:
        grams = np.zeros((3 if target.rank.size else 2, width, width))
        grams[2:, : len(target.rank), : len(target.rank)] = target.rank
    else:
        grams = np.ascontiguousarray(tabulated[None])
    walks = target.search == ALL_MODELS
    return Workspace(
        grams=grams,
        log_column_weight=np.zeros(most),
        lower=np.zeros((len(grams), most, most)),
        solved=np.zeros(most),
        columns=np.zeros(most, np.int64),
        counts=np.zeros(2, np.int64),
        projected=np.zeros((target.k0 + width, target.k0 + width)),
        blocks=np.zeros((most if walks else 0, len(grams), width, width)),
        weights=np.zeros(2 ** (len(space.starts) - 1) if walks else 0),
    )
