"""A run's checkpoint: append-only journals, which survive a kill in mid-write where an HDF5 file would not.

Each rank appends to a file of its own in RESULT.checkpoint/. An entry is its length and CRC-32, a line of
JSON, then the raw arrays. Reading stops at the first damaged or incomplete entry, whose work is done again.
"""

import contextlib
import json
import os
import struct
import time
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from defect_homog.base.errors import NotSaved
from defect_homog.results.store import Record

_ENTRY_PREFIX = struct.Struct("<QI")  #: an entry's length and CRC-32
#: The time between calls of fsync. A killed process loses nothing; a node that fails loses at most this much work.
SYNC_SECONDS = 5


def checkpoint_folder(result: Path) -> Path:
    return result.with_name(result.name + ".checkpoint")


class Journal:
    """One rank's file in the checkpoint, named after `RunData.identity`. With no result path, it writes nothing."""

    def __init__(self, result: Path | None, identity: str) -> None:
        self._path = result and checkpoint_folder(result) / f"{identity}-{uuid.uuid4().hex}.journal"
        self._file: BinaryIO | None = None
        self._synced = time.monotonic()

    def append(self, record: Record) -> None:
        if self._path is None:
            return
        notes = {"warnings": record.warnings, "measurements": record.measurements}
        header = json.dumps([record.key, record.values.shape, record.engine, record.seconds, notes]).encode() + b"\n"
        entry = header + record.indices.astype("<i8").tobytes() + record.values.astype("<f8").tobytes()
        try:
            if self._file is None:
                self._path.parent.mkdir(exist_ok=True)
                self._file = self._path.open("xb")
            self._file.write(_ENTRY_PREFIX.pack(len(entry), zlib.crc32(entry)) + entry)
            self._file.flush()
            if time.monotonic() - self._synced > SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise NotSaved(f"could not write the checkpoint {self._path.parent}: {error.strerror}") from None

    def close(self) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):  # a full disk was reported by `append`
                self._file.close()


def read_checkpoint(result: Path, identity: str) -> Iterator[Record]:
    for path in sorted(checkpoint_folder(result).glob(f"{identity}-*.journal")):
        with contextlib.suppress(FileNotFoundError):  # a run that has just finished removes its journals
            yield from _entries(path.read_bytes())


def _entries(data: bytes) -> Iterator[Record]:
    start = 0
    while start + _ENTRY_PREFIX.size <= len(data):
        length, checksum = _ENTRY_PREFIX.unpack_from(data, start)
        start += _ENTRY_PREFIX.size + length
        entry = data[start - length : start]
        if length == 0 or len(entry) < length or zlib.crc32(entry) != checksum:
            return
        header, _, arrays = entry.partition(b"\n")
        key, shape, engine, seconds, *notes = json.loads(header)  # format 1 has no notes
        values = np.frombuffer(arrays, "<f8", offset=8 * shape[0]).reshape(shape)
        yield Record(
            key, np.frombuffer(arrays, "<i8", shape[0]), values, engine, seconds, **(notes[0] if notes else {})
        )


def clear_checkpoint(result: Path) -> None:
    folder = checkpoint_folder(result)
    for path in folder.glob("*.journal"):
        path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()
