"""Dense linear algebra for small matrices, where a call to LAPACK costs more than the work."""

import math

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics import short_vectors, simd
from missbma.inference.numerics.compiled import inlined, kernel


@kernel
def dot(x: Floats, y: Floats) -> float:
    """Return x'y over the length of x."""
    return short_vectors.dot(x, y)


@inlined
def two_dots(x: Floats, y: Floats, z: Floats) -> tuple[float, float]:
    """Return x'y and x'z over the length of x, which is read once for both."""
    one, two, whole = simd.full(0.0), simd.full(0.0), len(x) - len(x) % simd.WIDTH
    for start in range(0, whole, simd.WIDTH):
        own = simd.read(x, start)
        one, two = one + own * simd.read(y, start), two + own * simd.read(z, start)
    first, second = simd.total(one), simd.total(two)
    for i in range(whole, len(x)):
        first, second = first + x[i] * y[i], second + x[i] * z[i]
    return first, second


@kernel
def add_scaled(target: Floats, factor: float, x: Floats) -> None:
    """Add factor * x to the target, over the length of the target."""
    short_vectors.add_scaled(target, factor, x)


@kernel
def cholesky(a: Floats, size: int, pivots: int) -> None:
    """Eliminate the first `pivots` columns of the leading block, in its upper triangle.

    Those rows become the factor U of A = U'U, and the rest the Schur complement.
    """
    for j in range(pivots):
        inverse = 1.0 / math.sqrt(a[j, j])
        for i in range(j, size):
            a[j, i] *= inverse
        for i in range(j + 1, size):
            add_scaled(a[i, i:size], -a[j, i], a[j, i:size])


@kernel
def solve_upper(upper: Floats, x: Floats, size: int) -> None:
    """Replace x by U^-1 x."""
    for i in range(size - 1, -1, -1):
        x[i] = (x[i] - dot(x[i + 1 : size], upper[i, i + 1 :])) / upper[i, i]


@kernel
def solve_transposed(upper: Floats, x: Floats, size: int) -> None:
    """Replace x by U'^-1 x."""
    for i in range(size):
        x[i] /= upper[i, i]
        add_scaled(x[i + 1 : size], -x[i], upper[i, i + 1 :])


@kernel
def clear(a: Floats) -> None:
    """Set a matrix to 0."""
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            a[i, j] = 0.0


@kernel
def copy(target: Floats, source: Floats) -> None:
    """Copy the leading entries of the source into a vector."""
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def assign(target: Floats, source: Floats) -> None:
    """Copy the leading block of the source into a matrix."""
    for i in range(target.shape[0]):
        copy(target[i], source[i])


@kernel
def gather(target: Floats, source: Floats, rows: Ints, columns: Ints) -> None:
    """Copy some entries of a matrix into a vector."""
    for i in range(len(target)):
        target[i] = source[rows[i], columns[i]]


@kernel
def cross_product(a: Floats, size: int, result: Floats) -> None:
    """Write A'A, for the leading block of A."""
    clear(result)
    for row in range(size):
        for i in range(size):
            if a[row, i] != 0.0:
                add_scaled(result[i, :size], a[row, i], a[row])


@kernel
def invert(upper: Floats, size: int, root: Floats, result: Floats) -> None:
    """Write U'^-1 to `root` and (U'U)^-1 to `result`, for the leading block of U."""
    clear(root)
    for i in range(size):
        root[i, i] = 1.0
        for j in range(i):
            add_scaled(root[i, :i], -upper[j, i], root[j])
        for j in range(i + 1):
            root[i, j] /= upper[i, i]
    cross_product(root, size, result)


@kernel
def add_sandwich(total: Floats, a: Floats, middle: Floats, room: Floats) -> None:
    """Add A M A' for a symmetric M, at a cost that grows with the entries of A that are not 0."""
    rows, columns = a.shape
    for i in range(rows):
        half = room[i, :columns]
        for j in range(columns):
            half[j] = 0.0
        for j in range(columns):
            if a[i, j] != 0.0:
                add_scaled(half, a[i, j], middle[j])
    for i in range(rows):
        for j in range(columns):
            if a[i, j] != 0.0:
                for k in range(rows):
                    total[i, k] += a[i, j] * room[k, j]
