"""Replace many states by a few, for averages over pairs and triples of cells.

An interaction is a power series in the cells' scattering matrices t, so its average depends on their moments. As in the
empirical cubature method, states are picked greedily and given positive weights that best match those moments.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from defect_homog.base.arrays import Floats

#: The weights of the second, third and fourth moments. The higher ones act through more scatterings, and count less.
MOMENT_WEIGHTS = (1, 0.1, 0.01)
#: The relative shift that keeps the kernel matrix of the chosen states definite.
RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Rule:
    """A cubature rule: some states' scattering matrices t, whose weighted mean is zero, and their weights."""

    t: Floats  #: (states, r, r)
    weights: Floats  #: (states,), positive and of sum 1

    def reduced(self, count: int) -> "Rule":
        """A rule of at most this many states, with nearly the same moments."""
        if len(self.t) <= count:
            return self
        from scipy.optimize import nnls  # slow to load

        flat = self.t.reshape(len(self.t), -1)
        products = flat @ flat.T
        products /= max(float(self.weights @ np.diag(products)), 1e-300)
        higher = np.polynomial.polynomial.polyval(products / max(products.max(), 1), MOMENT_WEIGHTS)
        kernel = 1 + products + products**2 * higher  # the inner products of the states' powers
        wanted, chosen, weights = kernel @ self.weights, np.zeros(0, dtype=int), np.zeros(0)
        for _ in range(2 * count):  # a state may be dropped again
            gains = (wanted - kernel[:, chosen] @ weights) / np.sqrt(np.diag(kernel))
            gains[chosen] = -np.inf
            chosen = np.append(chosen, np.argmax(gains))
            root = linalg.cholesky(kernel[np.ix_(chosen, chosen)] * (1 + RIDGE * np.eye(len(chosen))))
            weights = nnls(root, linalg.solve_triangular(root, wanted[chosen], trans="T"))[0]
            chosen, weights = chosen[weights > 0], weights[weights > 0]
            if len(chosen) == count:
                break
        weights = weights / weights.sum()
        return Rule(self.t[chosen] - np.tensordot(weights, self.t[chosen], 1), weights)
