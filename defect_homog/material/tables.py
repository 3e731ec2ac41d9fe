"""The shape `table`, which stands for one ball per row of a file of measured centres and sizes."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import InputError
from defect_homog.base.model import ONE_OR_MANY, BadKey, Model, Name, Positive, Real
from defect_homog.base.paths import File
from defect_homog.material.table_files import read_table
from defect_homog.material.windows import Fitted, Vectors, Window, choose_window, fit

MAX_ROWS = 100_000


class BallTable(Model):
    """Measured discs or spheres. Those that overlap are moved apart, and a warning says so.

    A result stores the rows and not the file's path, so it does not depend on the file.

    Args:
        file: The path of a CSV file with the columns x, y, perhaps z, and radius, diameter or area.
        phase: A name in the material's `phases`.
        radius: One radius for all rows, in place of a column.
        rows: In place of `file`: each ball's coordinates, and then its radius unless `radius` is given.

    Example:
        >>> dh.BallTable(rows=[[0.25, 0.3, 0.2], [0.7, 0.7, 0.25]], phase="glass").dimension
        2
    """

    type: Literal["table"] = Field(default="table", kw_only=True)
    file: File | None = Field(default=None, exclude=True)
    phase: Name
    radius: Positive | None = Field(default=None, kw_only=True)
    rows: Annotated[tuple[tuple[Real, ...], ...], ONE_OR_MANY] = Field(default=(), kw_only=True, repr=False)

    @model_validator(mode="after")
    def _has_rows(self) -> Self:
        if (self.file is None) != ("rows" in self.model_fields_set):
            raise BadKey("file", "give either `file` or `rows`" if self.file else "is required: name a CSV file")
        if self.file and not self.rows:
            try:
                rows = read_table(self.file, with_sizes=self.radius is None)
            except InputError as error:
                raise BadKey("file", f"{self.file}: {error}") from None
            # They are not marked as set, so that a sweep, which copies only the keys that were set, reads the file.
            vars(self)["rows"] = tuple(map(tuple, rows.tolist()))
        key = "file" if self.file else "rows"
        if not 1 <= len(self.rows) <= MAX_ROWS:
            raise BadKey(key, f"has {len(self.rows):,} rows, and should have from 1 to {MAX_ROWS:,}")
        if len(set(map(len, self.rows))) > 1 or self.dimension not in (2, 3) or self.balls[:, -1].min() <= 0:
            raise BadKey(key, "each row should be x, y, perhaps z, and a positive radius unless `radius` is given")
        return self

    @property
    def dimension(self) -> int:
        return len(self.rows[0]) - (self.radius is None)

    @property
    def balls(self) -> Floats:
        """(rows, d + 1): the centres and radii, as measured."""
        return np.array(self.rows) if self.radius is None else np.insert(self.rows, self.dimension, self.radius, axis=1)


@lru_cache(maxsize=8)  # the states of a material are asked for many times
def window_on(tables: Sequence[BallTable], vectors: Vectors | None, mirrored: bool) -> Window:
    """The one window on all the tables of a cell."""
    balls = np.concatenate([table.balls for table in tables])
    return choose_window(balls, None if vectors is None else np.array(vectors), mirrored)


@lru_cache(maxsize=8)
def fitted(table: BallTable, window: Window) -> Fitted:
    return fit(table.balls, window)
