"""The model of covariates whose gaps lie in factors, products or powers.

With w and z as in `variables`, a chain of multinomial logits and then a normal regression:

    P(level) is proportional to exp(w' logit[:, the level's place in w]), and to 1 for level 0
    z | w ~ N(w' slopes, Sigma)

A variable's logit reads the dummies of those before it in the chain. One that most rows lack
reads z too, and has no slopes. Auxiliary variables that are modelled after y continue the
chain and have a regression of their own; both also read z and y. `logit.symmetric_precision` and
`normal_law` have the priors, in which no reference level matters.

The draws are

    x_missing    the cells at `gaps`, as level codes or in the user's units, with any shift
    base_logit   the entries of `logit` at `logit_mask()`, row by row
    base_slopes  (len(w), len(z)), on the standardised scale
    base_cov     (len(z), len(z)), on the standardised scale

The last three cover the variables before y, and are always present, perhaps with no entries. The
logits of complete variables are independent of everything else, so they are drawn only on demand,
by `full_logits`.

References
----------
Ibrahim, Lipsitz and Chen (1999), Missing covariates in generalized linear models when the missing
data mechanism is non-ignorable, for the chain of conditionals.
"""

from dataclasses import dataclass
from itertools import compress, pairwise
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import helmert

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.identities import enforced
from missbma.inference.covariates.logit import log_probabilities
from missbma.inference.covariates.mixed.features import Features
from missbma.inference.covariates.mixed.gaps import moving_rows, normal_responses
from missbma.inference.covariates.mixed.logits import Logits, fit_logit
from missbma.inference.covariates.mixed.sampler import MixedCovariates
from missbma.inference.covariates.mixed.variables import BaseVariables
from missbma.inference.covariates.normal_law import Coordinates, NormalColumns, NormalParts
from missbma.inference.covariates.pilot import pilot_fit
from missbma.inference.covariates.row_density import RowDensity
from missbma.inference.errors import Unsolvable
from missbma.inference.numerics.columns import padded
from missbma.inference.numerics.dependencies import has_full_rank
from missbma.inference.parts import MOSTLY_MISSING, MostlyMissing, NoResponse
from missbma.inference.sweep import Draws
from missbma.inference.table import Standardised

TUNE = 200
_STARTS = 200


@dataclass(frozen=True)
class MixedModel:
    """A `CovariateModel`. Its `parts` read rows (w, z, y), where y has `responses` columns."""

    variables: BaseVariables
    parts: NormalParts
    responses: int = 1
    parameters: ClassVar = ("base_logit", "base_slopes", "base_cov")
    thinned_together: ClassVar = True

    @classmethod
    def of(cls, variables: BaseVariables, y: Floats, prior: str) -> "MixedModel":
        """Model the variables, given the standardised response or `Standardised.responses`."""
        y = y.reshape(len(y), -1)[:, 0 if variables.later.any() else -1 :]
        table, starts = variables.normal_rows(variables.base, y), variables.starts
        numbers, width = variables.before[1], table.shape[1]
        levels = [_contrasts(width, *own) for own in pairwise(starts)]
        given, z = Coordinates.intercept(width), np.arange(starts[-1], width - y.shape[1])
        first, second = (
            list(compress(levels, variables.reads_numbers == x)) for x in (False, True)
        )
        covariates = NormalColumns.of(table, given.then(*first), z[:numbers])
        parts = NormalParts.of(
            table, covariates, z[numbers:], prior, levels=second, responses=y.shape[1]
        )
        return cls(variables, parts, y.shape[1])

    @property
    def features(self) -> Features:
        """How the sampler holds the rows."""
        return Features(self.variables, self.responses)

    @property
    def numbers_read(self) -> Ints:
        """The entries of (z, y) that the logits after y read: no determined one."""
        used = self.parts.covariates.variables.reads[:, self.variables.starts[-1] :].any(axis=0)
        return np.append(np.flatnonzero(used), np.arange(np.size(used))[-self.responses :])

    def describe(self) -> str:
        """Name the model, for a summary."""
        factors, numbers = self.variables.before
        parts = ["logits for levels"] * (self.variables.complete < len(self.variables.discrete))
        if numbers:
            kind = "numbers normal given the levels" if factors else "joint normal"
            parts += [kind, f"{self.parts.prior} prior"]
        if self.variables.plan.given_numbers:
            parts.append("mostly missing factors given the numbers")
        return ", ".join(parts or ["levels as observed"])

    def start(
        self, data: Standardised, held: Ints, cells: bool, rng: np.random.Generator
    ) -> MixedCovariates:
        """Return the part for a new chain, with gaps borrowed from the observed values."""
        variables, y = self.variables, data.responses[:, -self.responses :]
        drawn = range(variables.complete, len(variables.discrete))
        base = self._first_base(data, held, rng)
        logits = Logits.of(variables, drawn, self.numbers_read, base, y)
        start = self._keeping_identities(base, np.nan_to_num(y), normal_responses(data))
        normal = RowDensity.of(self.parts)
        return MixedCovariates.of(self.features, data, start, logits, normal, cells)

    def mostly_missing(self, data: Standardised) -> list[MostlyMissing]:
        """Number the groups of levels from 0 up, and give a number minus its place in (w, z, y)."""
        variables, recipe = self.variables, self.variables.recipe
        sets = [(j, own.members, len(own.options)) for j, own in enumerate(variables.groups)]
        sets += [
            (-variables.starts[-1] - j, np.array([own]), 2)
            for j, own in enumerate(variables.continuous)
        ]
        scarce = []
        for variable, members, options in sets:
            gaps = np.count_nonzero(np.isnan(variables.base[data.fitted][:, members]).any(axis=1))
            if gaps > MOSTLY_MISSING * data.fitted.sum():
                own, order = np.isin(recipe.variable, members), data.order[: data.width - 1]
                made = np.logical_or.reduceat(own, recipe.start[:-1])[order]
                plain = made & (np.diff(recipe.start)[order] == 1) & (variable >= 0)
                columns, dummies = 1 + np.flatnonzero(made), 1 + np.flatnonzero(plain)
                scarce.append(MostlyMissing(variable, columns, int(gaps), options, dummies))
        return scarce

    def draws_for_user(self, data: Standardised, draws: Draws) -> Draws:
        """Put the continuous gaps in the user's units."""
        return draws | {
            "x_missing": self.cells_for_user(draws["x_missing"]),
            "y_missing": draws["y_missing"] * data.scale[-1] + data.center[-1],
            **self.base_moments(draws["base_slopes"], draws["base_cov"]),
        }

    def cells_for_user(self, cells: Floats) -> Floats:
        """Convert draws of the gaps."""
        center, scale = (x[: cells.shape[-1]] for x in self._cell_units())
        return cells * scale + center

    def _cell_units(self) -> tuple[Floats, Floats]:
        """Return each gap's origin, with any shift, and its scale."""
        variables, own = self.variables, self.variables.continuous
        center, scale = np.zeros(variables.base.shape[1]), np.ones(variables.base.shape[1])
        center[own], scale[own] = variables.center, variables.scale
        return (center + variables.shift)[variables.gaps[1]], scale[variables.gaps[1]]

    def base_moments(self, slopes: Any, covariance: Any) -> dict[str, Any]:
        """Turn the normal regression's parameters into `base_slopes` and `base_cov`."""
        places = self.variables.starts[self.variables.before[0]]
        moments = self.parts.covariates.moments(slopes, covariance, places)
        return dict(zip(self.parameters[1:], moments, strict=True))

    def exact_cells(self, data: Standardised, cells: Floats, y: Floats) -> Floats:
        """Return one draw of `x_missing` with no slack in the identities."""
        if not len(self.parts.identities):
            return cells
        y = np.column_stack([np.nan_to_num(data.responses[:, -self.responses : -1]), y])
        base, _ = self._keeping_identities(self.variables.filled(cells), y, np.zeros(len(y), bool))
        return base[self.variables.gaps]

    def _keeping_identities(self, base: Floats, y: Floats, drawn: Bools) -> tuple[Floats, Floats]:
        """Move the numbers in the gaps, and the responses that are `drawn`, until those hold."""
        variables, first, own = self.variables, self.variables.starts[-1], self.variables.continuous
        gaps = np.column_stack([np.isnan(variables.base[:, own]), *[drawn] * self.responses])
        gaps = np.pad(gaps, [(0, 0), (first, 0)])
        rows, base = (
            enforced(variables.normal_rows(base, y), gaps, self.parts.identities),
            base.copy(),
        )
        base[:, own] = rows[:, first : -self.responses] * variables.scale + variables.center
        return base, rows[:, -self.responses :]

    def completed(self, data: Standardised, cells: Floats) -> Floats:
        """Return `data.table` with the rows that have gaps rebuilt."""
        table, moving = data.table.copy(), moving_rows(self.variables, data)
        x = self.variables.expand(self.variables.filled(cells)[moving])
        table[moving, 1:-1] = data.covariates_from_user(x)
        return table

    def given_cells(
        self, data: Standardised, cells: Floats, draws: int, rng: np.random.Generator
    ) -> Draws:
        """Draw the parameters, filling the gaps from a random row of `cells` each time."""
        data, no_response = data.without_response(), NoResponse.of()
        part, (center, scale) = self.start(data, np.arange(0), True, rng), self._cell_units()
        trace = part.empty_trace(1)
        drawn: list[Draws] = []
        for draw in range(-TUNE // 4, draws):
            part.set_cells((cells[rng.integers(len(cells))] - center) / scale)
            part.draw_parameters(no_response, rng)
            if draw >= 0:
                part.record(trace, 0, 1.0)
                drawn.append({name: getattr(trace, name)[0].copy() for name in self.parameters})
        logit, *normal = (np.stack([own[name] for own in drawn])[None] for name in self.parameters)
        return {"base_logit": logit} | self.base_moments(*normal)

    def _first_base(self, data: Standardised, held: Ints, rng: np.random.Generator) -> Floats:
        variables, y = self.variables, np.nan_to_num(data.table[:, -1])
        for attempt in range(_STARTS):
            cells = variables.borrowed_cells(rng, evenly=attempt > 0)
            if variables.plan.given_numbers and not attempt:
                cells = self._predicted_cells(cells, rng)
            base = variables.filled(self.exact_cells(data, cells, y))
            if not len(held):
                return base
            x = data.covariates_from_user(variables.expand(base[data.responded]))
            if has_full_rank(x[:, held], data.singular):
                return base
        raise Unsolvable(
            "the columns of always=, or of the chosen model, stay collinear however the gaps are "
            "filled. Leave one of them out, or merge rare levels."
        )

    def _predicted_cells(self, cells: Floats, rng: np.random.Generator) -> Floats:
        """Replace the numbers, and the levels modelled given them, by rough predictions."""
        variables, none = self.variables, np.zeros(0, np.int64)
        base, own = variables.filled(cells), variables.continuous
        pilot = pilot_fit(
            np.pad(variables.standardised(variables.base), [(0, 0), (1, 0)], constant_values=1),
            self.parts,
        )
        z = (pilot.filled + pilot.spread * rng.standard_normal(pilot.spread.shape))[:, 1:]
        base[:, own] = z * variables.scale + variables.center
        for variable in variables.plan.given_numbers:
            j, codes = variables.discrete.tolist().index(variable), variables.base[:, variable]
            x, gaps = variables.normal_rows(base, np.zeros(len(base))), np.isnan(codes)
            places, _, mode, _ = fit_logit(variables, j, none, x, codes, np.ones(len(codes)))
            logs = log_probabilities(mode.point, x[np.ix_(gaps, places)])
            base[gaps, variable] = (logs + rng.gumbel(size=logs.shape)).argmax(axis=0)
        return base[variables.gaps]


def full_logits(variables: BaseVariables, base_logit: Floats, rng: np.random.Generator) -> Floats:
    """Turn draws (..., entries) into matrices `logit`, drawing the complete variables' part."""
    none, size = np.zeros(0, np.int64), variables.starts[-1]
    base = np.nan_to_num(variables.base)
    logits = Logits.of(variables, range(variables.complete), none, base, np.zeros(len(base)))
    codes = variables.base[:, variables.discrete[: variables.complete]]
    _, first, counts = np.unique(codes, axis=0, return_index=True, return_counts=True)
    rows, weights = padded(variables.regressors(base[first]).T), padded(counts)
    result = np.zeros((*base_logit.shape[:-1], size, size))
    for _ in range(TUNE):
        logits.draw(rows, weights, rng)
    for draw in np.ndindex(base_logit.shape[:-1]):
        logits.draw(rows, weights, rng)
        result[draw] = logits.logit[:size]
    result[..., variables.logit_mask()] = base_logit
    return result


def _contrasts(width: int, first: int, last: int) -> Coordinates:
    """Code the factor whose dummies lie at these places with its levels equally far apart."""
    codes, reads = (
        np.sqrt(last - first + 1) * helmert(last - first + 1),
        np.zeros((last - first, width)),
    )
    reads[:, 0], reads[:, first:last] = codes[:, 0], codes[:, 1:] - codes[:, :1]
    return Coordinates(reads, np.zeros(len(reads), np.int64))
