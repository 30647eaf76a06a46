"""The model of covariates whose gaps lie in factors, products or powers.

Write w for 1 and the dummies of a row's discrete variables, and z for its standardised continuous
ones. Each discrete variable is a multinomial logit on the part of w before it, and

    z | w ~ N(slopes' w, Sigma)

`inference.covariates.mixed.model` has the priors. Call these functions inside a `pm.Model`.
"""

from functools import partial
from itertools import pairwise
from typing import Any, cast
from warnings import warn

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.linalg import block_diag

from missbma.diagnostics.convergence import ConvergenceWarning
from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.mixed.levels import Group
from missbma.inference.covariates.mixed.logits import logit_prior
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.mixed.variables import BaseVariables, Recipe
from missbma.inference.covariates.pilot import pilot_fit
from missbma.inference.covariates.row_density import RowDensity
from missbma.models.graphs.covariates.parts import fill_numbers, keep_identities, normal_parts
from missbma.models.graphs.distributions import Levels, with_density
from missbma.models.graphs.roles import Imputed


def mixed_covariates(imputed: Imputed) -> tuple[TensorVariable, TensorVariable]:
    """Return the completed base matrix, and the standardised y with any missing one drawn.

    The graph gains `x_missing` (row by row, with level codes for discrete variables), and those of
    `base_logit`, `base_slopes` and `base_cov` that have any entries.
    """
    model, data = cast(MixedModel, imputed.model), imputed.data
    variables, (factors, numbers) = model.variables, model.variables.before
    y = np.where(data.fitted[:, None], data.responses[:, -model.responses :], 0.0)
    known, first = variables.normal_rows(variables.base, y), variables.starts[-1]
    pilot, places = pilot_fit(known, model.parts), np.full(variables.base.shape, -1)
    places[variables.gaps] = range(len(variables.gaps[0]))
    places = np.column_stack([places[:, variables.continuous], np.isnan(y) - 1])
    if len(model.parts.identities) and "numbers" not in imputed.kinds:
        imputed.kinds = ()  # A level could not change without the numbers that it determines.
        _doubt_tied_levels(model, np.isnan(known))

    base = _fill_levels(imputed, variables)
    table = pt.concatenate([*_regressors(variables, base), np.nan_to_num(known[:, first:])], axis=1)
    gaps = np.pad(places, [(0, 0), (first, 0)], constant_values=-1)
    table = fill_numbers(imputed, table, gaps, model.parts, pilot)
    unsure = np.flatnonzero(np.isnan(known[:, :first]).any(axis=1))
    keep_identities(imputed, table[unsure], model.parts)
    rows, own = np.nonzero(np.isnan(variables.base[:, variables.continuous]))
    cells = table[rows, first + own] * variables.scale[own] + variables.center[own]
    base = pt.set_subtensor(base[rows, variables.continuous[own]], cells)

    logit = _chain_of_logits(imputed, table, range(variables.complete, factors), "base_logit")
    later = range(factors, len(variables.discrete))
    logit += _chain_of_logits(imputed, table, later, "auxiliary_logit")
    before, after = normal_parts(imputed, model.parts, table, pilot)
    for name, value in model.base_moments(*before).items() if numbers else ():
        pm.Deterministic(name, pt.as_tensor(value))
    drawn = table[np.flatnonzero(np.isnan(y[:, -1])), -1]
    imputed.state = [pt.concatenate([_record(model, base), drawn]), *before, *after, logit]
    return base, table[:, -1]


def beside_levels(imputed: Imputed, numbers: TensorVariable) -> TensorVariable:
    """Return the completed base matrix, given a tensor that starts with its continuous variables.

    Each incomplete discrete variable has a logit on those, and on the discrete ones before it.
    """
    model = cast(MixedModel, imputed.model)
    variables, own = model.variables, model.variables.continuous
    base = pt.set_subtensor(_fill_levels(imputed, variables)[:, own], numbers[:, : len(own)])
    z = (numbers[:, : len(own)] - variables.center) / variables.scale
    no_y = np.zeros((len(variables.base), 1))
    table = pt.concatenate([*_regressors(variables, base), z, no_y], axis=1)
    drawn = range(variables.complete, len(variables.discrete))
    logit = _chain_of_logits(imputed, table, drawn, "level_logit")
    idle = RowDensity.of(model.parts).parameters()
    imputed.state = [_record(model, base), *idle, logit]
    return base


def _record(model: MixedModel, base: TensorVariable) -> TensorVariable:
    """Create `x_missing`, and return it on the standardised scale."""
    cells, ones = base[model.variables.gaps], np.ones(len(model.variables.gaps[0]))
    if len(ones):
        pm.Deterministic("x_missing", cells)
    center = model.cells_for_user(0 * ones)
    return (cells - center) / (model.cells_for_user(ones) - center)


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
            "Some rows lack several levels whose total is observed. In this graph PyMC changes one "
            "level at a time, so it leaves these where they start, and the results may be wrong. "
            "Leave the total out, or use the compiled sampler.",
            ConvergenceWarning,
            stacklevel=2,
        )


def _chain_of_logits(imputed: Imputed, table: TensorVariable, drawn: range, name: str) -> Any:
    """Model some discrete variables, and return their part of the matrix `logit`.

    The complete ones' factors before y are constants.
    """
    model = cast(MixedModel, imputed.model)
    empty = pt.zeros((model.parts.identities.shape[1], model.variables.starts[-1]))
    if not drawn:
        return empty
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
    places = tuple(np.array(entries)[order].T)

    def log_density(free: Any) -> Any:
        """Of the coefficients and the rows' levels. Level 0 scores 0."""
        scores = table @ pt.set_subtensor(empty[places], free)
        log = pt.sum(table[:, : starts[-1]] * scores) - free @ precision @ free / 2
        for j in drawn:
            levels = scores[:, starts[j] : starts[j + 1]]
            top = pt.maximum(levels.max(axis=1), 0)
            total = pt.exp(-top) + pt.exp(levels - top[:, None]).sum(axis=1)
            log -= pt.sum(top + pt.log(total))
        return log

    free = with_density(name, "LogitRows", len(order), log_density)
    imputed.add(free, "logits", lambda held: held[-1][places])
    return pt.set_subtensor(empty[places], free)


def _fill_levels(imputed: Imputed, variables: BaseVariables) -> TensorVariable:
    """Give each discrete gap a level, or each linked set a combination, under a constant prior.

    Forward draws follow how often each is observed.
    """
    base = pt.as_tensor_variable(np.nan_to_num(variables.base))
    for group in variables.groups:
        lacking = np.isnan(variables.base[:, group.members]).any(axis=1)
        if len(rows := np.flatnonzero(lacking)):
            seen = (group.conflicts(variables.base[np.flatnonzero(~lacking)[:2000]]) == 0).sum(
                axis=0
            )
            weights = (group.conflicts(variables.base[rows]) == 0) * (seen + 0.5)
            p = weights / weights.sum(axis=1, keepdims=True)
            chosen = Levels(f"x_missing_raw_{group.members[0]}", p)
            imputed.add(chosen, "levels", partial(_options_held, variables, group, rows))
            options = pt.as_tensor(group.options)[chosen]
            base = pt.set_subtensor(base[rows[:, None], group.members], options)
    return base


def _options_held(variables: BaseVariables, group: Group, rows: Ints, cells: Floats) -> Ints:
    base = variables.filled(cells[: len(variables.gaps[0])])
    if len(group.members) == 1:
        return base[rows, group.members[0]].astype(np.int64)
    return group.conflicts(base[rows]).argmin(axis=1)


def _regressors(variables: BaseVariables, base: Any) -> list[Any]:
    """Return the blocks of w."""
    return [np.ones((len(variables.base), 1))] + [
        pt.eq(base[:, j, None], np.arange(1, levels)).astype("float64")
        for j, levels in zip(variables.discrete, variables.levels, strict=True)
    ]
