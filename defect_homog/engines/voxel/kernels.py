"""Compile the voxel engine's C kernels, once for each instruction set and precision, and load them.

Each process compiles to a name of its own and publishes the file by one atomic rename, so neither a kill nor many
ranks that start together can leave half a library in the cache.
"""

import contextlib
import ctypes
import functools
import hashlib
import itertools
import os
import platform
import shlex
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from defect_homog.base.code_cache import c_compilers, code_folder, process_folder, processor_features
from defect_homog.base.errors import ComputationError

type Precision = type  #: np.float32 or np.float64

#: The size of the SIMD type `Vector` in the C files.
VECTOR_BYTES = 32
_SOURCES = [Path(__file__).with_name(name) for name in ("stencil.c", "sweeps.c")]
_FLAGS = ("-O3", "-std=gnu11", "-fopenmp-simd", "-shared", "-fPIC")
#: The sets of x86 extensions that the kernels may be compiled for, the fastest first. With only these few, a cluster's
#: slightly different processors can share one cached library.
_INSTRUCTION_SETS = (("avx2", "fma", "avx512f", "avx512vl", "avx512dq", "avx512bw"), ("avx2", "fma"), ("avx",), ())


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
    """Load the kernels on every rank. If one rank fails, all raise, so that none waits for it forever."""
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
    """The library for this processor; or without a compiler, a cached one for an older processor."""
    features, real = processor_features(), "float" if precision is np.float32 else "double"
    usable = [extensions for extensions in _INSTRUCTION_SETS if features >= set(extensions)]
    best, *older = ([*_FLAGS, f"-Dreal={real}", *_target(one) * bool(features)] for one in usable)
    if library := _cached(best):
        return library
    for compiler, folder in itertools.product(c_compilers(), (code_folder(), process_folder())):
        try:
            return _load(_compile(compiler, best, folder / _file_name(best)))
        except (OSError, ValueError, subprocess.CalledProcessError) as error:  # the cache may be full or read-only
            cause = (getattr(error, "stderr", None) or str(error)).strip().splitlines()[-1]
    if library := next(filter(None, map(_cached, older)), None):
        return library
    raise ComputationError(
        f"the voxel engine's kernels could not be compiled ({cause}); that needs a C compiler, as cc or in CC "
        "(on Debian: apt-get install gcc), and room in the temporary folder"
    )


def _target(extensions: tuple[str, ...]) -> list[str]:
    """The compiler's flags for these extensions. -mtune=native adds no instructions, so the library stays portable."""
    return ["-march=x86-64", "-mtune=native", *(f"-m{name}" for name in extensions)]


def _file_name(flags: list[str]) -> str:
    identity = repr((platform.machine(), flags, [source.read_text() for source in _SOURCES]))
    return f"voxel-{hashlib.sha256(identity.encode()).hexdigest()[:32]}.so"


def _cached(flags: list[str]) -> ctypes.CDLL | None:
    with contextlib.suppress(OSError, AttributeError):  # missing or damaged
        return _load(code_folder() / _file_name(flags))
    return None


def _compile(compiler: str, flags: list[str], library: Path) -> Path:
    with tempfile.TemporaryDirectory(dir=library.parent) as staging:
        built = Path(staging, library.name)
        command = [*shlex.split(compiler), *flags, *map(str, _SOURCES), "-o", str(built)]
        subprocess.run(command, capture_output=True, text=True, check=True)
        with built.open("rb") as file:
            os.fsync(file.fileno())  # loading a library that a power cut left short would crash
        return built.replace(library)


def _load(path: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str(path))
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, [_TYPES[letter] for letter in arguments]
    return library
