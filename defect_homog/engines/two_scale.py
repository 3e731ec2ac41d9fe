"""The resolved solution of a boundary value problem, beside its two homogenized approximations."""

from dataclasses import dataclass

from defect_homog.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class TwoScale:
    """Errors are relative to the resolved solution. The H1 norm is that of the gradient."""

    eps: float
    tensor: Floats  #: A*
    points: Floats  #: (nodes, d)
    resolved: Floats  #: (nodes,): u_eps
    homogenized: Floats  #: u0
    rebuilt: Floats  #: u0 + eps sum of w_i(x / eps) d_i u0
    l2_error_homogenized: float
    h1_error_homogenized: float
    l2_error_rebuilt: float
    h1_error_rebuilt: float
