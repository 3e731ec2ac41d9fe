"""Read the centres and sizes of balls from a CSV file, as ImageJ, scikit-image or a spreadsheet saves it.

The *heading* is the line that names the columns. Whatever stands above it is a title.
"""

import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import InputError
from defect_homog.base.text_files import as_utf8, read_bytes

_MAX_BYTES = 100e6
#: In the order in which they are tried. A space stands for any run of blanks.
_SEPARATORS = "\t;|, "
#: The names of the columns x, y and z, in order of preference. Names are compared in lower case, without punctuation.
#: ImageJ has X and Y for the centroid, and XM and YM for the centre of brightness.
_CENTRES = [
    [pattern.format(word=word, axis=axis) for axis in "xyz"]
    for word in ("", "center", "centre", "centroid", "position", "pos", "c", "m")
    for pattern in ("{axis}{word}", "{word}{axis}")
]
#: scikit-image numbers the axes as NumPy does, so the last is x. Its `area` is a volume in 3D.
_ARRAY_CENTRES = ["centroid0", "centroid1", "centroid2"]
#: For each name of a size, in order of preference: its power of length, and its value for a radius of 1.
_SIZES = {
    **dict.fromkeys(["radius", "r"], (1, 1.0)),
    **dict.fromkeys(["diameter", "equivalentdiameterarea", "equivalentdiameter", "diam"], (1, 2.0)),
    "area": (2, np.pi),
    "volume": (3, 4 * np.pi / 3),
    "d": (1, 2.0),
}
#: In metres. A legacy code page leaves the sign for micro unreadable.
_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "in": 0.0254, "inch": 0.0254} | dict.fromkeys(
    ["um", "\u03bcm", "\ufffdm", "micron", "micrometer", "micrometre"], 1e-6
)
_PIXELS = ("px", "pixel")
_NAME_AND_UNIT = re.compile(r"(.*?)(?:\s*[(\[/,]|\s+in\s)\s*(.*?)[)\]]?")
_BARE_UNIT = re.compile(rf"(.*?)[\s_]+((?:{'|'.join([*_UNITS, *_PIXELS])})s?\^?[23\ufffd]?)")
#: The labels of the rows that ImageJ's Summarize, or a spreadsheet's user, puts below the measurements.
_STATISTICS = {"mean", "average", "median", "sd", "std", "stdev", "stddev", "min", "max", "sum", "total", "count"}
#: A number by its decimal mark. The other mark, a space or an apostrophe may group the thousands.
_NUMBER = {
    mark: re.compile(rf"[-+]?(?=[.,]?\d)([1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+|\d*)(\{mark}\d*)?(e[-+]?\d+)?")
    for mark, other in (".,", ",.")
}


class _Column(NamedTuple):
    place: int
    title: str
    unit: str  #: of length, so without the power of an area; empty if the heading gives none


@dataclass(frozen=True)
class _Heading:
    separator: str
    titles: list[str]
    centres: list[int]  #: the indices of x, y and perhaps z
    is_of_array: bool  #: whether it is scikit-image's


def read_table(path: Path, with_sizes: bool) -> Floats:
    """The rows (n, d + 1) of centres and radii, in the unit of x; or only the centres (n, d)."""
    data = read_bytes(path, _MAX_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a spreadsheet's own file; save its sheet as CSV")
    lines = unicodedata.normalize("NFKC", as_utf8(data).decode(errors="replace")).replace("\u2212", "-").split("\n")
    heading, start = _find_heading(lines)
    size, power, of_unit_ball = _size_column(heading) if with_sizes else (None, 1, 1.0)
    indices = [*heading.centres, *([] if size is None else [size])]
    rows = dict(_data_rows(lines, start, heading))
    if not rows:
        raise InputError(f"has no row of numbers below its heading in line {start}")
    units = _cells(lines[start], heading.separator) + [""] * len(heading.titles)  # some put them on the next line
    columns = [
        _Column(i, heading.titles[i], _name_and_unit(heading.titles[i])[1] or _known_unit(units[i])) for i in indices
    ]
    values = _numbers(rows, columns, heading.separator)
    if with_sizes:
        for line, value in zip(rows, values[:, -1], strict=True):
            if value <= 0:
                raise InputError(f"line {line}: the {columns[-1].title} is {value:g}; remove this row, or correct it")
        values[:, -1] = (values[:, -1] / of_unit_ball) ** (1 / power)
    values *= [_conversion(column, columns[0]) for column in columns]
    is_one_slice = len(heading.centres) == 3 and len(values) > 3 and not np.ptp(values[:, 2]) and power < 3
    return np.delete(values, 2, axis=1) if is_one_slice else values


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":  # a unit in brackets belongs to the name before it
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line.lstrip("# "))]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        raise InputError("is not a text file with a table") from None


def _name_and_unit(title: str) -> tuple[str, str]:
    """Split a title such as "Area (µm^2)" or "x_mm"."""
    title = title.casefold()
    found = _NAME_AND_UNIT.fullmatch(title) or _BARE_UNIT.fullmatch(title)
    name, unit = found.groups() if found else (title, "")
    return re.sub(r"[^\w%]|_", "", name), _known_unit(unit)


def _known_unit(text: str) -> str:
    """The unit of length in a text such as "[microns^2]", or an empty string."""
    unit = re.sub(r"s?(\^?[23]|\ufffd)?$", "", text.casefold().strip("()[] "))
    return _PIXELS[0] if unit in _PIXELS else unit if unit in _UNITS else ""


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell.lower()) for pattern in _NUMBER.values())


def _find_heading(lines: Sequence[str]) -> tuple[_Heading, int]:
    """The heading and its line number. A title may look like one, so it is the last before the first number."""
    found: tuple[_Heading, int] | None = None
    for number, line in enumerate(lines, 1):
        if heading := _as_heading(line):
            found = heading, number
        elif found and any(map(_is_number, _cells(line, found[0].separator))):
            break
    if found is None:
        first = next((line.strip()[:80] for line in lines if line.strip()), None)
        raise InputError(
            "is empty"
            if first is None
            else f"has no line that names the columns x and y, and begins with {first!r}; add a line such as "
            "'x,y,radius'. In ImageJ, select Centroid and Area under Set Measurements"
        )
    return found


def _as_heading(line: str) -> _Heading | None:
    for separator in _SEPARATORS if re.search("[xXcC]", line) else ():
        titles = _cells(line, separator)
        names = [_name_and_unit(title)[0] for title in titles]
        for known in (*_CENTRES, _ARRAY_CENTRES):
            if known[0] in names and known[1] in names:
                centres, is_of_array = [names.index(name) for name in known if name in names], known is _ARRAY_CENTRES
                return _Heading(separator, titles, centres[::-1] if is_of_array else centres, is_of_array)
    return None


def _size_column(heading: _Heading) -> tuple[int, int, float]:
    """The index of the column with the sizes, and its entry of `_SIZES`."""
    names = [_name_and_unit(title)[0] for title in heading.titles]
    for name in _SIZES:
        if name in names:
            is_volume = name == "area" and heading.is_of_array and len(heading.centres) == 3
            return names.index(name), *_SIZES["volume" if is_volume else name]
    listed = ", ".join(title for title in heading.titles if title)
    raise InputError(f"has no column radius, diameter or area among {listed}; add one, or give the key `radius`")


def _data_rows(lines: Sequence[str], start: int, heading: _Heading) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row of measurements. Comments, notes and statistics are left out."""
    width, titles = len(heading.titles), heading.titles
    for number, line in enumerate(lines[start:], start + 1):
        cells = [] if line.lstrip().startswith("#") else _cells(line, heading.separator)
        words = [re.sub(r"\W", "", cell.lower()) for cell in cells]
        is_note = (
            heading.separator == " " and not _is_number("".join(cells[-1:])) and not _is_number("".join(cells[:1]))
        )
        if is_note or _STATISTICS.intersection(words) or not any(re.match(r"[-+]?[.,]?\d", cell) for cell in cells):
            continue
        if heading.separator == " " and len(cells) == width + 1:  # an index, whose title is blank
            cells = cells[1:]
        if any(cells[width:]) or (heading.separator == " " and len(cells) < width):
            raise InputError(
                f"line {number} has {len(cells)} values for the {len(titles)} columns of line {start}; if commas are "
                "both the separator and the decimal mark, save the file with semicolons or with decimal points"
            )
        yield number, cells + [""] * (width - len(cells))


def _numbers(rows: Mapping[int, Sequence[str]], columns: Sequence[_Column], separator: str) -> Floats:
    """The values (rows, columns). All have the same decimal mark, which must follow from the file."""
    cells = [(line, column, row[column.place].lower()) for line, row in rows.items() for column in columns]
    misfits = {mark: [one for one in cells if not pattern.fullmatch(one[2])] for mark, pattern in _NUMBER.items()}
    mark = min(misfits, key=lambda mark: len(misfits[mark]))
    for line, column, text in misfits[mark]:
        problem = (
            f"'{text}' has another decimal mark than the rest" if _is_number(text) else f"'{text}' is not a number"
        )
        raise InputError(f"line {line}, column {column.title}: {problem if text else 'has no value'}; correct this row")
    texts = np.array([text for *_, text in cells]).reshape(len(rows), -1)
    if not any(misfits.values()):  # every mark is followed by three digits, as in 1,234
        mark = "," if any("," in text for text in texts.flat) else "."
        for column, own in zip(columns, texts.T, strict=True):
            _check_unambiguous(column, dict(zip(rows, own, strict=True)), mark, separator)
    values = np.array([_value(text, mark) for text in texts.flat]).reshape(texts.shape)
    if not np.isfinite(values).all():
        raise InputError(f"line {list(rows)[np.isinf(values).any(axis=1).argmax()]} has a number that is too large")
    return values


def _value(text: str, mark: str) -> float:
    return float(re.sub(rf"[^-+e\d{mark}]", "", text).replace(",", "."))


def _check_unambiguous(column: _Column, texts: Mapping[int, str], mark: str, separator: str) -> None:
    """Refuse a column whose mark may well group thousands, such as one with both 950 and 1,020."""
    marked = {line: text for line, text in texts.items() if mark in text}
    whole = [abs(_value(text, mark)) for text in texts.values() if mark not in text]
    # As decimals, the marked values would be ten times smaller than all the others.
    is_apart = whole and all(10 * abs(_value(text, mark)) < min(whole) for text in marked.values())
    for line, text in marked.items() if is_apart or mark == separator else ():
        raise InputError(
            f"line {line}, column {column.title}: '{text}' may have a decimal mark or a separator of thousands; save "
            "the file with decimal points, and without such separators"
        )


def _conversion(column: _Column, first: _Column) -> float:
    """The factor from a column's unit of length to that of the first column."""
    if column.unit == first.unit or not column.unit or not first.unit:
        return 1.0
    if _PIXELS[0] in (column.unit, first.unit):
        raise InputError(f"the columns '{first.title}' and '{column.title}' have different units; convert one of them")
    return _UNITS[column.unit] / _UNITS[first.unit]
