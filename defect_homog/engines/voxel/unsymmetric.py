"""Orthomin, for phases that are not symmetric. There is no energy to minimize then, but r . G r falls at every step.

With the adjoint fields, the tensor's error is the product of two residuals: at most their r . G r over mu.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import ComputationError
from defect_homog.engines.voxel.iteration import ATTAINABLE, MAX_RESTARTS, MAX_STEPS, Equilibrium, Iteration

#: How many earlier directions each new one is made orthogonal to.
DEPTH = 2


class Orthomin(Iteration):
    """In double precision, and without pores."""

    def solve(self, imposed: Floats, tolerance: float, report: Callable[[int, float], None]) -> Equilibrium:
        field, count = self._operators.slab.zeros(np.float64, padded=True), 0
        for restarts in range(MAX_RESTARTS):
            checked, size = self._check(field, imposed)
            allowed = self._least * checked.energy
            if size <= allowed * (max(tolerance, ATTAINABLE) if restarts > 1 else tolerance):
                return checked
            gradient, earlier = self._solved(), deque[tuple[Floats, Floats, Floats, float]](maxlen=DEPTH)
            while size > allowed * tolerance:
                if (count := count + 1) > MAX_STEPS:
                    raise ComputationError(f"Orthomin did not converge in {MAX_STEPS:,} steps")
                size = self._step(field, gradient, earlier)
                report(count, size / allowed)
        raise ComputationError("rounding keeps Orthomin from the tolerance")

    def _step(self, field: Floats, gradient: Floats, earlier: deque[tuple[Floats, Floats, Floats, float]]) -> float:
        """`gradient` is G r. `earlier` holds each direction p, with q = K p, s = G q and q . s. Returns r . G r."""
        operators, residual = self._operators, self._residual
        p, q = np.pad(gradient, [(1, 1), (0, 0), (0, 0), (0, 0)]), np.empty_like(residual)
        operators.exact.apply(self._labels, p, q)
        self._precondition(q)
        s = self._solved()
        for *vectors, size in earlier:
            overlap = self._dot(vectors[2], q) / size
            for new, old in zip((p, q, s), vectors, strict=True):
                new -= overlap * old
        earlier.append((p, q, s, size := self._dot(s, q)))
        step = self._dot(s, residual) / size
        for moved, direction in ((field, p), (residual, q), (gradient, s)):
            moved -= step * direction
        return self._dot(gradient, residual)

    def _solved(self) -> Floats:
        return np.concatenate([self._operators.inverse.read(batch) for batch in self._operators.slab.batches()])
