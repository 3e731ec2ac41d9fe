"""One look for all figures: legible at column width, in print, and to colour-blind readers."""

import contextlib
import io
import warnings
from collections.abc import Iterator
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
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#f0e442",
)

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
#: A chart for one column of a journal, in inches.
COLUMN = (4.2, 3.2)
#: On a screen, at which a figure's text is about as large as the page's.
PIXELS_PER_INCH = 110
#: Values that span more than this ratio get a logarithmic scale.
HIGH_CONTRAST = 30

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
    """A figure that shows itself in a notebook without pyplot, and keeps the house style when it is saved."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with figure_style():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return image_of(self, "png"), {"width": round(PIXELS_PER_INCH * self.get_figwidth())}


def symbol(quantity: Quantity) -> str:
    """A stem of several letters is a Greek one. An entry is starred, as one of the effective tensor."""
    stem = f"\\{quantity.stem}" if len(quantity.stem) > 1 else quantity.stem
    return f"${stem}{'^*' * (quantity.place is not None)}_{{{quantity.axes}}}$"


def fit_y_axis(axes: Axes, values: Floats) -> None:
    """Fit the vertical axis to these values, whatever else is drawn."""
    values = values[np.isfinite(values)]
    if not values.size:
        return
    low, high = float(values.min()), float(values.max())
    if 0 < HIGH_CONTRAST * low < high:
        axes.set(yscale="log", ylim=(low / 1.3, high * 1.3))
    elif margin := 0.06 * (high - low) + 1e-6 * abs(high):
        axes.set_ylim(low - margin, high + margin)
        axes.ticklabel_format(axis="y", scilimits=(-2, 5), useMathText=True)


def shortened(name: str, length: int) -> str:
    return printable(name if len(name) <= length else name[: length - 1] + "\N{HORIZONTAL ELLIPSIS}")


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=300)


def image_of(figure: Figure, kind: str) -> bytes:
    """SVG or PNG, the same at every call."""
    buffer, keys = io.BytesIO(), ("Date", "Creator", "Format", "Type") if kind == "svg" else ("Software",)
    figure.savefig(buffer, format=kind, dpi=200, metadata=dict.fromkeys(keys))
    return buffer.getvalue()
