"""Read text files in any of the Unicode encodings and line ends that editors write."""

import codecs
from pathlib import Path

from defect_homog.base.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: float) -> bytes:
    """The file's contents, up to `limit` bytes. A pipe has no known size, so at most 16 MiB of it are read."""
    try:
        if path.is_dir():
            raise InputError("is a folder, and should be a file")
        with path.open("rb") as file:
            data = file.read() if path.is_file() and path.stat().st_size <= limit else file.read(2**24)
            if file.read(1) or len(data) > limit:
                raise InputError(f"is larger than the limit of {limit / 1e6:,.0f} MB for this kind of file")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    return data


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32 with any line ends. A legacy code page cannot be identified, and is refused."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"line {line} is not valid {encoding.upper()}; save the file as UTF-8") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def as_utf8(data: bytes) -> bytes:
    """Convert a file that is mostly numbers to UTF-8. Unlike `decode`, this lets invalid bytes in comments pass."""
    if (encoding := _encoding(data)) != "utf-8":
        data = data.decode(encoding, errors="replace").encode()
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _encoding(data: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return encoding
