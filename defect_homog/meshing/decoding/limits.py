"""Limits on what a mesh file can make us read: other files, and compressed data."""

from pathlib import Path

from defect_homog.base.errors import InputError
from defect_homog.base.machine import format_bytes, memory_at_hand

MAX_FILE_BYTES = 8e9


def companion(mesh: Path, name: str) -> Path:
    """Only an ordinary file in the mesh's folder, or below it: a mesh from elsewhere must not read a user's files."""
    folder = mesh.resolve().parent
    path = (folder / name.strip().replace("\\", "/")).resolve()
    if not path.is_relative_to(folder):
        raise InputError(f"refers to {name.strip()}, which is outside its folder; put that file beside it")
    if not path.is_file():
        raise InputError(f"refers to {name.strip()}, which is missing; put that file beside it")
    return path


def check_unpacked(size: float) -> None:
    """A small compressed file may announce an array of any size, in bytes."""
    if size > min(MAX_FILE_BYTES, memory_at_hand().process):
        raise InputError(f"holds an array of {format_bytes(size)}, which is too large; use a coarser mesh")
