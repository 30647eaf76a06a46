"""The model of covariates whose gaps lie in factors, products or powers.

Write w for 1 and the dummies of a row's discrete variables, and z for its standardised continuous
ones. Each discrete variable is a multinomial logit on the part of w before it, and

    z | w ~ N(slopes' w, Sigma)

`inference.covariates.mixed.model` has the priors. Call these functions inside a `pm.Model`.
"""

from itertools import pairwise
from typing import Any
from warnings import warn

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.linalg import block_diag

from missbma.diagnostics.convergence import ConvergenceWarning
from missbma.inference.arrays import Bools, Floats
from missbma.inference.covariates.mixed.logits import logit_prior
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.mixed.variables import BaseVariables, Recipe
from missbma.inference.covariates.pilot import pilot_fit
from missbma.models.graphs.covariates.parts import fill_numbers, keep_identities, normal_parts


def mixed_covariates(model: MixedModel, y: Floats) -> tuple[TensorVariable, TensorVariable]:
    """Return the completed base matrix, and the standardised `y` with any NaN in it drawn.

    The graph gains `x_missing` (row by row, with level codes for discrete variables), and those of
    `base_logit`, `base_slopes` and `base_cov` that have any entries.
    """
    variables, (factors, numbers) = model.variables, model.variables.before
    known, first = variables.normal_rows(variables.base, y), variables.starts[-1]
    pilot, gaps = pilot_fit(known, model.parts), np.isnan(known)
    base, gaps[:, :first] = _fill_levels(variables), False
    w = [np.ones((len(y), 1)), *_dummies(variables, base)]
    table = pt.concatenate([*w, np.nan_to_num(known[:, first:])], axis=1)
    table = fill_numbers(table, gaps, model.parts, pilot)
    keep_identities(table[np.flatnonzero(np.isnan(known[:, :first]).any(axis=1))], model.parts)
    _doubt_tied_levels(model, np.isnan(known))
    rows, own = np.nonzero(gaps[:, first:-1])
    cells = table[rows, first + own] * variables.scale[own] + variables.center[own]
    base = pt.set_subtensor(base[rows, variables.continuous[own]], cells)
    if len(variables.gaps[0]):
        pm.Deterministic("x_missing", base[variables.gaps])

    _chain_of_logits(model, table, range(variables.complete, factors), "base_logit")
    _chain_of_logits(model, table, range(factors, len(variables.discrete)), "auxiliary_logit")
    before, _ = normal_parts(model.parts, table, pilot)
    for name, value in model.base_moments(*before).items() if numbers else ():
        pm.Deterministic(name, pt.as_tensor(value))
    return base, table[:, -1]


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


def variable_shapes(variables: BaseVariables) -> dict[str, tuple[int, ...]]:
    """Return the shape of one draw of the gaps and of each parameter."""
    factors, d = variables.before
    return {
        "x_missing": variables.gaps[0].shape,
        "base_logit": (int(variables.logit_mask().sum()),),
        "base_slopes": (int(variables.starts[factors]), d),
        "base_cov": (d, d),
    }


def holds_levels(variables: BaseVariables, cells: Floats) -> bool:
    """Tell whether draws of `x_missing` have a level's code in every discrete gap."""
    levels = variables.recipe.n_levels[variables.gaps[1]]
    codes = cells[..., levels > 0]
    return bool((codes == np.clip(np.round(codes), 0, levels[levels > 0] - 1)).all())


def _doubt_tied_levels(model: MixedModel, gaps: Bools) -> None:
    """Warn of rows in which an identity lets missing levels change only together."""
    starts, tied = model.variables.starts, gaps & model.parts.identities.any(axis=0)
    factors = sum(tied[:, first:last].any(axis=1) * 1 for first, last in pairwise(starts))
    if (np.greater(factors, 1) & ~tied[:, starts[-1] :].any(axis=1)).any():
        warn(
            "Some rows lack several levels whose total is observed. PyMC's samplers change one "
            "level at a time, so they leave these where they start, and the results may be wrong. "
            "Leave the total out, or use the compiled sampler.",
            ConvergenceWarning,
            stacklevel=2,
        )


def _chain_of_logits(model: MixedModel, table: TensorVariable, drawn: range, name: str) -> None:
    """Model some discrete variables. The complete ones' factors before y are constants."""
    if not drawn:
        return
    starts, priors = (
        model.variables.starts,
        [logit_prior(model.variables, j, model.numbers_read) for j in drawn],
    )
    entries = [
        (place, dummy)
        for j, (places, _) in zip(drawn, priors, strict=True)
        for dummy in range(starts[j], starts[j + 1])
        for place in places
    ]
    order = np.lexsort(np.array(entries).T[::-1])
    precision = block_diag(*(precision for _, precision in priors))[np.ix_(order, order)]
    free = pm.MvNormal(name, np.zeros(len(order)), tau=(precision + precision.T) / 2)
    logit = pt.zeros((model.parts.identities.shape[1], starts[-1]))
    scores = table @ pt.set_subtensor(logit[tuple(np.array(entries)[order].T)], free)
    log_likelihood = pt.sum(table[:, : starts[-1]] * scores)  # Level 0 scores 0.
    for j in drawn:
        levels = scores[:, starts[j] : starts[j + 1]]
        top = pt.maximum(levels.max(axis=1), 0)
        total = pt.exp(-top) + pt.exp(levels - top[:, None]).sum(axis=1)
        log_likelihood -= pt.sum(top + pt.log(total))
    pm.Potential("x_level_likelihood" + "_auxiliary" * (name != "base_logit"), log_likelihood)


def _fill_levels(variables: BaseVariables) -> TensorVariable:
    """Give each discrete gap a level, or each linked set a combination, under a constant prior."""
    base = pt.as_tensor_variable(np.nan_to_num(variables.base))
    for group in variables.groups:
        lacking = np.isnan(variables.base[:, group.members]).any(axis=1)
        if len(rows := np.flatnonzero(lacking)):
            allowed = group.conflicts(variables.base[rows]) == 0
            seen = group.conflicts(variables.base[np.resize(np.flatnonzero(~lacking), len(rows))])
            start = (allowed * (1 + (seen == 0))).argmax(axis=1)
            even = allowed / allowed.sum(axis=1, keepdims=True)
            chosen = pm.Categorical(f"x_missing_raw_{group.members[0]}", even, initval=start)
            options = pt.as_tensor(group.options)[chosen]
            base = pt.set_subtensor(base[rows[:, None], group.members], options)
    return base


def _dummies(variables: BaseVariables, base: Any) -> list[TensorVariable]:
    return [
        pt.eq(base[:, j, None], np.arange(1, levels)).astype("float64")
        for j, levels in zip(variables.discrete, variables.levels, strict=True)
    ]
