"""The reference cell, and the kinds of defect that may replace it."""

from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from defect_homog.material.shapes import Shape
from defect_homog.model import (
    ANY_CASE,
    DECIMAL_COMMA,
    ONE_OR_MANY,
    BadKey,
    Model,
    Name,
    Positive,
    Vector,
    Whole,
)


def _locate(path: Path, info: ValidationInfo) -> Path:
    """Paths are relative to the study file, whose folder is the validation context."""
    folder = info.context if isinstance(info.context, Path) else Path()
    path = path.expanduser()
    if "\\" in str(path) and not (folder / path).exists():
        path = Path(str(path).replace("\\", "/"))
    return (folder / path).absolute()


File = Annotated[Path, AfterValidator(_locate)]
Shapes = Annotated[tuple[Shape, ...], ONE_OR_MANY]


class Cell(Model):
    """The reference cell: shapes on a background, a Gmsh mesh, or a label image."""

    dimension: Annotated[Whole, Field(ge=1, le=3)] | None = None
    lattice: Annotated[tuple[Vector, ...], ONE_OR_MANY] | None = None
    background: Name | None = None
    shapes: Shapes = ()
    mesh: File | None = None
    image: File | None = None
    dataset: str | None = None
    axes: Annotated[str, ANY_CASE] | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        drawn = self.background is not None or bool(self.shapes)
        if drawn + (self.mesh is not None) + (self.image is not None) > 1:
            raise ValueError("give only one of: background with shapes, mesh, image")
        if self.file is None and self.background is None:
            raise BadKey("background", "is required: name the phase that fills the cell")
        if self.file is None and self.known_dimension is None:
            raise BadKey("dimension", "is required: 1, 2 or 3")
        if self.image is None and (self.dataset or self.axes):
            raise BadKey("dataset" if self.dataset else "axes", "applies only to an image; remove it")
        if self.axes is not None and "".join(sorted(self.axes)) not in ("x", "xy", "xyz"):
            raise BadKey("axes", 'name the image\'s axes from the slowest to the fastest, as in "zyx" or "xy"')
        if self.lattice is not None:
            d = self.dimension or len(self.lattice)
            if not 1 <= d <= 3 or [len(row) for row in self.lattice] != [d] * d:
                raise BadKey("lattice", f"give d rows of d numbers in d dimensions; {DECIMAL_COMMA}")
            if abs(np.linalg.det(self.lattice)) <= 1e-3 * np.linalg.norm(self.lattice, axis=1).prod():
                raise BadKey("lattice", "the vectors span no volume, or almost none; give independent ones")
        return self

    @property
    def file(self) -> Path | None:
        return self.mesh or self.image

    @property
    def known_dimension(self) -> int | None:
        """The dimension, unless only the cell's file can tell."""
        if self.dimension or self.lattice:
            return self.dimension or len(self.lattice or ())
        return self.shapes[0].dimension if self.shapes else None


class Defect(Model):
    """The cell as it is when defective. What is not given stays as in the reference cell."""

    name: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    weight: Positive = 1.0
    background: Name | None = None
    shapes: Shapes | None = None
    mesh: File | None = None
    image: File | None = None
    dataset: str | None = None
    replace: dict[Name, Name] = Field(default_factory=dict)

    def applied_to(self, cell: Cell) -> Cell:
        """The defective cell, before `replace`."""
        changes = {key: getattr(self, key) for key in ("background", "shapes", "mesh", "image", "dataset")}
        return cell.model_copy(update={key: value for key, value in changes.items() if value is not None})
