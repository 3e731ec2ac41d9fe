"""The contents of a VTK file, in the terms of the XML format. The legacy format is translated into them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from defect_homog.meshing.decoding.limits import check_mesh_numbers
from defect_homog.meshing.decoding.numbers import parse


@dataclass(frozen=True)
class VtkArray:
    """An array of numbers that is decoded only on demand."""

    dtype: np.dtype
    components: int
    chunks: Callable[[], Iterable[bytes | memoryview]]  #: yields the values' bytes or text, in chunks of any length
    is_text: bool = False

    def values(self, rows: int) -> np.ndarray:
        """All `rows` * `components` values, flat. Text is read in double precision, whatever type it declares."""
        count, data = rows * self.components, bytearray()
        check_mesh_numbers(count)
        for chunk in self.chunks():
            data += chunk
            if not self.is_text and len(data) > count * self.dtype.itemsize:
                raise ValueError("an array is longer than declared")
        values = parse(bytes(data)) if self.is_text else np.frombuffer(data, self.dtype)
        if len(values) != count:
            raise ValueError(f"an array has {len(values):,} values, and should have {count:,}")
        return values


@dataclass(frozen=True)
class VtkPiece:
    """One of the parts of a dataset, of which most files have only one."""

    attributes: dict[str, str]  #: the dataset's and the piece's own, such as "Spacing" and "NumberOfCells"
    arrays: dict[str, dict[str, VtkArray]]  #: by section (one of SECTIONS), and then by name


SECTIONS = ("Points", "Cells", "PointData", "CellData")
#: The type of a dataset, such as "ImageData" or "UnstructuredGrid", and its pieces.
type VtkDataset = tuple[str, list[VtkPiece]]
