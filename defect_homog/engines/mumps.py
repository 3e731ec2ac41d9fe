"""The error codes of the sparse direct solver MUMPS, and the workspaces with which `fem` and `lattice` retry it."""

#: Values of INFOG(1) after which a larger ICNTL(14) helps.
OUT_OF_WORKSPACE = (-8, -9, -14, -15, -17, -20)
#: The value of ICNTL(14), the percentage of workspace beyond MUMPS's estimate, for each attempt. A parallel
#: factorization is scheduled dynamically, and can overrun the default of 20.
SPARE_WORKSPACE = (100, 400, 1600)
_CAUSES = {-6: "the matrix is singular", -10: "the matrix is singular", -13: "there is not enough memory"}


def mumps_failure(status: int) -> str:
    """Describe a negative status INFOG(1), with its cause if that is known."""
    cause = "its workspace is too small" if status in OUT_OF_WORKSPACE else _CAUSES.get(status)
    return f"INFOG(1) = {status}" + (f": {cause}" if cause else "")
