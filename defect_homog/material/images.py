"""The study's keys for an image: an array from Python, the layout of a raw file, the crop and the channel."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from defect_homog.base.model import Count, Model, Whole

ARRAY = "<NumPy array>"  #: stands for an array in a stored study; the result holds the labels themselves


class ArrayImage:
    """An image from Python. `values` is None in a study that was read back from a result."""

    def __init__(self, values: np.ndarray | None) -> None:
        self.values = values

    @classmethod
    def of(cls, array: Any) -> "ArrayImage":
        """Copy an array into the narrowest type, so that later changes to it do not change the material."""
        if np.ma.is_masked(array):
            raise ValueError("has masked voxels; give them a label with .filled()")
        array = np.asarray(array)
        dtype = array.dtype
        if dtype.kind in "iu" and array.size and array.min() >= 0:
            dtype = np.min_scalar_type(array.max())
        values = np.array(array, dtype=dtype, order="C")
        values.flags.writeable = False
        return cls(values)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ArrayImage):
            return NotImplemented
        if self.values is None or other.values is None:
            return self.values is other.values
        return np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return hash(None if self.values is None else self.values.shape)

    def __repr__(self) -> str:
        return ARRAY


_TYPES = ("uint8", "uint16", "uint32", "uint64", "int8", "int16", "int32", "int64", "float32", "float64")


def _type_name(value: Any) -> str:
    """Names such as "float" and "u8" are refused, since programs disagree on their sizes."""
    name = np.dtype(value).name if isinstance(value, type) else str(value).strip().lower()
    if name not in _TYPES:
        raise ValueError(f"'{name}' should be one of {', '.join(_TYPES)}")
    return name


class Raw(Model):
    """The layout of a file with no header: the voxel counts along x, y and z, their type, and the bytes to skip."""

    x: Count
    y: Count | None = None
    z: Count | None = None
    dtype: Annotated[str, BeforeValidator(_type_name)]
    big_endian: bool = False
    offset: Annotated[Whole, Field(ge=0)] = 0


def _check_range(span: tuple[int, int]) -> tuple[int, int]:
    if not 0 <= span[0] < span[1]:
        raise ValueError("should be [start, stop] with 0 <= start < stop; [0, 64] keeps the first 64 voxels")
    return span


_Range = Annotated[tuple[Whole, Whole], AfterValidator(_check_range)]


class Crop(Model):
    """The voxels to keep along each axis, as Python's slices count them."""

    x: _Range | None = None
    y: _Range | None = None
    z: _Range | None = None


def _channel(value: Any) -> int | str:
    name = str(value).strip().lower().replace("color", "colour")
    if name.isdecimal():
        return int(name)
    if name not in ("colour", "alpha"):
        raise ValueError('should be the number of a channel, from 0, or "colour" or "alpha"')
    return name


Channel = Annotated[int | str, PlainValidator(_channel)]
