"""The result of comparing a boundary value problem, solved on the microstructure, with its homogenized form."""

from dataclasses import dataclass

from defect_homog.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class TwoScale:
    """What `solve_two_scale` returns: the resolved solution, and its two homogenized approximations.

    Attributes:
        eps: The size of a cell, 1 / N.
        tensor: The effective tensor A*.
        points: The nodes, (nodes, d).
        resolved, homogenized, rebuilt: At the nodes, u_eps, u0, and u0 + eps * sum of w_i(x / eps) d_i u0.
        l2_error_homogenized, h1_error_homogenized, l2_error_rebuilt, h1_error_rebuilt: Relative to the resolved
            solution. The H1 norm is that of the gradient.

    Example:
        >>> solution = dh.solve_two_scale(material, N=4)
        >>> solution.h1_error_rebuilt < solution.h1_error_homogenized
        True
    """

    eps: float
    tensor: Floats
    points: Floats
    resolved: Floats
    homogenized: Floats
    rebuilt: Floats
    l2_error_homogenized: float
    h1_error_homogenized: float
    l2_error_rebuilt: float
    h1_error_rebuilt: float
