"""The model of covariates whose gaps lie in factors, products or powers.

Write w for 1 and the dummies of a row's discrete variables, and z for its standardised continuous
ones. Each discrete variable is a multinomial logit on the part of w before it, and

    z | w ~ N(slopes' w, Sigma)

`inference.covariates.mixed.model` has the priors. Call these functions inside a `pm.Model`.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from missbma.inference.arrays import Floats
from missbma.inference.covariates.mixed.model import (
    COVARIANCE_SCALE,
    EXTRA_DF,
    LOGIT_SD,
    SLOPE_SD,
    MixedModel,
)
from missbma.inference.covariates.mixed.variables import Recipe
from missbma.models.graphs.covariates.normal import precision_root
from missbma.models.graphs.covariates.scaling import pilot_fit


def mixed_covariates(mixed: MixedModel) -> TensorVariable:
    """Return the completed base matrix.

    The graph gains `x_missing` (row by row, with level codes for discrete variables), and those of
    `base_logit`, `base_slopes` and `base_cov` that have any entries.
    """
    guess = _guess(mixed)
    base = _fill(mixed, guess)
    w = pt.concatenate([np.ones((len(mixed.base), 1)), *_dummies(mixed, base)], axis=1)
    if mixed.complete < len(mixed.discrete):
        _chain_of_logits(mixed, w)
    if len(mixed.continuous):
        _normal_regression(w, (base[:, mixed.continuous] - mixed.center) / mixed.scale, guess)
    return base


def rebuild_design(recipe: Recipe, base: TensorVariable) -> TensorVariable:
    """Multiply out the design's columns from a completed base matrix."""
    atoms = base[:, recipe.variable]
    if (coded := np.flatnonzero(recipe.offset >= 0)).size:
        places = recipe.offset[coded] + atoms[:, coded].astype("int64")
        atoms = pt.set_subtensor(atoms[:, coded], pt.constant(recipe.table)[places])
    first, degree = recipe.start[:-1], np.diff(recipe.start)
    columns = recipe.scale * atoms[:, first]
    for i in range(1, degree.max()):
        columns *= pt.switch(i < degree, atoms[:, first + np.minimum(i, degree - 1)], 1.0)
    return columns


def variable_shapes(mixed: MixedModel) -> dict[str, tuple[int, ...]]:
    """Return the shape of one draw of the gaps and of each parameter."""
    d = len(mixed.continuous)
    return {
        "x_missing": mixed.gaps[0].shape,
        "base_logit": (int(mixed.logit_mask().sum()),),
        "base_slopes": (int(mixed.starts[-1]), d),
        "base_cov": (d, d),
    }


def holds_levels(mixed: MixedModel, cells: Floats) -> bool:
    """Tell whether draws of `x_missing` have a level's code in every discrete gap."""
    levels = mixed.recipe.n_levels[mixed.gaps[1]]
    codes = cells[..., levels > 0]
    return bool((codes == np.clip(np.round(codes), 0, levels[levels > 0] - 1)).all())


class _Guess(NamedTuple):
    """A rough fit, which sets the origin and units of the free variables and nothing else."""

    z: Floats
    z_spread: Floats
    slopes: Floats
    slopes_root: Floats
    covariance_root: Floats


def _chain_of_logits(mixed: MixedModel, w: TensorVariable) -> None:
    """Model each incomplete discrete variable. The complete ones' factors are constants."""
    mask, starts = mixed.logit_mask(), mixed.starts
    free = pm.Normal("base_logit", 0, LOGIT_SD, shape=int(mask.sum()))
    scores = w @ pt.set_subtensor(pt.zeros(mask.shape)[np.nonzero(mask)], free)
    log_likelihood = pt.sum(w * scores)  # The score of the level taken; level 0 scores 0.
    for j in range(mixed.complete, len(mixed.discrete)):
        levels = scores[:, starts[j] : starts[j + 1]]
        top = pt.maximum(levels.max(axis=1), 0)
        total = pt.exp(-top) + pt.exp(levels - top[:, None]).sum(axis=1)
        log_likelihood -= pt.sum(top + pt.log(total))
    pm.Potential("x_level_likelihood", log_likelihood)


def _normal_regression(w: TensorVariable, z: TensorVariable, guess: _Guess) -> None:
    """Model z given w, under a matrix normal and inverse Wishart prior."""
    n, (q, d) = len(guess.z), guess.slopes.shape
    departure = pm.Flat("x_mean_raw", shape=(q, d))
    slopes = guess.slopes + guess.slopes_root @ departure @ guess.covariance_root.T
    root, sigma, log_diagonal = precision_root(guess.covariance_root, n)  # Sigma^-1 = root' root

    # With the Jacobian, inverse-Wishart(df, .) has the power df - d + i of the i-th diagonal entry.
    wishart = pt.sum((EXTRA_DF + np.arange(1, d + 1)) * log_diagonal)
    wishart -= COVARIANCE_SCALE * pt.sum(root**2) / 2
    matrix_normal = q * pt.sum(log_diagonal) - pt.sum((slopes @ root.T / SLOPE_SD) ** 2) / 2
    pm.Potential("x_prior", wishart + matrix_normal)

    whitened = (z - w @ slopes) @ root.T
    pm.Potential("x_likelihood", n * pt.sum(log_diagonal) - pt.sum(whitened**2) / 2)
    pm.Deterministic("base_slopes", slopes)
    pm.Deterministic("base_cov", sigma)


def _fill(mixed: MixedModel, guess: _Guess) -> TensorVariable:
    """Put a level in each discrete gap and a number in each other, all with constant priors."""
    rows, columns = mixed.gaps
    known, cells = pt.as_tensor_variable(np.nan_to_num(mixed.base)), pt.zeros(len(rows))
    if not len(rows):
        return known
    for j in mixed.discrete[mixed.complete :]:
        own, levels = np.flatnonzero(columns == j), mixed.recipe.n_levels[j]
        start = np.resize(np.delete(mixed.base[:, j], rows[own]), len(own)).astype(int)
        even = np.full(levels, 1 / levels)
        codes = pm.Categorical(f"x_missing_raw_{j}", even, shape=len(own), initval=start)
        cells = pt.set_subtensor(cells[own], codes)
    if (own := np.flatnonzero(np.isin(columns, mixed.continuous))).size:
        place = rows[own], np.searchsorted(mixed.continuous, columns[own])
        z = guess.z[place] + guess.z_spread[place] * pm.Flat("x_missing_raw", shape=len(own))
        cells = pt.set_subtensor(cells[own], mixed.center[place[1]] + mixed.scale[place[1]] * z)
    return pt.set_subtensor(known[rows, columns], pm.Deterministic("x_missing", cells))


def _dummies(mixed: MixedModel, base: Any) -> list[TensorVariable]:
    return [
        pt.eq(base[:, j, None], np.arange(1, levels)).astype("float64")
        for j, levels in zip(mixed.discrete, mixed.levels, strict=True)
    ]


def _guess(mixed: MixedModel) -> _Guess:
    """Fill the gaps as if the dummies were normal too, and regress z on w."""
    w = mixed.regressors(mixed.base)
    w[:, 1:][np.isnan(mixed.base[:, np.repeat(mixed.discrete, mixed.levels - 1)])] = np.nan
    q = w.shape[1]
    pilot = pilot_fit(np.column_stack([w[:, 1:], mixed.standardised(mixed.base)]), COVARIANCE_SCALE)
    w[:, 1:], z, spread = (
        pilot.filled[:, : q - 1],
        pilot.filled[:, q - 1 :],
        pilot.spread[:, q - 1 :],
    )
    inverse = np.linalg.inv(w.T @ w + np.eye(q) / SLOPE_SD**2)
    slopes = inverse @ w.T @ z
    scatter = z.T @ (z - w @ slopes) + np.diag((spread**2).sum(axis=0) + COVARIANCE_SCALE)
    return _Guess(
        z, spread, slopes, np.linalg.cholesky(inverse), np.linalg.cholesky(scatter / len(z))
    )
