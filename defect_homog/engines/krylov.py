"""Krylov solvers for K x = f with a symmetric, positive definite preconditioner G, on many columns at once.

Vectors are (columns, n). Each column stops on its own, so its result does not depend on the others.
`conjugate_gradients` and `minimal_residual` are for K = G^-1 + C, given only products with G (`precondition`) and with
C (`change`). Since G^-1 (G r) = r, the product with G^-1 follows by recurrence.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.linalg import get_blas_funcs

from defect_homog.base.arrays import Floats, Mask

type Operator = Callable[[Floats], Floats]

#: How many earlier directions `minimal_residual` keeps.
DEPTH = 4


def conjugate_gradients(
    precondition: Operator, change: Operator, r: Floats, z: Floats, target: Floats, max_iterations: int
) -> tuple[Floats, Floats]:
    """Iterate from the residual r and z = G r until r . G r is below `target`. Returns x and r . G r; updates r."""
    x, p, s = np.zeros_like(r), z, r.copy()
    norm2 = np.vecdot(r, z)
    for _ in range(max_iterations):
        active = norm2 > target
        if not active.any():
            break
        q = change(p)
        q += s
        step = _ratio(norm2, np.vecdot(p, q), active)
        _add(x, step, p)
        _add(r, -step, q)
        z = precondition(r)
        previous, norm2 = norm2, np.where(active, np.vecdot(r, z), norm2)
        momentum = _ratio(norm2, previous, active)
        p = _add(z, momentum, p)
        q[...] = r
        s = _add(q, momentum, s)
    return x, norm2


def minimal_residual(
    precondition: Operator, change: Operator, r: Floats, z: Floats, target: Floats, max_iterations: int
) -> tuple[Floats, Floats]:
    """Like `conjugate_gradients`, for a C that is not symmetric."""
    x = np.zeros_like(r)
    deque(islice(orthomin(lambda z: change(z) + r, precondition, x, r, z, target, DEPTH), max_iterations + 1), maxlen=0)
    return x, np.vecdot(r, z)


def orthomin(
    matrix: Operator,
    precondition: Operator,
    x: Floats,
    r: Floats,
    z: Floats,
    target: Floats,
    depth: int,
    dot: Callable[[Floats, Floats], Floats] = np.vecdot,
) -> Iterator[Floats]:
    """Orthomin, for a K that need not be symmetric. Before each step it yields r . G r, which always falls.

    It updates x, its residual r and z = G r in place. `matrix` is only ever applied to z. Each search direction is
    made orthogonal to the last `depth` ones. `dot` may sum over ranks.
    """
    history: deque[tuple[Floats, Floats, Floats, Floats]] = deque(maxlen=depth)
    while (active := (residual_norm2 := dot(r, z)) > target).any():
        yield residual_norm2
        p, q = z.copy(), matrix(z)
        s = precondition(q)
        for *earlier, norm2 in history:
            overlap = _ratio(dot(q, earlier[2]), norm2, active)
            for vector, old in zip((p, q, s), earlier, strict=True):
                _add(vector, -overlap, old)
        norm2 = dot(q, s)
        step = _ratio(dot(r, s), norm2, active)
        _add(x, step, p)
        _add(r, -step, q)
        _add(z, -step, s)
        history.append((p, q, s, norm2))


def _ratio(numerator: Floats, denominator: Floats, active: Mask) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=active & (denominator > 0))


def _add(y: Floats, factors: Floats, x: Floats) -> Floats:
    """y += factors * x, column by column and with no temporary."""
    axpy = get_blas_funcs("axpy", (y,))
    for column in np.flatnonzero(factors):
        axpy(x[column], y[column], a=factors[column])
    return y
