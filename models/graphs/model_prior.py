"""The rules of a `ModelSpace`, as tensors."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from missbma.data.errors import DataError
from missbma.inference.arrays import Floats, Ints
from missbma.inference.search.space import ModelSpace, column_mask


def masked_pivots(matrix: TensorVariable | Floats, mask: TensorVariable) -> TensorVariable:
    """Return the squared Cholesky diagonal of M A M + I - M, or NaN if it has none.

    The product is the determinant of the selected block, and the shape never depends on gamma.
    """
    identity = np.eye(len(matrix)) if isinstance(matrix, np.ndarray) else pt.eye(mask.shape[0])
    masked = pt.switch(mask[:, None] * mask, matrix, identity)
    return pt.diagonal(pt.linalg.cholesky(masked)) ** 2


def log_model_prior(
    space: ModelSpace,
    gamma: TensorVariable,
    mask: TensorVariable,
    dependencies: Floats | None,
) -> TensorVariable:
    """Return the log weight of a model, given its indicators by term and by column.

    A model is singular if its block of `dependencies` is.
    """
    allowed = mask.sum() <= space.max_columns
    children, slots = np.nonzero(space.parents >= 0)
    if children.size:
        allowed &= pt.all(gamma[children] <= gamma[space.parents[children, slots]])
    if dependencies is not None and _is_singular(space, dependencies):
        allowed &= pt.all(masked_pivots(dependencies, mask) >= space.singular)
    by_size = pt.as_tensor_variable(space.log_size_weight)[gamma.sum()]
    return pt.switch(allowed, by_size + pt.sum(gamma * space.log_term_weight), -np.inf)


def starting_model(space: ModelSpace, dependencies: Floats | None) -> Ints:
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
