"""The colours, sizes and shared parts of all figures: legible at column width, in print, and with colour blindness."""

import contextlib
import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from defect_homog.base.arrays import Floats
from defect_homog.base.output_files import replacing
from defect_homog.estimates.quantities import Quantity
from defect_homog.presentation.table import printable

#: Okabe and Ito's palette.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY, YELLOW = "#cc79a7", "#56b4e9", "#f0e442"

LINES: dict[str, dict[str, Any]] = {
    "periodic": {"label": "periodic", "color": "0.45", "linestyle": ":"},
    "first_order": {"label": "first order", "color": ORANGE, "linestyle": "--"},
    "second_order": {"label": "second order", "color": BLUE, "linestyle": "-"},
    "third_order": {"label": "third order", "color": PURPLE, "linestyle": "-."},
    "best": {"label": "expansion", "color": BLUE, "linestyle": "-"},
    "two_sided": {"label": "two-sided", "color": GREEN, "linestyle": "-"},
}

POINTS: dict[str, Any] = {"fmt": "o", "color": "black", "linewidth": 0.8, "capsize": 2, "zorder": 4}
ETA_LABEL = r"defect probability $\eta$"
#: The width and height, in inches, of a chart for one column of a journal.
COLUMN = (4.2, 3.2)
#: The scale on a screen, at which a figure's text is about as large as the page's.
PIXELS_PER_INCH = 110
#: Values that span more than this ratio get a logarithmic scale.
HIGH_CONTRAST = 30
#: On a phone, a figure is at most so many inches wide, and has at most so many columns of panels or of its legend.
_PHONE_WIDTH, _PHONE_COLUMNS = COLUMN[0], 2
_for_phone = ContextVar("for_phone", default=False)
_MOST_WARNINGS, _WARNING_LETTERS_PER_INCH = 4, 19

_RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.use": True,
    "savefig.bbox": "tight",
    "savefig.pad_inches": 0.04,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "defect-homog",
    "text.usetex": False,
}


@contextlib.contextmanager
def figure_style() -> Iterator[None]:
    with matplotlib.rc_context(_RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class StyledFigure(Figure):
    """A figure that shows itself in a notebook without pyplot, and keeps our style when it is saved."""

    def __init__(self, size: tuple[float, float]) -> None:
        super().__init__((min(size[0], _PHONE_WIDTH), size[1]) if _for_phone.get() else size)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with figure_style():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return image_of(self, "png"), {"width": round(PIXELS_PER_INCH * self.get_figwidth())}


def for_screens(draw: Callable[..., Figure | None], *arguments: Any) -> list[Figure]:
    """The figure, if it has its data; and if it is too wide for a phone, the same with its panels in fewer columns."""
    figure = draw(*arguments)
    if figure is None or figure.get_figwidth() <= _PHONE_WIDTH:
        return [figure] if figure else []
    token = _for_phone.set(True)
    try:
        return list(filter(None, [figure, draw(*arguments)]))
    finally:
        _for_phone.reset(token)


def fitting(columns: int) -> int:
    """So many columns, or as many as fit on a phone if the figure is for one."""
    return min(columns, _PHONE_COLUMNS) if _for_phone.get() else columns


def symbol(quantity: Quantity) -> str:
    """A quantity's name in Matplotlib's mathtext. A stem such as "nu" is Greek, and a tensor's entry gets a star."""
    stem = f"\\{quantity.stem}" if len(quantity.stem) > 1 else quantity.stem
    return f"${stem}{'^*' * (quantity.place is not None)}_{{{quantity.axes}}}$"


def quantity_label(quantity: Quantity, tensor: Floats, unit: str | None) -> str:
    """Its symbol, with the study's unit if it has that of the tensor."""
    has_unit = unit and (quantity.place or quantity.is_modulus(tensor))
    return symbol(quantity) + f" [{escaped(unit or '')}]" * bool(has_unit)


def axis_label(frame: str | None, coordinate: str) -> str:
    """The coordinate with its number in the study's frame, and an arrow."""
    return f"axis {('zxy' if frame else 'xyz').index(coordinate) + 1} (${coordinate}$) $\\rightarrow$"


def fit_y_axis(axes: Axes, values: Floats, is_modulus: bool) -> None:
    """Fit the vertical axis to these values, whatever else is drawn.

    Only a modulus may get a logarithmic scale. Other quantities pass through zero, which would look like a collapse.
    """
    values = values[np.isfinite(values)]
    if not values.size:
        return
    low, high = float(values.min()), float(values.max())
    if is_modulus and 0 < HIGH_CONTRAST * low < high:
        axes.set(yscale="log", ylim=(low / 1.3, high * 1.3))
    elif margin := 0.06 * (high - low) + 1e-6 * abs(high):
        axes.set_ylim(low - margin, high + margin)
        axes.ticklabel_format(axis="y", scilimits=(-2, 5), useMathText=True)


def grid_shape(panels: int) -> tuple[int, int]:
    """The rows and columns of a figure with so many panels."""
    columns = fitting(2 if panels == 4 else min(panels, 3))
    return math.ceil(panels / columns), columns


def add_legend(figure: Figure, columns: int) -> None:
    """One legend below all the panels, with each label once."""
    handles = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if len(handles) > 1:
        figure.legend(handles.values(), list(handles), loc="outside lower center", ncols=fitting(columns))


def add_warnings(figure: Figure, texts: Sequence[str]) -> None:
    """Write warnings above a figure, as the last of `figure.texts`."""
    notes = [f"Warning: {printable(warning)}" for warning in texts[:_MOST_WARNINGS]]
    if len(texts) > _MOST_WARNINGS:
        notes.append(f"The result has {len(texts) - _MOST_WARNINGS} more.")
    width = int(_WARNING_LETTERS_PER_INCH * figure.get_figwidth())
    text = "\n".join(textwrap.fill(note, width, max_lines=4, subsequent_indent="  ") for note in notes)
    figure.text(0.01, 1.02, text, fontsize=7, color=RED, verticalalignment="bottom", parse_math=False)


def shortened(name: str, length: int) -> str:
    return printable(name if len(name) <= length else name[: length - 1] + "\N{HORIZONTAL ELLIPSIS}")


def escaped(text: str) -> str:
    """A user's text for a label. Matplotlib would read dollar signs as a formula, and hide one that starts with _."""
    return " " * text.startswith("_") + shortened(text, 40).replace("$", r"\$")


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=300)


def image_of(figure: Figure, kind: str) -> bytes:
    """The bytes of an SVG or PNG file, without the metadata that would differ from call to call."""
    buffer, keys = io.BytesIO(), ("Date", "Creator", "Format", "Type") if kind == "svg" else ("Software",)
    figure.savefig(buffer, format=kind, dpi=200, metadata=dict.fromkeys(keys))
    return buffer.getvalue()
