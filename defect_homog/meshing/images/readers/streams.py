"""Iterators over a file's bytes, in chunks of bounded size, however far compressed data expand."""

import bz2
import contextlib
import gzip
import itertools
import lzma
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.meshing.decoding.limits import CHUNK_BYTES, truncated

#: Bounds the search for the end of a text header in what may be gigabytes of data.
_MAX_HEADER_LINES, _MAX_LINE_BYTES = 100_000, 2**16
#: How to open compressed data, by their first bytes.
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}


def file_size(path: Path) -> int:
    """The file's size in bytes. Pipes and devices are refused, since reading them could block for ever."""
    size = path.stat().st_size
    if not path.is_file():
        raise InputError("is not a plain file")
    return size


def data_file(header: Path, name: str) -> Path:
    """The data file that a header names."""
    path = header.parent / name.strip().replace("\\", "/")
    if not path.is_file():
        raise InputError(f"keeps its data in '{name[:200]}', and there is no such file in {header.parent}")
    return path


def header_lines(file: IO[bytes]) -> Iterator[str]:
    """Stripped lines. The file's position stays just after the last one that was taken."""
    for line in itertools.islice(iter(lambda: file.readline(_MAX_LINE_BYTES), b""), _MAX_HEADER_LINES):
        yield line.decode("utf-8-sig", "replace").strip()


def chunks_of(file: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: file.read(CHUNK_BYTES), b"")


def tail(path: Path, start: int) -> Iterator[bytes]:
    """The bytes from `start` to the end of the file."""
    with path.open("rb") as file:
        file.seek(start)
        yield from chunks_of(file)


def section(path: Path, start: int, size: int) -> Iterator[bytes]:
    """`size` bytes from `start` on. A short file is refused at once, not when its end is reached."""
    if (missing := start + size - file_size(path)) > 0:
        raise truncated(missing)

    def read() -> Iterator[bytes]:
        with path.open("rb") as file:
            file.seek(start)
            yield from (file.read(min(left, CHUNK_BYTES)) for left in range(size, 0, -CHUNK_BYTES))

    return read()


def last_section(path: Path, start: int | None, size: int) -> Iterator[bytes]:
    """The `size` bytes from `start` on, which must end the file; if `start` is None, its last `size` bytes.

    Further bytes, other than a newline, are refused: they mean a wrong size or type, and so a scrambled image.
    """
    start = max(file_size(path) - size, 0) if start is None else start
    spare = file_size(path) - start - size
    if spare > 2 or (spare > 0 and b"".join(tail(path, start + size)) not in (b"\n", b"\r\n")):
        raise InputError(f"holds {spare:,} bytes more than the {size:,} that its header declares")
    return section(path, start, size)


def window(chunks: Iterable[bytes], start: int, stop: int) -> Iterator[bytes]:
    """The bytes from `start` to `stop`. The rest is read too, for its checksum."""
    for chunk in chunks:
        yield chunk[max(start, 0) : max(stop, 0)]
        start, stop = start - len(chunk), stop - len(chunk)


def is_compressed(path: Path) -> bool:
    """Whether the file starts as those of gzip, bzip2 or xz do."""
    with path.open("rb") as file:
        return file.read(3) in _UNPACKERS


@contextlib.contextmanager
def unpacking(path: Path, start: int = 0) -> Iterator[IO[bytes]]:
    """The data of gzip, bzip2 or xz that begin at `start`, as a file."""
    with path.open("rb") as packed:
        packed.seek(start)
        opener = _UNPACKERS.get(packed.read(3), gzip.open)
        packed.seek(start)
        with opener(packed) as file:
            yield file


def unpacked(path: Path, start: int, skip: int) -> Iterator[bytes]:
    """What the compressed data at `start` unpack to, without the first `skip` bytes."""
    with unpacking(path, start) as file:
        file.seek(skip)
        yield from chunks_of(file)


def inflated(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Decompress one stream of zlib or gzip."""
    inflater = zlib.decompressobj(wbits=zlib.MAX_WBITS | 32)
    for chunk in chunks:
        while not inflater.eof and (unpacked := inflater.decompress(chunk, CHUNK_BYTES)):
            yield unpacked
            chunk = inflater.unconsumed_tail
    if not inflater.eof:
        raise InputError("is truncated: its compressed data stop short; copy it again")


def parsed(text: Iterable[bytes], dtype: np.dtype) -> Iterator[np.ndarray]:
    """Parse the numbers in a text, which white space separates and the chunks may cut anywhere."""
    unfinished = b""
    for chunk in itertools.chain(text, [b" "]):
        words = (unfinished + chunk).split()
        unfinished = b"" if chunk[-1:].isspace() else words.pop()
        if len(unfinished) > _MAX_LINE_BYTES:
            raise InputError("declares its values as text, and they are not")
        with np.errstate(over="raise"):
            yield np.array(list(map(float if dtype.kind == "f" else int, words)), dtype)
