"""A selection problem on the standardised scale, and the way back to the user's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.mixed.model import PARAMETERS, MixedModel
from missbma.inference.priors.g_density import GDensity
from missbma.inference.priors.scores import ScoreTable
from missbma.inference.search.space import SINGULAR, ModelSpace
from missbma.inference.selection.moves.state import IMPOSSIBLE, Target


@dataclass(frozen=True)
class Standardised:
    """The data, with NaN in the gaps.

    Attributes
    ----------
    table
        A column of ones, the other columns of every model, the free columns, the auxiliary
        columns, and y. All but the first have mean 0 and variance 1 where observed.
    center, scale
        Of the table's columns after the first.
    order
        For the table's covariates, their positions among the user's.
    k0, width
        How many of the table's columns are in every model, and in the largest.
    """

    table: Floats
    center: Floats
    scale: Floats
    order: Ints
    k0: int
    width: int

    @classmethod
    def of(cls, covariates: Floats, y: Floats, always: Ints, free: Ints) -> "Standardised":
        """Standardise. `always` and `free` together are the leading columns of `covariates`."""
        width = len(always) + len(free)
        order = np.concatenate([always, free, np.arange(width, covariates.shape[1])]).astype(int)
        table = np.column_stack([np.ones(len(y)), covariates[:, order], y])
        center, scale = np.nanmean(table[:, 1:], axis=0), np.nanstd(table[:, 1:], axis=0)
        scale[scale == 0] = 1.0
        table[:, 1:] -= center
        table[:, 1:] /= scale
        return cls(table, center, scale, order, len(always) + 1, width + 1)

    @cached_property
    def responded(self) -> Bools:
        """Which rows have a response."""
        return ~np.isnan(self.table[:, -1])

    @property
    def n(self) -> int:
        """How many rows have a response."""
        return int(self.responded.sum())

    @cached_property
    def is_complete(self) -> bool:
        """Whether the rows with a response have every column of the regression."""
        return not np.isnan(self.table[:, : self.width])[self.responded].any()

    @cached_property
    def gram(self) -> Floats:
        """On complete data, the Gram matrix of the regression's columns and y."""
        used = self.table[np.ix_(self.responded, np.r_[: self.width, -1])]
        return used.T @ used

    @cached_property
    def free_gram(self) -> Floats:
        """[[C, c], [c', S0]] on complete data. A column with nothing left of it is exactly 0."""
        k0, gram = self.k0, self.gram
        rest = gram[k0:, k0:] - gram[k0:, :k0] @ np.linalg.solve(gram[:k0, :k0], gram[:k0, k0:])
        kept = np.diag(rest) > SINGULAR * self.n
        return (rest + rest.T) / 2 * np.outer(kept, kept)

    @cached_property
    def covariate_gaps(self) -> tuple[Ints, Ints]:
        """The rows and table columns of the covariates' gaps, row by row in the user's order."""
        position = np.argsort(self.order) + 1
        rows, columns = np.nonzero(np.isnan(self.table)[:, position])
        return rows, position[columns]

    def slopes_to_user(self, coefficients: Floats) -> Floats:
        """Apply the linear part of `coefficients_to_user`, along the last axis."""
        count = self.width - 1
        slopes = coefficients[..., 1:] * (self.scale[-1] / self.scale[:count])
        intercept = coefficients[..., 0] * self.scale[-1] - slopes @ self.center[:count]
        slopes = slopes[..., np.argsort(self.order[:count])]
        return np.concatenate([intercept[..., None], slopes], axis=-1)

    def coefficients_to_user(self, coefficients: Floats) -> Floats:
        """Return the intercept and the slopes in the user's order and units."""
        converted = self.slopes_to_user(coefficients)
        converted[..., 0] += self.center[-1]
        return converted

    def covariate_draws_to_user(self, draws: dict[str, Floats]) -> dict[str, Floats]:
        """Convert `x_missing`, `x_mean` and `x_cov`."""
        back, gap = np.argsort(self.order), self.covariate_gaps[1] - 1
        center, scale = self.center[back], self.scale[back]
        # These two are most of a fit's memory, so each is copied only once.
        cells, covariance = draws["x_missing"] * self.scale[gap], draws["x_cov"]
        cells += self.center[gap]
        flat = covariance.reshape(*covariance.shape[:-2], len(back) ** 2)
        covariance = flat.take(len(back) * back[:, None] + back, axis=-1)
        covariance *= np.outer(scale, scale)
        mean = draws["x_mean"][..., back] * scale + center
        return {"x_missing": cells, "x_mean": mean, "x_cov": covariance}

    def covariate_draws_from_user(self, draws: dict[str, Floats]) -> dict[str, Floats]:
        """Undo `covariate_draws_to_user`."""
        gap = self.covariate_gaps[1] - 1
        cells = (draws["x_missing"] - self.center[gap]) / self.scale[gap]
        return {"x_missing": cells} | self.normal_from_user(draws)

    def normal_from_user(self, draws: dict[str, Floats]) -> dict[str, Floats]:
        """Standardise `x_mean` and `x_cov`."""
        order, center, scale = self.order, self.center[:-1], self.scale[:-1]
        return {
            "x_mean": (draws["x_mean"][..., order] - center) / scale,
            "x_cov": draws["x_cov"][..., order[:, None], order] / np.outer(scale, scale),
        }


@dataclass(frozen=True)
class Problem:
    """The data and every prior, as arrays.

    Attributes
    ----------
    dof
        n - k0, as it enters the marginal likelihood.
    g
        Its value if it is fixed, else None.
    scores
        Meaningful on complete data only.
    covariate_prior
        A position in `COVARIANCE_PRIORS`.
    null_space
        An orthonormal basis of the exact dependencies among the free columns.
    mixed
        The covariates' model where the design is not plain. It takes the normal model's place.
    """

    data: Standardised
    space: ModelSpace
    dof: float
    g: float | None
    g_density: GDensity
    scores: ScoreTable
    covariate_prior: int
    null_space: Floats
    mixed: MixedModel | None = None

    @property
    def terms(self) -> int:
        """How many terms are free."""
        return len(self.space.log_term_weight)

    @property
    def has_random_g(self) -> bool:
        """Whether the prior is a mixture of g-priors."""
        return len(self.g_density.lower) > 0

    @property
    def covariate_draws(self) -> tuple[str, ...]:
        """The names under which a sampler records the cells and the covariates' parameters."""
        return ("x_missing", *(("x_mean", "x_cov") if self.mixed is None else PARAMETERS))

    def completed_table(self, cells: Floats) -> Floats:
        """Fill the covariates of `data.table` from one `x_missing`, as a sampler records it."""
        data, table = self.data, self.data.table.copy()
        if self.mixed is None:
            table[data.covariate_gaps] = cells
        else:
            x = self.mixed.expand(self.mixed.filled(cells)[self.mixed.moving])[:, data.order]
            table[self.mixed.moving, 1:-1] = (x - data.center[:-1]) / data.scale[:-1]
        return table

    def target(self, search: int) -> Target:
        """Gather what the moves over models read."""
        weights = self.space.log_size_weight.copy()
        smallest = int(np.isfinite(weights).argmax())
        # A chain that starts too small must be able to grow into the prior's support.
        weights[:smallest] = IMPOSSIBLE * np.arange(smallest, 0, -1)
        null = self.null_space
        return Target(
            space=self.space._replace(log_size_weight=weights),
            search=search,
            k0=self.data.k0,
            dof=float(self.dof),
            g_density=self.g_density,
            rank=np.eye(len(null)) - null @ null.T if null.size else np.zeros((0, 0)),
            neighbours=self._neighbours(),
            scores=self.scores,
        )

    def _neighbours(self) -> Floats:
        """Propose swaps mostly between correlated terms, which single flips connect worst."""
        data, starts = self.data, self.space.starts[:-1]
        if not self.terms:
            return np.zeros((0, 0))
        x = np.nan_to_num(data.table[:, data.k0 : data.width])
        products = x.T @ x
        norms = np.sqrt(np.maximum(np.diag(products), 1.0))
        closeness = (products / np.outer(norms, norms)) ** 4
        closeness = np.maximum.reduceat(np.maximum.reduceat(closeness, starts), starts, axis=1)
        np.fill_diagonal(closeness, 0.0)
        cumulative = np.cumsum(closeness + 0.01 / self.terms, axis=1)
        return cumulative / cumulative[:, -1:]
