"""Hooks through which a material, fields or an expansion display themselves.

These classes lie below the presentation layer, and cannot import it. So each hook is a generic function, for which
presentation/displays.py registers the implementations when the public API is loaded.
"""

from functools import singledispatch
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@singledispatch
def short_repr(value: object) -> str:
    return object.__repr__(value)


@singledispatch
def notebook_html(value: object) -> str | None:
    """None makes Jupyter fall back on the repr."""
    return None


@singledispatch
def figure_of(value: object, name: str | None) -> "Figure":
    raise TypeError(f"no figure is registered for a {type(value).__name__}; use the public names of defect_homog")


class Displayed:
    """A short repr, and a display in a notebook. A dataclass needs `repr=False` to keep the first."""

    def __repr__(self) -> str:
        return short_repr(self)

    def _repr_html_(self) -> str | None:
        return notebook_html(self)


class Drawn(Displayed):
    """The same, and a figure."""

    def plot(self, name: str | None = None) -> "Figure":
        """A Matplotlib figure: of a material, "cell" or "material"; of fields, those under the load of this name."""
        return figure_of(self, name)
