"""Which columns of a row are normal given which, and under what prior.

A row starts with a 1. Its normal columns follow z | w ~ N(w' slopes, Sigma), where w and z are
linear in the row. They come in *blocks*, such as a factor's columns. Every prior treats a block
alike in any coding, so that no reference level or origin matters. With d entries in z:

    jeffreys     |Sigma|^(-(d + 1)/2), and flat slopes
    reference    the same times |I + Sigma * Sigma^-1|^(-1/2); the product is elementwise, and is
                 summed within each pair of blocks
    ridge        Sigma ~ inverse-Wishart(d + 2, I), slopes ~ matrix normal(0, I, Sigma)
    huang-wand   Sigma ~ inverse-Wishart(d + 1, diag(s)), slopes ~ N(0, diag(1/t) x Sigma),
                 with s ~ gamma(1/2, rate 1/100) and t ~ gamma(1/2, rate 1/2) for each block

The intercept is always flat. Flat slopes are the limit of matrix normal ones, as in a joint normal
model of w and z. A column that others determine is no part of z, and follows from an identity.

References
----------
Chang and Eaves (1990), Reference priors for the orbit in a group model.
Huang and Wand (2013), Simple marginally noninformative prior distributions for covariance
matrices. Their a is 4/s, with nu = 2 and A = 5.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.identities import determined_columns, with_implied_cells
from missbma.inference.numerics.dependencies import SINGULAR, has_full_rank
from missbma.inference.numerics.structs import Constants

PROPER_PRIORS = ("huang-wand", "ridge")
COVARIANCE_PRIORS = ("reference", "jeffreys", *PROPER_PRIORS)
SCALE_RATE, SLOPE_RATE = 0.01, 0.5
SLACK = 1e-10
"""The variance with which an identity holds. It lets a row's gaps keep one plain normal law."""


def safe_prior(name: str) -> str:
    """Return the prior for a model that is fitted only on demand, and must not refuse then."""
    return name if name in PROPER_PRIORS else "auto"


class Coordinates(NamedTuple):
    """Linear functions of a row, one in each row of `reads`, and the block of each."""

    reads: Floats
    blocks: Ints

    @classmethod
    def intercept(cls, width: int) -> "Coordinates":
        """Return the leading 1 of a row of this width."""
        return cls(np.eye(1, width), np.zeros(1, np.int64))

    def then(self, *others: "Coordinates") -> "Coordinates":
        """Append further blocks."""
        reads, blocks = [self.reads], [self.blocks]
        for other in others:
            reads.append(other.reads)
            blocks.append(other.blocks + np.concatenate(blocks).max(initial=-1) + 1)
        return Coordinates(np.vstack(reads), np.concatenate(blocks).astype(np.int64))


class NormalLaw(Constants):
    """A `NormalColumns` with its prior, as kernels read it.

    Attributes
    ----------
    reads, blocks, regressors
        The `Coordinates` w and then z, and how many belong to w.
    loadings
        The slopes on z of all the normal columns, determined ones included.
    df, scale
        Given n rows, Sigma is inverse-Wishart(n - 1 + `df`, scatter + `scale` I).
    learnt, reference
        1 if each block draws its own scale, or if the reference prior's factor applies.
    """

    reads: Floats
    blocks: Ints
    regressors: int
    loadings: Floats
    df: float
    scale: float
    learnt: int
    reference: int

    def log_prior(self, slopes: Any, root: Any, log_det: Any, covariance: Any, xp: Any) -> Any:
        """Return the log prior over Jeffreys' measure, with any learnt scales integrated out.

        Sigma^-1 is root' root, and `log_det` is log |root|. `xp` is NumPy, with draws along
        leading axes, or `pytensor.tensor`.
        """
        q, d = self.regressors, len(self.reads) - self.regressors
        members = np.equal.outer(self.blocks, np.unique(self.blocks[1:])) * 1.0
        total = (self.df + q - 1) * log_det
        if self.scale:
            halves = (root**2).sum(axis=-2) @ members[q:] / 2
            halves += ((slopes @ root.mT) ** 2).sum(axis=-1) @ members[:q] / 2
            shape = (1 + members[:q].sum(axis=0) * d + members[q:].sum(axis=0) * (d + 1)) / 2
            rate = np.where(members[:q].any(axis=0), SLOPE_RATE, SCALE_RATE)
            total -= (shape * xp.log(rate + halves) if self.learnt else halves).sum(axis=-1)
        if self.reference:
            own = members[q:, members[q:].any(axis=0)]
            product = np.eye(own.shape[1]) + own.T @ (covariance * (root.mT @ root)) @ own
            factor = xp.linalg.cholesky(product)
            total -= xp.log(xp.diagonal(factor, axis1=-2, axis2=-1)).sum(axis=-1)
        return total


@dataclass(frozen=True)
class NormalColumns:
    """Some `columns` of a table, as a regression of `variables` on `regressors`.

    Attributes
    ----------
    identities
        One for each of the columns that is no part of the variables.
    complete_rows, identified
        How many rows have all the coordinates, and whether those rows alone determine the
        regression. Only then is an improper prior sure to give a proper posterior.
    """

    columns: Ints
    regressors: Coordinates
    variables: Coordinates
    identities: Floats
    complete_rows: int
    identified: bool

    @classmethod
    def of(
        cls,
        table: Floats,
        regressors: Coordinates,
        columns: Ints,
        sources: Sequence[frozenset[int]] | None = None,
        singular: float = SINGULAR,
    ) -> "NormalColumns":
        """Find the coordinates. Complete columns made from the same `sources` form one block."""
        sources = [frozenset([j]) for j in columns] if sources is None else list(sources)
        given = np.flatnonzero(regressors.reads.any(axis=0))[1:]
        reluctance = np.array([1 + 99.0 * (sources.count(s) > 1 or len(s) > 1) for s in sources])
        left_out, identities = determined_columns(table, given, columns, reluctance, singular)
        blocks: dict[frozenset[int], list[int]] = {}
        for column, source in zip(columns.tolist(), sources, strict=True):
            if column not in left_out:
                blocks.setdefault(source, []).append(column)
        none = Coordinates(np.zeros((0, table.shape[1])), np.zeros(0, np.int64))
        variables = none.then(*(_block(table, blocks, source) for source in blocks))
        reads = np.vstack([regressors.reads[1:], variables.reads])
        used, filled = reads.any(axis=0), with_implied_cells(table, identities)
        whole = filled[np.ix_(~np.isnan(filled[:, used]).any(axis=1), used)] @ reads[:, used].T
        identified = len(whole) > len(reads) + 1 and has_full_rank(whole)
        return cls(columns, regressors, variables, identities, len(whole), identified)

    def law(self, prior: str, lost: int = 0) -> NormalLaw:
        """Add a prior, multiplied by |Sigma|^(lost/2)."""
        d, q = len(self.variables.reads), len(self.regressors.reads)
        df = {"huang-wand": d + 1, "ridge": d + 2}.get(prior, 0) - lost
        kinds = prior in PROPER_PRIORS, prior == "huang-wand", prior == "reference"
        return NormalLaw(*self.regressors.then(self.variables), q, self._inverse[:, :d], df, *kinds)

    def moments(self, slopes: Any, covariance: Any, places: int | None = None) -> tuple[Any, Any]:
        """Turn parameters into the columns' slopes on a row's first `places`, and covariance."""
        loadings, slack = np.hsplit(self._inverse, [len(self.variables.reads)])
        through = -self._inverse @ np.vstack([self.variables.reads, self.identities])
        through[:, self.columns] = 0.0
        return (
            self.regressors.reads.T[:places] @ slopes @ loadings.T + through.T[:places],
            loadings @ covariance @ loadings.T + SLACK * slack @ slack.T,
        )

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(np.vstack([self.variables.reads, self.identities])[:, self.columns])


def _block(
    table: Floats, blocks: dict[frozenset[int], list[int]], source: frozenset[int]
) -> Coordinates:
    """Make a block uncorrelated within, and with the blocks made from some of its sources."""
    own = blocks[source]
    lower = [j for s in blocks if s < source for j in blocks[s]] if len(source) > 1 else []
    reads = np.zeros((len(own), table.shape[1]))
    if len(own) == 1 and not lower:
        reads[0, own] = 1.0
    else:
        upper = np.asarray(np.linalg.qr(table[:, lower + own] / np.sqrt(len(table)), mode="r"))
        regular = upper.shape[0] == upper.shape[1] and np.abs(np.diag(upper)).min() > 1e-9
        inverse = np.linalg.inv(upper) if regular else np.eye(len(lower + own))
        reads[:, lower + own] = inverse[:, len(lower) :].T
    return Coordinates(reads, np.zeros(len(own), np.int64))


@dataclass(frozen=True)
class NormalParts:
    """The normal columns of a row: the covariates, and then any that are modelled after y.

    Attributes
    ----------
    prior, lost
        Of the covariates, as in `NormalColumns.law`.
    """

    covariates: NormalColumns
    auxiliary: NormalColumns
    prior: str
    lost: int = 0

    @classmethod
    def of(
        cls,
        table: Floats,
        covariates: NormalColumns,
        auxiliary: Ints,
        prior: str,
        sources: Sequence[frozenset[int]] | None = None,
        levels: Sequence[Coordinates] = (),
        responses: int = 1,
    ) -> "NormalParts":
        """Regress the `auxiliary` columns on the covariates, further `levels`, and the response.

        That is described by the last so many `responses` columns. The prior "auto" is the
        reference prior where that is safe, and else Huang and Wand's.
        """
        width = table.shape[1]
        given = Coordinates.intercept(width)
        if len(auxiliary):
            y = Coordinates(np.eye(responses, width, width - responses), np.arange(responses))
            given = covariates.regressors.then(covariates.variables, *levels, y)
        if prior == "auto":
            prior = "reference" if covariates.identified else "huang-wand"
        return cls(covariates, NormalColumns.of(table, given, auxiliary, sources), prior)

    @cached_property
    def laws(self) -> tuple[NormalLaw, NormalLaw]:
        """Of the two parts. The second takes Jeffreys' prior in place of the reference prior."""
        later = "jeffreys" if self.auxiliary.identified else "huang-wand"
        later = self.prior if self.prior in PROPER_PRIORS else later
        return self.covariates.law(self.prior, self.lost), self.auxiliary.law(later)

    @property
    def identities(self) -> Floats:
        """Of both parts."""
        return np.vstack([self.covariates.identities, self.auxiliary.identities])
