"""Compile C sources into a shared library at run time, cache it, and load it.

Each process compiles to a name of its own and publishes the file by one atomic rename, so neither a kill nor many
ranks that start together can leave half a library in the cache.
"""

import contextlib
import ctypes
import hashlib
import itertools
import os
import platform
import shlex
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from defect_homog.base.code_cache import c_compilers, code_folder, process_folder
from defect_homog.base.errors import ComputationError


class _Array:
    """An argument that C takes as a pointer: a contiguous array, or None."""

    @staticmethod
    def from_param(array: Any) -> ctypes.c_void_p:
        if array is not None and not array.flags.c_contiguous:
            raise TypeError("a kernel needs contiguous arrays")
        return ctypes.c_void_p(None if array is None else array.ctypes.data)


_TYPES: dict[str, Any] = {"i": ctypes.c_int64, "d": ctypes.c_double, "a": _Array, "p": ctypes.c_void_p}


@dataclass(frozen=True)
class CLibrary:
    name: str  #: begins the name of the cached file
    description: str  #: for an error message
    sources: Sequence[Path]  #: with the headers that they include
    signatures: Mapping[str, tuple[Any, str]]  #: each function's result, and its arguments as keys of `_TYPES`

    def load(self, flags: list[str], *fallbacks: list[str]) -> ctypes.CDLL:
        """The library as built with these flags; or without a compiler, a cached one that was built with a fallback."""
        if library := self._cached(flags):
            return library
        for compiler, folder in itertools.product(c_compilers(), (code_folder(), process_folder())):
            try:
                return self._open(self._compile(compiler, flags, folder / self._file_name(flags)))
            except (OSError, ValueError, subprocess.CalledProcessError) as error:  # the cache may be full or read-only
                cause = (getattr(error, "stderr", None) or str(error)).strip().splitlines()[-1]
        if library := next(filter(None, map(self._cached, fallbacks)), None):
            return library
        raise ComputationError(
            f"{self.description} could not be compiled ({cause}); that needs a C compiler, as cc or in CC "
            "(on Debian: apt-get install gcc), and room in the temporary folder"
        )

    def _file_name(self, flags: list[str]) -> str:
        identity = repr((platform.machine(), flags, [source.read_text() for source in self.sources]))
        return f"{self.name}-{hashlib.sha256(identity.encode()).hexdigest()[:32]}.so"

    def _cached(self, flags: list[str]) -> ctypes.CDLL | None:
        with contextlib.suppress(OSError, AttributeError):  # missing or damaged
            return self._open(code_folder() / self._file_name(flags))
        return None

    def _compile(self, compiler: str, flags: list[str], library: Path) -> Path:
        with tempfile.TemporaryDirectory(dir=library.parent) as staging:
            built = Path(staging, library.name)
            units = [str(source) for source in self.sources if source.suffix == ".c"]
            command = [*shlex.split(compiler), *flags, *units, "-o", str(built)]
            subprocess.run(command, capture_output=True, text=True, check=True)
            with built.open("rb") as file:
                os.fsync(file.fileno())  # loading a library that a power cut left short would crash
            return built.replace(library)

    def _open(self, path: Path) -> ctypes.CDLL:
        library = ctypes.CDLL(str(path))
        for name, (result, arguments) in self.signatures.items():
            function = getattr(library, name)
            function.restype, function.argtypes = result, [_TYPES[letter] for letter in arguments]
        return library
