"""Products with a few columns of a tall table, which is stored as one padded row for each column.

Each pass serves several columns at once, since reading them costs more than the arithmetic.
"""

import math
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics import simd
from missbma.inference.numerics.compiled import kernel

_LINE = 8
"""The numbers in a line of the cache."""


def padded(columns: Any) -> Floats:
    """Copy an array so that each row starts a line of the cache, and zeros fill its last vector."""
    *others, length = columns.shape
    shape = *others, length + -length % simd.WIDTH
    memory = np.zeros(math.prod(shape) + _LINE)
    first = -memory.ctypes.data // 8 % _LINE
    table = memory[first : first + math.prod(shape)].reshape(shape)
    table[..., :length] = columns
    return table


@kernel
def combine(x: Floats, chosen: Ints, slopes: Floats, offset: Floats, result: Floats) -> None:
    """Write offset + X b, where the offset and the result are tables of one column."""
    for row in range(0, x.shape[1], simd.WIDTH):
        total = simd.load(offset, 0, row)
        for i in range(len(chosen)):
            total = total + slopes[i] * simd.load(x, chosen[i], row)
        simd.store(result, 0, row, total)


@kernel
def project(x: Floats, chosen: Ints, values: Floats, result: Floats) -> None:
    """Write X'v, where v is a table of one column."""
    for i in range(0, len(chosen), 2):
        j = min(i + 1, len(chosen) - 1)
        one, two = chosen[i], chosen[j]
        first = second = simd.full(0.0)
        for row in range(0, x.shape[1], simd.WIDTH):
            value = simd.load(values, 0, row)
            first = first + value * simd.load(x, one, row)
            second = second + value * simd.load(x, two, row)
        result[i], result[j] = simd.total(first), simd.total(second)


@kernel
def add_cross_products(x: Floats, chosen: Ints, weight: Floats, sign: float, total: Floats) -> None:
    """Add or subtract X'WX, in blocks of three by three that cover the upper triangle.

    `total` needs two rows and columns to spare.
    """
    last = len(chosen) - 1
    for i in range(0, len(chosen), 3):
        a, b, c = x[chosen[i]], x[chosen[min(i + 1, last)]], x[chosen[min(i + 2, last)]]
        for j in range(i, len(chosen), 3):
            d, e, f = x[chosen[j]], x[chosen[min(j + 1, last)]], x[chosen[min(j + 2, last)]]
            ad = ae = af = bd = be = bf = cd = ce = cf = 0.0
            for row in range(len(weight)):
                wa, wb, wc = weight[row] * a[row], weight[row] * b[row], weight[row] * c[row]
                ad, ae, af = ad + wa * d[row], ae + wa * e[row], af + wa * f[row]
                bd, be, bf = bd + wb * d[row], be + wb * e[row], bf + wb * f[row]
                cd, ce, cf = cd + wc * d[row], ce + wc * e[row], cf + wc * f[row]
            _add_three(total[i], j, sign * ad, sign * ae, sign * af)
            _add_three(total[i + 1], j, sign * bd, sign * be, sign * bf)
            _add_three(total[i + 2], j, sign * cd, sign * ce, sign * cf)


@kernel
def _add_three(row: Floats, first: int, a: float, b: float, c: float) -> None:
    row[first] += a
    row[first + 1] += b
    row[first + 2] += c
