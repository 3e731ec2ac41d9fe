"""How objects of the earlier layers show themselves. They only name presentation/, which loads on first use."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Displayed:
    """A short repr, and a display in a notebook. A dataclass needs `repr=False` to keep the first."""

    def __repr__(self) -> str:
        from defect_homog.presentation.reprs import short_repr

        return short_repr(self)

    def _repr_html_(self) -> str:
        from defect_homog.presentation.displays import display_html

        return display_html(self)


class Drawn(Displayed):
    def plot(self, name: str | None = None) -> "Figure":
        """A Matplotlib figure: of a material, "cell" or "material"; of fields, those under the load of this name."""
        from defect_homog.presentation.figures.catalogue import figure_of

        return figure_of(self, name)
