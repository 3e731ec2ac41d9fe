"""Compile the C kernels, once for each processor and precision, and load them.

Each process compiles to a name of its own and publishes the file by one atomic rename, so neither a kill nor a crowd
of ranks can leave half a library in the cache.
"""

import contextlib
import ctypes
import functools
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from defect_homog.base.code_cache import code_folder, process_folder
from defect_homog.base.errors import ComputationError

type Precision = type  #: np.float32 or np.float64

#: Of the `Vector` in the kernels.
VECTOR_BYTES = 32
_SOURCES = [Path(__file__).with_name(name) for name in ("stencil.c", "sweeps.c")]
_FLAGS = ("-O3", "-std=gnu11", "-fopenmp-simd", "-shared", "-fPIC")


class _Array:
    """An argument that C takes as a pointer: a contiguous array, or None."""

    @staticmethod
    def from_param(array: Any) -> ctypes.c_void_p:
        if array is not None and not array.flags.c_contiguous:
            raise TypeError("a kernel needs contiguous arrays")
        return ctypes.c_void_p(None if array is None else array.ctypes.data)


_TYPES: dict[str, Any] = {"i": ctypes.c_int64, "d": ctypes.c_double, "a": _Array, "p": ctypes.c_void_p}
#: Each function's result, and its arguments as keys of `_TYPES`.
_SIGNATURES = {
    "nodal_forces": (ctypes.c_int, "piiiaaaaia"),
    "sweep": (ctypes.c_double, "iiiiaaaa"),
    "carry": (None, "iiiiaada"),
    "turn": (None, "idaa"),
    "advance": (None, "idaaaa"),
    "dot": (ctypes.c_double, "iaa"),
}


def load_on_all(comm: MPI.Comm, precision: Precision) -> None:
    """Nodes may differ, so a rank that has no compiler must tell those that would wait for it."""
    failure = None
    try:
        for one in {precision, np.float64}:
            kernels(one)
    except ComputationError as error:
        failure = error
    for found in filter(None, comm.allgather(failure)):
        raise found


@functools.cache
def kernels(precision: Precision) -> ctypes.CDLL:
    features = _processor_features()
    flags = [*_FLAGS, f"-Dreal={'float' if precision is np.float32 else 'double'}", *["-march=native"] * bool(features)]
    identity = repr((platform.machine(), features, flags, [source.read_text() for source in _SOURCES]))
    name = f"voxel-{hashlib.sha256(identity.encode()).hexdigest()[:32]}.so"
    with contextlib.suppress(OSError, AttributeError):  # missing or damaged
        return _load(code_folder() / name)
    with contextlib.suppress(OSError, subprocess.CalledProcessError):  # the cache is full, or may not hold programs
        return _load(_compile(flags, code_folder() / name))
    try:
        return _load(_compile(flags, process_folder() / name))
    except (OSError, subprocess.CalledProcessError) as error:
        cause = (getattr(error, "stderr", None) or str(error)).strip().splitlines()[-1]
        raise ComputationError(
            f"the voxel engine's kernels could not be compiled ({cause}); that needs a C compiler, as cc or in CC "
            "(on Debian: apt-get install gcc), and room in the temporary folder"
        ) from error


def _processor_features() -> str:
    """Nodes that share a home folder may differ in their instructions. Empty where Linux does not list x86 flags."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((line for line in lines if line.startswith("flags")), "")
    return ""


def _compile(flags: list[str], library: Path) -> Path:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    with tempfile.TemporaryDirectory(dir=library.parent) as staging:
        built = Path(staging, library.name)
        subprocess.run([*compiler, *flags, *_SOURCES, "-o", built], capture_output=True, text=True, check=True)
        with built.open("rb") as file:
            os.fsync(file.fileno())  # loading a library that a power cut left short would crash
        return built.replace(library)


def _load(path: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str(path))
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, [_TYPES[letter] for letter in arguments]
    return library
