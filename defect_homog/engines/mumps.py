"""What the error codes of the sparse direct solver MUMPS mean, and how both engines retry it."""

#: Values of INFOG(1) after which a larger ICNTL(14) helps.
OUT_OF_WORKSPACE = (-8, -9, -14, -15, -17, -20)
#: ICNTL(14), the workspace beyond MUMPS's estimate in per cent, for each attempt. Ranks that share a factorization
#: take its fronts as they come, and can overrun the default of 20.
SPARE_WORKSPACE = (100, 400, 1600)
_CAUSES = {-6: "the matrix is singular", -10: "the matrix is singular", -13: "there is not enough memory"}


def mumps_failure(status: int) -> str:
    """A negative INFOG(1) in words, as far as they are known."""
    cause = "its workspace is too small" if status in OUT_OF_WORKSPACE else _CAUSES.get(status)
    return f"INFOG(1) = {status}" + (f": {cause}" if cause else "")
