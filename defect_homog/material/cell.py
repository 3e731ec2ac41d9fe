"""The reference cell, and the kinds of defect that may replace it."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    GetPydanticSchema,
    PlainSerializer,
    ValidationInfo,
    WrapValidator,
    model_validator,
)
from pydantic_core import core_schema

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import InputError
from defect_homog.base.model import (
    ANY_CASE,
    DECIMAL_COMMA,
    ONE_OR_MANY,
    BadKey,
    Count,
    Model,
    Name,
    Positive,
    Vector,
    Whole,
    match_name,
    suggest,
)
from defect_homog.base.paths import File, located
from defect_homog.material.images import ARRAY, ArrayImage, Channel, Crop, Raw
from defect_homog.material.interfaces import Crack, Interface
from defect_homog.material.lattices import NAMED_LATTICES, UnitCell
from defect_homog.material.shapes import Ball, Shape
from defect_homog.material.tables import BallTable, fitted, window_on
from defect_homog.material.windows import Window


def _image(value: Any, info: ValidationInfo) -> Path | ArrayImage:
    if isinstance(value, str | PathLike):
        return ArrayImage(None) if value == ARRAY else located(Path(value), info)
    if isinstance(value, ArrayImage):
        return value
    if not hasattr(value, "__array__"):
        raise ValueError("should be the path of a file or a folder, or from Python a NumPy array")
    return ArrayImage.of(value)


Image = Annotated[
    Path | ArrayImage,
    GetPydanticSchema(lambda *_: core_schema.any_schema()),
    AfterValidator(_image),
    PlainSerializer(str, when_used="json"),
]
Shapes = Annotated[tuple[Shape, ...], ONE_OR_MANY]

Interfaces = Annotated[tuple[Interface, ...], ONE_OR_MANY]
Cracks = Annotated[tuple[Crack, ...], ONE_OR_MANY]


def _lattice(value: Any, validate: Callable[[Any], Any]) -> Any:
    if not isinstance(value, str):
        return validate(value)
    if (name := match_name(value.strip(), NAMED_LATTICES)) is None:
        raise ValueError(f"give the lattice vectors, or a lattice's name; {suggest(value, NAMED_LATTICES)}")
    return name


_Vectors = Annotated[tuple[Vector, ...], ONE_OR_MANY]
Lattice = Annotated[
    tuple[Vector, ...] | str,
    GetPydanticSchema(lambda _, handler: handler(_Vectors)),
    WrapValidator(_lattice),
    PlainSerializer(lambda value: value),
]

_IMAGE_KEYS = ("axes", "channel", "raw", "spacing", "crop", "bin")


class Cell(Model):
    """The reference cell: shapes on a background, a mesh file, or a label image. Give exactly one of these.

    Args:
        dimension: 1, 2 or 3. Needed only if no shape, lattice or file tells.
        lattice: The lattice vectors, one per row. The default for shapes is the unit cube. It may also be "square",
            "hexagonal", "cubic", "fcc" or "bcc"; a cell of shapes is then the Voronoi cell about the origin.
        background: The phase that fills the cell.
        shapes: Painted on the background in order, so later ones cover earlier ones.
        mesh: The path of a mesh file.
        image: The path of an image or of a folder of slices, or a NumPy array of labels.
        dataset: The name of the array of labels, in a file that holds several.
        axes: The image's axes from the slowest to the fastest, such as "zyx".
        channel, raw, spacing, crop, bin: How to read the image; see docs/reference/images.md.
        pitch: The distance between neighbouring cells of a named lattice. The default is 1.
        interfaces: Imperfect bonds between phases.
        cracks: Slits, pennies and caps, in a cell of shapes.
        orientation: The array in the mesh or image file that holds each element's or voxel's material axes.
        edges: "mirror" for an image or a table that is a window on a larger sample. The cell is then the window and
            its reflections. The default is "periodic".

    Example:
        >>> cell = dh.Cell(background="resin", shapes=[dh.Ball([0.5, 0.5], 0.3, "glass")])
    """

    dimension: Annotated[Whole, Field(ge=1, le=3)] | None = None
    lattice: Lattice | None = None
    background: Name | None = None
    shapes: Shapes = ()
    mesh: File | None = None
    image: Image | None = None
    dataset: str | None = None
    axes: Annotated[str, ANY_CASE] | None = None
    channel: Channel | None = None
    raw: Raw | None = None
    spacing: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=3), ONE_OR_MANY] | None = None
    crop: Crop | None = None
    bin: Count | None = None
    pitch: Positive | None = Field(default=None, kw_only=True)
    interfaces: Interfaces = Field(default=(), kw_only=True)
    cracks: Cracks = Field(default=(), kw_only=True)
    orientation: str | None = Field(default=None, kw_only=True)
    edges: Annotated[Literal["periodic", "mirror"], ANY_CASE] = Field(default="periodic", kw_only=True)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        has_shapes = self.background is not None or bool(self.shapes)
        if has_shapes + (self.mesh is not None) + (self.image is not None) > 1:
            raise ValueError("give only one of: background with shapes, mesh, image")
        if self.mesh is None and self.image is None and self.background is None:
            raise BadKey("background", "is required: name the phase that fills the cell")
        if has_shapes and self.known_dimension is None:
            raise BadKey("dimension", "is required: 1, 2 or 3")
        for key in ("dataset", "orientation"):
            if has_shapes and getattr(self, key) is not None:
                raise BadKey(key, "applies only to an image or a mesh file; remove it")
        for key in _IMAGE_KEYS:
            if self.image is None and getattr(self, key) is not None:
                raise BadKey(key, "applies only to an image; remove it")
        only_tables = set(map(type, self.shapes)) == {BallTable} and not self.cracks
        if self.image is None and self.edges == "mirror" and not only_tables:
            raise BadKey("edges", '"mirror" applies only to an image, or to tables without other shapes; remove it')
        if self.spacing and self.lattice:
            raise BadKey("spacing", "give either the voxels' spacing or the cell's lattice, not both")
        if self.axes is not None and "".join(sorted(self.axes)) not in ("x", "xy", "xyz"):
            raise BadKey("axes", 'name the image\'s axes from the slowest to the fastest, as in "zyx" or "xy"')
        return self

    @model_validator(mode="after")
    def _has_a_lattice(self) -> Self:
        if isinstance(self.lattice, str):
            if self.image is not None:
                raise BadKey("lattice", "a named lattice is for shapes or a mesh file; for an image, give the vectors")
            if self.dimension not in (None, d := len(NAMED_LATTICES[self.lattice])):
                raise BadKey("lattice", f"the {self.lattice} lattice is {d}D, and the cell is {self.dimension}D")
        elif self.pitch is not None:
            raise BadKey("pitch", 'applies only to a named lattice, such as lattice = "hexagonal"')
        elif self.lattice is not None:
            d = self.dimension or len(self.lattice)
            if not 1 <= d <= 3 or [len(row) for row in self.lattice] != [d] * d:
                raise BadKey("lattice", f"give d rows of d numbers in d dimensions; {DECIMAL_COMMA}")
            if abs(np.linalg.det(self.lattice)) <= 1e-3 * np.linalg.norm(self.lattice, axis=1).prod():
                raise BadKey("lattice", "the vectors span no volume, or almost none; give independent ones")
        return self

    @property
    def file(self) -> Path | None:
        return self.image if isinstance(self.image, Path) else self.mesh

    @property
    def known_dimension(self) -> int | None:
        """The dimension, unless only the cell's file can tell."""
        if self.dimension or self.lattice:
            return self.dimension or len(_stated_vectors(self))
        return next(filter(None, (one.dimension for one in (*self.shapes, *self.cracks))), None)


def lattice_vectors(cell: Cell) -> Floats:
    """(d, d), one vector per row: as the cell or its tables give them, and otherwise those of the unit cube."""
    return window.lattice if (window := _window(cell)) else _stated_vectors(cell)


def _stated_vectors(cell: Cell) -> Floats:
    if isinstance(cell.lattice, str):
        return (cell.pitch or 1.0) * NAMED_LATTICES[cell.lattice]
    return np.array(cell.lattice) if cell.lattice else np.eye(cell.known_dimension or 0)


def _window(cell: Cell) -> Window | None:
    """The window on the cell's tables, if it has any."""
    tables = tuple(shape for shape in cell.shapes if isinstance(shape, BallTable))
    if not tables:
        return None
    vectors = tuple(map(tuple, _stated_vectors(cell).tolist())) if cell.lattice else None
    return window_on(tables, vectors, cell.edges == "mirror")


def with_balls(state: Cell, cell: Cell) -> Cell:
    """A state of the cell with balls in place of its tables, and with the lattice that they fill."""
    if not (window := _window(cell)):
        return state
    shapes: list[Shape] = []
    for shape in state.shapes:
        if isinstance(shape, BallTable):
            centres, radii, _ = fitted(shape, window)
            balls = zip(map(tuple, centres.tolist()), radii.tolist(), strict=True)
            shapes += [Ball.model_construct(center=center, radius=r, phase=shape.phase) for center, r in balls]
        else:
            shapes.append(shape)
    lattice = cell.lattice if isinstance(cell.lattice, str) else tuple(map(tuple, window.lattice.tolist()))
    return state.model_copy(update={"shapes": tuple(shapes), "lattice": lattice, "edges": "periodic"})


def has_table(cell: Cell) -> bool:
    return _window(cell) is not None


def table_notices(key: str, part: "Cell | Defect", cell: Cell) -> list[str]:
    """What was done to fit each table of the cell, or of a defect, into the window. Raises BadKey if that fails."""
    notices: list[str] = []
    for i, shape in enumerate(part.shapes or ()):
        try:
            if isinstance(shape, BallTable):
                if (window := _window(cell)) is None:
                    raise InputError("a defect can have a table only if the cell has one")
                remarks = fitted(shape, window).remarks
                notices += [f"{key}.shapes[{i}]: {'. '.join(remarks)}."] * bool(remarks)
            elif cell.edges == "mirror":
                raise InputError('with edges = "mirror", every shape must be a table')
        except InputError as error:
            raise BadKey(f"{key}.shapes[{i}]", str(error)) from None
    return notices


def unit_cell(cell: Cell) -> UnitCell:
    """The outline of a cell of shapes."""
    return UnitCell(tuple(map(tuple, lattice_vectors(cell).tolist())), voronoi=isinstance(cell.lattice, str))


class Defect(Model):
    """One kind of defect: the cell as it is when defective. What is not given stays as in the reference cell.

    Args:
        name: For tables and figures.
        weight: This kind's relative share among the defects.
        background, shapes, mesh, image, dataset, interfaces, cracks: Take the place of the cell's.
        add: Shapes to paint over the cell's own, which then need not be repeated.
        replace: Phases to exchange. It applies last, to any kind of cell.

    Example:
        >>> missing = dh.Defect("missing fibre", shapes=[])
        >>> hollow = dh.Defect("void", weight=0.2, replace={"glass": "air"})
        >>> porous = dh.Defect("void", add=[dh.Ball([0.12, 0.12], 0.1, "air")])
    """

    name: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    weight: Positive = 1.0
    background: Name | None = None
    shapes: Shapes | None = None
    mesh: File | None = None
    image: Image | None = None
    dataset: str | None = None
    replace: dict[Name, Name] = Field(default_factory=dict)
    interfaces: Interfaces | None = Field(default=None, kw_only=True)
    cracks: Cracks | None = Field(default=None, kw_only=True)
    add: Shapes | None = Field(default=None, kw_only=True)

    def applied_to(self, cell: Cell) -> Cell:
        """The cell with this defect's keys in place of its own. `replace` is applied later, to the mesh."""
        changes = {key: value for key, value in self if key in Cell.model_fields and value is not None}
        if self.add:
            changes["shapes"] = (*changes.get("shapes", cell.shapes), *self.add)
        return cell.model_copy(update=changes)
