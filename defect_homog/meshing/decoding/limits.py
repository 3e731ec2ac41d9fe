"""Checks that refuse a file which is damaged, or which declares more data than the memory holds.

Messages have no subject, since the caller puts the file's name in front of them.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from defect_homog.base.errors import InputError
from defect_homog.base.machine import format_bytes, memory_at_hand

MAX_FILE_BYTES = 8e9
#: Large data are read and unpacked in chunks of this size.
CHUNK_BYTES = 2**20
#: The least memory that building a cell takes for each number of a mesh file, such as a coordinate.
_BYTES_PER_MESH_NUMBER = 100


@contextlib.contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn whatever a parser raises into an InputError. Each library has its own exceptions for a damaged file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError("does not fit into the memory at hand") from None
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"cannot be read: {error.strerror}") from None
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"is damaged ({cause[:200]}); save it again") from None


def truncated(missing: int) -> InputError:
    return InputError(f"is truncated: it lacks {missing:,} of the bytes that its header declares; copy it again")


def check_memory(size: int, what: str, advice: str = "save it as a stack of TIFF pages, or in parts") -> None:
    """Refuse to unpack `size` bytes that there is no room for. `what` names them, in the plural."""
    if size > CHUNK_BYTES and size > (memory := memory_at_hand().process):
        needed = format_bytes(min(size, 10**30))
        raise InputError(f"{what} need {needed} of memory, and the limit here is {format_bytes(memory)}; {advice}")


def check_mesh_numbers(count: int) -> None:
    """Refuse a mesh that declares too many numbers, before they are unpacked or copied."""
    check_memory(count * _BYTES_PER_MESH_NUMBER, f"its {count:,} or more numbers", "use a coarser mesh")


def referenced_file(mesh: Path, name: str) -> Path:
    """A file that a mesh file names. It must be in the mesh's folder or below, so that no private file is read."""
    folder = mesh.resolve().parent
    path = (folder / name.strip().replace("\\", "/")).resolve()
    if not path.is_relative_to(folder):
        raise InputError(f"refers to {name.strip()}, which is outside its folder; put that file beside it")
    if not path.is_file():
        raise InputError(f"refers to {name.strip()}, which is missing; put that file beside it")
    return path
