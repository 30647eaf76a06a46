"""Paths from a model's posterior to one that all the models of a comparison share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from missbma.inference.arrays import Bools, Floats
from missbma.inference.covariates.mixed.gaps import moving_rows
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.evidence.path import Rung
from missbma.inference.priors.g_density import coordinate_of, log_prior_of_coordinate, no_density
from missbma.inference.priors.mixtures import log_bayes_factor
from missbma.inference.regression import Regression
from missbma.inference.responses.errors.laws import ErrorLaw
from missbma.inference.responses.errors.response import ErrorResponse
from missbma.inference.search.subset import Subset
from missbma.inference.selection.sampler import SearchPlan, joint_chain
from missbma.inference.sweep import Chain, Draws
from missbma.inference.table import Standardised

_NEARLY_NULL = 1e-4
"""With n g this small, a log Bayes factor against the null model is below it too."""
_NODES, _REACH = 300, 8.0
_VALUES_AT_ONCE = 2_000_000


class _Fit(NamedTuple):
    """A pilot's typical g and 1 - R^2 and, if g is random, its nodes and their log weights."""

    g: float
    r: float
    nodes: Floats
    log_weights: Floats


@dataclass(frozen=True)
class ToNullModel:
    """Under V = C/n, a model becomes the null model as g falls to 0.

    A place is a fixed g, or None for the regression's own prior. Given the completed table, the
    density is Zellner's Bayes factor, which depends on the table through R^2 alone.
    """

    regression: Regression
    model: Bools

    @property
    def ends(self) -> list[float | None]:
        return [None, *[_NEARLY_NULL / self.regression.data.n] * bool(self.model.any())]

    def start(self, place: float | None, rng: np.random.Generator) -> Chain:
        regression = self.regression
        if place is not None:
            regression = replace(regression, g=place, g_density=no_density())
        return joint_chain(regression, SearchPlan.of(regression, Subset, 0, self.model), False, rng)

    def summary(self, place: float | None, draws: Draws) -> _Fit:
        g, density, k = (
            float(np.median(draws["g"])),
            self.regression.g_density,
            int(self.model.sum()),
        )
        nodes, log_weights = np.array([g]), np.zeros(1)
        if place is None and self.regression.has_random_g and k:
            seen = coordinate_of(density, k, draws["g"])
            grid, step = np.linspace(seen.min() - _REACH, seen.max() + _REACH, _NODES, retstep=True)
            nodes, log_weights = log_prior_of_coordinate(density, k, grid)
            log_weights += np.log(step)
        return _Fit(g, float(np.median(draws["residual"].clip(0, 1))), nodes, log_weights)

    def between(self, upper: Rung, lower: Rung, top: Rung) -> float:
        """Halve, on the log scale, how much of the noise the gaps may explain."""
        if len(upper.summary.nodes) > 1 and lower.place < upper.summary.g:
            return float(upper.summary.g)
        r = min(top.summary.r, 1 - 1e-6)
        gains = [np.log1p(g) - np.log1p(g * r) for g in (upper.summary.g, lower.summary.g)]
        return float(np.expm1(np.mean(gains)) / (1 - np.exp(np.mean(gains)) * r))

    def log_ratios(self, here: Rung, others: list[Rung], draws: Draws) -> list[Floats]:
        own, *logs = (
            self._log_bf(rung.summary, draws["residual"].clip(0, 1)) for rung in (here, *others)
        )
        return [log - own for log in logs]

    @cached_property
    def _rows(self) -> int:
        return int(self.regression.data.fitted.sum())

    def _log_bf(self, fit: _Fit, r: Floats) -> Floats:
        n, k = self.regression.data.n, int(self.model.sum())
        g, dof = fit.nodes * self._rows / n, self.regression.dof + self._rows - n
        return logsumexp(log_bayes_factor(g, dof, k, r[:, None]) + fit.log_weights, axis=1)


class _Location(NamedTuple):
    """A pilot's mean of the coefficients and log sigma, and their scales."""

    mean: Floats
    scale: Floats


@dataclass(frozen=True)
class ToNormalErrors:
    """A law of the errors fades to independent normal ones, as its strength falls from 1 to 0.

    The coefficients and log sigma are shifted and scaled to each rung, so that only the gaps make
    the path long.
    """

    data: Standardised
    covariates: MixedModel
    law: ErrorLaw

    @property
    def ends(self) -> list[float]:
        is_plain = self.law.is_normal and self.law.psi.ndim == 1 and np.ptp(self.law.psi) == 0
        return [0.0] if is_plain else [1.0, 0.0]

    def start(self, place: float, rng: np.random.Generator) -> Chain:
        part = self.covariates.start(self.data, np.arange(self.data.width - 1), True, rng)
        return Chain(ErrorResponse(self.data, self.law.weakened(place)), part, Subset.of_no_terms())

    def summary(self, place: float, draws: Draws) -> _Location:
        points = np.column_stack([draws["coefficients"], np.log(draws["sigma"])])
        scale = points.std(axis=0)
        scale[:-1] = np.exp(np.log(scale[:-1]).mean())
        return _Location(points.mean(axis=0), scale)

    def between(self, upper: Rung, lower: Rung, top: Rung) -> float:
        return float(upper.place + lower.place) / 2

    def log_ratios(self, here: Rung, others: list[Rung], draws: Draws) -> list[Floats]:
        points = np.column_stack([draws["coefficients"], np.log(draws["sigma"])])
        unit, rungs = (points - here.summary.mean) / here.summary.scale, [here, *others]
        cells = self.covariates.cells_for_user(draws["x_missing"])
        laws, logs = (
            [self.law.weakened(rung.place) for rung in rungs],
            np.zeros((len(rungs), len(unit))),
        )
        cost = self.data.table.size + self.data.n * len(self.law.factors) * (self.law.df is None)
        step = max(_VALUES_AT_ONCE // cost, 1)
        for some in (
            slice(start, start + step) for start in range(0, len(unit) * bool(others), step)
        ):
            tables = self._tables(cells[some])
            for log, law, (_, (mean, scale)) in zip(logs, laws, rungs, strict=True):
                moved = mean + scale * unit[some]
                errors = tables[..., -1] - (tables[..., :-1] @ moved[:, :-1, None])[..., 0]
                log[some] = law.log_likelihood(errors, np.exp(moved[:, -1]), 0 * errors)
                log[some] += np.log(scale).sum()
        return list(logs[1:] - logs[0])

    def _tables(self, cells: Floats) -> Any:
        """Return the regression's columns and y, by draw of the gaps."""
        data, variables = self.data, self.covariates.variables
        moving = moving_rows(variables, data)
        base = np.tile(variables.base[moving], (len(cells), 1, 1))
        base[:, np.isnan(variables.base[moving])] = cells
        x = data.covariates_from_user(variables.expand(base))[:, data.responded[moving]]
        tables = np.tile(data.regression_columns(data.responded), (len(cells), 1, 1))
        tables[:, moving[data.responded], 1:-1] = x[..., : data.width - 1]
        return tables
