"""What computed a result. A run that was resumed elsewhere lists every version that took part."""

import importlib
import platform
from datetime import UTC, datetime
from functools import cache
from importlib import metadata

from mpi4py import MPI

from defect_homog.base.version import __version__

_DOLFINX = ("fenics-dolfinx", "dolfinx-solver-real")
_LIBRARIES = ("fenics-basix", "fenics-ffcx", "gmsh", "h5py", "mpi4py", "numpy", "scipy")


@cache
def _versions() -> dict[str, str]:
    vendor, version = MPI.get_vendor()
    return {
        "defect-homog": __version__,
        "python": platform.python_version(),
        "dolfinx": next((found.version for name in _DOLFINX for found in metadata.distributions(name=name)), "unknown"),
        "petsc": importlib.import_module("petsc4py").__version__,  # its wheel has no metadata; this loads no library
        "mpi": f"{vendor} {'.'.join(map(str, version))}",
        **{name: found.version for name in _LIBRARIES for found in metadata.distributions(name=name)},
    }


def with_this_run(earlier: dict[str, str], ranks: int) -> dict[str, str]:
    now = _versions() | {"ranks": str(ranks)}
    joined = {
        key: ", ".join(dict.fromkeys([*earlier.get(key, value).split(", "), value])) for key, value in now.items()
    }
    return {"started": datetime.now(UTC).isoformat(timespec="seconds")} | earlier | joined
