"""Parse numbers from a file's text or bytes."""

import re
import warnings

import numpy as np

from defect_homog.base.arrays import Floats, Ints

_FORTRAN_EXPONENT = re.compile(rb"(?<=[\d.])[dD](?=[-+]?\d)")
_LARGEST_EXACT = 2**53  #: a double holds every whole number up to this


def parse(text: bytes) -> Floats:
    """The numbers in a text, separated by white space. Fortran's exponents, as in 1.0D3, are accepted."""
    if not text or text.isspace():
        return np.empty(0)
    if b"D" in text or b"d" in text:
        text = _FORTRAN_EXPONENT.sub(b"e", text)
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)  # older NumPy only warns, and stops there
        try:
            return np.fromstring(text, sep=" ")
        except (ValueError, DeprecationWarning):
            raise ValueError("there is text where a number should be") from None


def is_whole(values: np.ndarray) -> bool:
    return values.dtype.kind in "iub" or bool(((np.abs(values) <= _LARGEST_EXACT) & (values == np.rint(values))).all())


def whole(values: np.ndarray) -> Ints:
    if not is_whole(values):
        raise ValueError("there is a fraction where a whole number should be")
    return values.astype(np.int64)


class NumberStream:
    """The numbers of one section of a file, to be read in turn.

    Each read names a *kind* of number: "real", or a kind of integer such as "int" or "size". For a binary file,
    `binary` maps each kind to its NumPy type. For text it is None.
    """

    def __init__(self, data: bytes, binary: dict[str, str] | None) -> None:
        self._binary, self._position = binary, 0
        self._data = np.frombuffer(data, np.uint8) if binary else parse(data)

    def rows(self, count: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """A table, as one array (count, width) for each (kind, width) of `columns`."""
        sizes = [width * (np.dtype(self._binary[kind]).itemsize if self._binary else 1) for kind, width in columns]
        end = self._position + count * sum(sizes)
        if not self._position <= end <= len(self._data):
            raise ValueError("a section holds fewer numbers than it announces")
        table, self._position = self._data[self._position : end].reshape(count, sum(sizes)), end
        arrays = []
        for (kind, _), size in zip(columns, sizes, strict=True):
            part, table = table[:, :size], table[:, size:]
            if self._binary:
                part = np.ascontiguousarray(part).view(self._binary[kind])
            arrays.append(part.astype(float) if kind == "real" else whole(part))
        return arrays

    def take(self, kind: str, count: int) -> np.ndarray:
        return self.rows(count, (kind, 1))[0][:, 0]

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def listed(self, kind: str) -> np.ndarray:
        """Read a count, and return that many numbers."""
        return self.take(kind, self.one("size"))

    def rest(self, kind: str) -> np.ndarray:
        size = np.dtype(self._binary[kind]).itemsize if self._binary else 1
        return self.take(kind, (len(self._data) - self._position) // size)

    def finish(self) -> None:
        """Raise ValueError if any numbers are left unread."""
        left = self._data[self._position :]
        if left.tobytes().strip() if self._binary else len(left):
            raise ValueError("a section holds more numbers than it announces")
