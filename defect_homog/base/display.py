"""Hooks that give materials, solved fields and expansions their repr, notebook display and figure.

Those classes are in packages that may not import `presentation`. So each hook is a generic function, for which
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
    """A mixin for a short repr and a display in a notebook. A dataclass needs `repr=False` to keep this repr."""

    def __repr__(self) -> str:
        return short_repr(self)

    def _repr_html_(self) -> str | None:
        return notebook_html(self)


class Drawn(Displayed):
    """A mixin that also provides `plot`."""

    def plot(self, name: str | None = None) -> "Figure":
        """A Matplotlib figure. For a material, `name` is "cell" or "material"; for fields, it names the load."""
        return figure_of(self, name)
