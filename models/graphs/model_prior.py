"""The prior over models, as the distribution of `gamma`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from missbma.data.errors import DataError
from missbma.inference.arrays import Floats, Ints
from missbma.inference.priors.implied_prior import ModelLaw
from missbma.inference.search.space import ModelSpace, column_mask
from missbma.models.graphs.distributions import named


def model_prior(
    space: ModelSpace, null_space: Floats, terms: Sequence[str], dim: str = "term"
) -> TensorVariable:
    """Create `gamma`, with an indicator for each free term.

    `null_space` is an orthonormal basis N of the free columns' exact dependencies. A model has no
    mass if its block of I - N N' is singular, or if it breaks a rule of the space.
    """
    if not len(terms):
        raise DataError(
            "every term is in `always`, so the PyMC graph has no model to choose. "
            "Leave at least one term free."
        )
    regular = np.eye(len(null_space)) - null_space @ null_space.T if null_space.size else None
    start = _starting_model(space, regular)
    law = ModelLaw.of(space, null_space, np.random.default_rng(0))

    def logp(gamma: Any) -> Any:
        mask = columns_of(space, gamma)
        allowed = pt.all(pt.eq(gamma * gamma, gamma)) & (mask.sum() <= space.max_columns)
        children, slots = np.nonzero(space.parents >= 0)
        if children.size:
            allowed &= pt.all(gamma[children] <= gamma[space.parents[children, slots]])
        if regular is not None:
            allowed &= pt.all(masked_pivots(regular, mask) >= space.singular)
        by_size = pt.as_tensor(space.log_size_weight - law.log_total)
        log = by_size[pt.clip(gamma.sum(), 0, space.terms)] + pt.sum(gamma * space.log_term_weight)
        return pt.switch(allowed, log, -np.inf)

    pm.modelcontext(None).add_coord(dim, list(terms))
    return named("gamma", "ModelPrior", start, [], logp, lambda rng: law.draw(rng) * 1, dims=dim)


def columns_of(space: ModelSpace, gamma: Any) -> TensorVariable:
    """Turn indicators of terms into those of the free columns."""
    owners = np.repeat(np.arange(space.terms), np.diff(space.starts))
    return (gamma[owners] if len(owners) > space.terms else gamma).astype("float64")


def masked_pivots(matrix: TensorVariable | Floats, mask: TensorVariable) -> TensorVariable:
    """Return the squared Cholesky diagonal of M A M + I - M, or NaN if it has none.

    The product is the determinant of the selected block, and the shape never depends on gamma.
    """
    identity = np.eye(len(matrix)) if isinstance(matrix, np.ndarray) else pt.eye(mask.shape[0])
    masked = pt.switch(mask[:, None] * mask, matrix, identity)
    return pt.diagonal(pt.linalg.cholesky(masked)) ** 2


def _starting_model(space: ModelSpace, dependencies: Floats | None) -> Ints:
    """Find a smallest model with prior mass: nearly always the empty one."""
    widths = np.diff(space.starts)
    sizes = np.flatnonzero(np.isfinite(space.log_size_weight))
    if (np.diff(sizes) > 1).any() or (len(sizes) == 1 and 0 < sizes[0] < len(widths)):
        raise DataError(
            f"the model prior allows only the sizes {sizes.tolist()}, and PyMC adds or drops one "
            "term at a time, so it cannot reach every model. Allow a run of consecutive sizes."
        )
    gamma = np.zeros(len(widths), dtype=np.int64)
    while not np.isfinite(space.log_size_weight[gamma.sum()]):
        for term in np.argsort(widths, kind="stable"):
            larger = np.maximum(gamma, np.arange(len(gamma)) == term)
            if not gamma[term] and _is_allowed(space, larger, dependencies):
                gamma = larger
                break
        else:
            raise DataError("found no model that the model prior allows. Allow smaller models.")
    return gamma


def _is_allowed(space: ModelSpace, gamma: Ints, dependencies: Floats | None) -> bool:
    mask = column_mask(space, gamma)
    parents = space.parents[gamma == 1]
    if mask.sum() > space.max_columns or not gamma[parents[parents >= 0]].all():
        return False
    return dependencies is None or not _is_singular(space, dependencies[np.ix_(mask, mask)])


def _is_singular(space: ModelSpace, matrix: Floats) -> bool:
    try:
        return bool(np.diag(np.linalg.cholesky(matrix)).min() ** 2 < space.singular)
    except np.linalg.LinAlgError:
        return True
