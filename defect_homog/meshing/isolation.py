"""Run Gmsh in a child process.

Gmsh and OpenCASCADE may crash or loop on a damaged file or a degenerate shape, and Gmsh has one global
session, which the caller may be using. In a child, all of that ends as a message.
"""

import importlib
import os
import pickle
import subprocess
import sys
from typing import Any

from defect_homog.errors import ComputationError, InputError

_LIBRARIES = "libglu1-mesa libgl1 libopengl0 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"


class GmshFailure(InputError):
    """Gmsh gave up, crashed or ran out of time."""


def call_gmsh(function: str, *arguments: Any, seconds: float) -> Any:
    """Call "module.function" of the package `gmsh_side`, within a fresh Gmsh session."""
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((function, arguments)),
            capture_output=True,
            timeout=seconds,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise GmshFailure(f"Gmsh did not finish in {seconds:.0f} s") from None
    if child.returncode < 0:
        raise GmshFailure(f"Gmsh crashed (signal {-child.returncode})")
    if child.returncode > 0:
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ComputationError(f"Gmsh could not run: {last_words}")
    value = pickle.loads(child.stdout)  # written by our own child, never by a user
    if isinstance(value, InputError):
        raise value
    if isinstance(value, Exception):
        raise GmshFailure(f"Gmsh says: {value}")
    return value


def _serve() -> None:
    answer = os.dup(1)
    os.dup2(2, 1)  # whatever the libraries print must not mix with the answer
    try:
        import gmsh
    except OSError as error:
        sys.exit(f"{error}; on Debian or Ubuntu, run: apt-get install {_LIBRARIES}")
    function, arguments = pickle.load(sys.stdin.buffer)
    module, name = function.split(".")
    work = getattr(importlib.import_module(f"defect_homog.meshing.gmsh_side.{module}"), name)
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        value = work(*arguments)
    except Exception as error:
        if type(error) not in (Exception, InputError, MemoryError):  # Gmsh raises the bare class
            raise
        value = error
    with os.fdopen(answer, "wb") as file:
        pickle.dump(value, file)


if __name__ == "__main__":
    _serve()
