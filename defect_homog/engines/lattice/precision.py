"""Matrix products and solves in long double. BLAS has none, so they are built from operations in double precision."""

from typing import Any

import numpy as np

from defect_homog.base.arrays import Floats

DOUBLE_BITS = 53
#: With fewer columns than this, splitting takes longer than the plain product.
FEW_COLUMNS = 10


def is_extended(array: Any) -> bool:
    return bool(np.finfo(array.dtype).eps < np.finfo(float).eps)


def product(left: Floats, right: Floats) -> Floats:
    """The product left @ right. In long double, each factor is split into a head and a tail.

    The heads have so few bits that their product is exact in double precision.
    """
    if right.shape[-1] < FEW_COLUMNS or not (is_extended(left) or is_extended(right)):
        return left @ right
    bits = (DOUBLE_BITS - left.shape[-1].bit_length()) // 2
    (left_head, left_tail), (right_head, right_tail) = _split(left, -1, bits), _split(right, -2, bits)
    heads = (left_head @ right_head).astype(np.longdouble)
    return heads + (left_tail @ (right_head + right_tail) + left_head @ right_tail)


def _split(matrix: Floats, axis: int, bits: int) -> tuple[Floats, Floats]:
    rounded = matrix.astype(float)
    unit = np.ldexp(1.0, np.frexp(np.abs(rounded).max(axis=axis, keepdims=True))[1] - bits)
    head = np.rint(rounded / unit) * unit
    return head, (matrix - head).astype(float)


def solve(matrices: Any, right: Any) -> Any:
    """np.linalg.solve, extended to long double by iterative refinement."""
    if not is_extended(matrices):
        return np.linalg.solve(matrices, right)
    double, times = (complex, np.matmul) if np.iscomplexobj(matrices) else (float, product)
    inverse = np.linalg.inv(matrices.astype(double))
    solution = (inverse @ right.astype(double)).astype(matrices.dtype)
    for _ in range(4):
        solution += inverse @ (right - times(matrices, solution)).astype(double)
    return solution
