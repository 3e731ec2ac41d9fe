"""One look for all figures: legible at column width, in print, and to colour-blind readers."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from defect_homog.output_files import replacing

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
    "two_sided": {"label": "two-sided", "color": GREEN, "linestyle": "-"},
}

_RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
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
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def symbol(name: str, entry: tuple[int, int]) -> str:
    return f"${name}_{{{entry[0] + 1}{entry[1] + 1}}}$"


@house_style()
def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=300)


@house_style()
def svg_of(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=200, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return buffer.getvalue()
