"""Renders HTML from the Jinja templates in this folder. The pages escape all text, and load no outside resource."""

import base64
import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from defect_homog.presentation.figures.style import PIXELS_PER_INCH, image_of
from defect_homog.presentation.rounding import PLUS_MINUS
from defect_homog.presentation.table import Table

_GREEK = {"eta": "η", "nu": "ν", "alpha": "α"}  # noqa: RUF001


def render_page(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> Environment:
    loader = PackageLoader(__package__, ".")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(typeset=_typeset, embedded=_data_url, width=_width, error_widths=_error_widths)
    environment.globals["PLUS_MINUS"] = PLUS_MINUS
    return environment


def _typeset(text: str) -> str:
    """Replace the terminal's ASCII spellings, such as "eta" and "+/-", by their symbols."""
    text = re.sub(r"\b(eta(?=$| =)|nu(?=\d\d\b)|alpha(?=\d\b))", lambda name: _GREEK[name[0]], text)
    return text.replace("+/-", "±")


def _error_widths(table: Table) -> list[int]:
    """For each column, the number of characters in its longest error."""
    return [max(len(cell.partition(PLUS_MINUS)[2]) for cell in column) for column in zip(*table.rows, strict=True)]


def _data_url(figure: Figure, kind: str) -> str:
    media = "svg+xml" if kind == "svg" else kind
    return f"data:image/{media};base64," + base64.b64encode(image_of(figure, kind)).decode()


def _width(figure: Figure) -> int:
    return round(PIXELS_PER_INCH * figure.get_figwidth())
