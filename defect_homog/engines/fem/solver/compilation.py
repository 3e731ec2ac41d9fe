"""Compile UFL forms through a cache that survives killed processes, concurrent ranks and a read-only home folder.

FFCx marks a compilation in progress with a file, and others wait for it: for ever, if the compiler was
killed. Here each process compiles in a folder of its own, and publishes that folder by one atomic rename.
"""

import contextlib
import hashlib
import os
import shutil
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path

import dolfinx
import ffcx
import ufl
from mpi4py import MPI

from defect_homog.base.code_cache import c_compilers, code_folder, process_folder, processor_features
from defect_homog.base.errors import ComputationError


class CannotCompile(ComputationError):
    """No form can be compiled on this machine, so a retry with another solver would not help."""


def compile_form(form: ufl.Form) -> dolfinx.fem.Form:
    versions = (dolfinx.__version__, ffcx.__version__, sysconfig.get_config_var("SOABI"))
    settings = (form.signature(), versions, ffcx.get_options(), dolfinx.jit.get_options() | {"cache_dir": None})
    key = hashlib.sha256(repr((*settings, *_processor_options())).encode()).hexdigest()[:32]
    shared = code_folder() / key
    with contextlib.suppress(Exception):  # a damaged entry is compiled again
        if any(shared.glob("*.cached")):
            return _compile(form, shared)
    private = process_folder() / "compiling" / key
    compiled = _compile_with_any_compiler(form, private)
    # The cache may be full or read-only, or another rank may have been faster.
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=shared.parent) as staging:
        Path(shutil.copytree(private, Path(staging, key))).rename(shared)
    return compiled


def _processor_options() -> list[str]:
    """The compiler options that tie the code to a processor, and with -march=native this processor's features."""
    words = [*os.environ.get("CC", "").split(), *os.environ.get("CFLAGS", "").split()]
    words += dolfinx.jit.get_options()["cffi_extra_compile_args"]
    options = [word for word in words if word.startswith(("-m", "-x"))]
    return options + (sorted(processor_features()) if {"-march=native", "-xHost"} & set(options) else [])


def _compile_with_any_compiler(form: ufl.Form, folder: Path) -> dolfinx.fem.Form:
    for compiler in c_compilers():
        try:
            with _as_cc(compiler):
                return _compile(form, folder)
        except Exception as error:
            failure = error
    raise CannotCompile(
        f"a form could not be compiled ({failure}); it needs a C compiler, Python's headers "
        "(on Debian: apt-get install gcc python3-dev) and room in the temporary folder"
    ) from failure


@contextlib.contextmanager
def _as_cc(compiler: str) -> Iterator[None]:
    """Set CC temporarily, since FFCx builds with setuptools, which takes its compiler from the environment."""
    before = os.environ.get("CC")
    os.environ["CC"] = compiler
    try:
        yield
    finally:
        del os.environ["CC"]
        os.environ.update({} if before is None else {"CC": before})


def _compile(form: ufl.Form, folder: Path) -> dolfinx.fem.Form:
    return dolfinx.fem.form(form, jit_options={"cache_dir": folder, "timeout": 1}, jit_comm=MPI.COMM_SELF)
