"""Compile forms so that a kill, a crowd of ranks or a read-only home cannot break the cache.

FFCx marks a compilation in progress with a file, and others wait for it: for ever, if the compiler was
killed. Here each process compiles in a folder of its own, and publishes that folder by one atomic rename.
"""

import contextlib
import hashlib
import shutil
import sysconfig
import tempfile
from pathlib import Path

import dolfinx
import ffcx
import ufl
from mpi4py import MPI

from defect_homog.base.code_cache import code_folder, process_folder
from defect_homog.base.errors import ComputationError


class CannotCompile(ComputationError):
    """The machine is at fault, so no other solver or setting would help."""


def compile_form(form: ufl.Form) -> dolfinx.fem.Form:
    versions = (dolfinx.__version__, ffcx.__version__, sysconfig.get_config_var("SOABI"))
    settings = (form.signature(), versions, ffcx.get_options(), dolfinx.jit.get_options() | {"cache_dir": None})
    key = hashlib.sha256(repr(settings).encode()).hexdigest()[:32]
    shared = code_folder() / key
    with contextlib.suppress(Exception):  # a damaged entry is compiled again
        if any(shared.glob("*.cached")):
            return _compile(form, shared)
    private = process_folder() / "compiling" / key
    try:
        compiled = _compile(form, private)
    except Exception as error:
        raise CannotCompile(
            f"a form could not be compiled ({error}); it needs a C compiler, Python's headers "
            "(on Debian: apt-get install gcc python3-dev) and room in the temporary folder"
        ) from error
    # The cache may be full, or another rank faster.
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=shared.parent) as staging:
        Path(shutil.copytree(private, Path(staging, key))).rename(shared)
    return compiled


def _compile(form: ufl.Form, folder: Path) -> dolfinx.fem.Form:
    return dolfinx.fem.form(form, jit_options={"cache_dir": folder, "timeout": 1}, jit_comm=MPI.COMM_SELF)
