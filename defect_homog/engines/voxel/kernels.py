"""The voxel engine's C kernels, compiled once for each instruction set and precision."""

import ctypes
import functools
from pathlib import Path

import numpy as np
from mpi4py import MPI

from defect_homog.base.c_library import CLibrary
from defect_homog.base.code_cache import processor_features
from defect_homog.base.errors import ComputationError

type Precision = type  #: np.float32 or np.float64

#: The size of the SIMD type `Vector` in sweeps.c.
VECTOR_BYTES = 32
_SOURCES = [Path(__file__).with_name(name) for name in ("stencil.c", "sweeps.c", "plane_fft.c", "vectors.h")]
_FLAGS = ("-O3", "-std=gnu11", "-fopenmp-simd", "-shared", "-fPIC")
#: The sets of x86 extensions that the kernels may be compiled for, the fastest first. With only these few, a cluster's
#: slightly different processors can share one cached library.
_INSTRUCTION_SETS = (("avx2", "fma", "avx512f", "avx512vl", "avx512dq", "avx512bw"), ("avx2", "fma"), ("avx",), ())
#: Each function's result, and its arguments as in `CLibrary`.
_SIGNATURES = {
    "nodal_forces": (ctypes.c_int, "piiiaaaaia"),
    "sweep": (ctypes.c_double, "iiiiaaaa"),
    "carry": (None, "iiiiaada"),
    "turn": (None, "idaa"),
    "advance": (None, "idaaaa"),
    "fft_lanes": (ctypes.c_int64, ""),
    "plane_fft": (ctypes.c_int, "ppiiaai"),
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
    builds = ([*_FLAGS, f"-Dreal={real}", *_target(one) * bool(features)] for one in usable)
    return CLibrary("voxel", "the voxel engine's kernels", _SOURCES, _SIGNATURES).load(*builds)


def _target(extensions: tuple[str, ...]) -> list[str]:
    """The compiler's flags for these extensions. -mtune=native adds no instructions, so the library stays portable."""
    return ["-march=x86-64", "-mtune=native", *(f"-m{name}" for name in extensions)]
