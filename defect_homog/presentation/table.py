"""A table, and its layout in a terminal."""

import shutil
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from rich.cells import cell_len, chop_cells, set_cell_size

from defect_homog.presentation.rounding import PLUS_MINUS

#: Text is wrapped to this width. So are tables, unless the terminal is wider.
WIDTH = 80
#: The headings of the columns that belong to the one before them, and stay beside it.
CHANGE, FACTOR = "change", "factor"
_COLUMN_GAP = 2
#: A longer name is cut short.
_LONGEST_LABEL = 30


@dataclass(frozen=True)
class Table:
    topic: str  #: names the section of the HTML report that holds it
    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1  #: how many columns, from the left, hold labels and not numbers
    notes: Sequence[str] = ()


def printable(name: str) -> str:
    """A user's name without the control characters that a terminal or a drawing would act on."""
    return "".join(character if character.isprintable() else " " for character in name)


def cut(name: str, width: int = _LONGEST_LABEL) -> str:
    """A user's name, cut short if it is wider than this."""
    return set_cell_size(name, width - 3) + "..." if cell_len(name) > width else name


def wrapped(text: str, indent: str = "") -> str:
    """The text, wrapped to the terminal's width. Lines are not broken at a no-break space."""
    lines = textwrap.wrap(text, WIDTH, initial_indent=indent, subsequent_indent="  ", break_on_hyphens=False)
    lines = [printable(line) for line in lines]
    return "".join(f"{part}\n" for line in lines for part in chop_cells(line, WIDTH))


def render(items: Iterable[Table]) -> str:
    """Tables as aligned text. Columns that do not fit the width continue below, after the same labels."""
    return "\n".join(
        wrapped(table.title) + "\n".join(_blocks(table)) + "".join(wrapped(note, "  ") for note in table.notes)
        for table in items
        if table.rows
    )


def _blocks(table: Table) -> Iterator[str]:
    rows = [[printable(cell) for cell in row] for row in [table.header, *table.rows] if row]
    columns = [_padded(cells, i < table.labels) for i, cells in enumerate(zip(*rows, strict=True))]
    labels, rest = columns[: table.labels], list[list[str]]()
    for column in columns[table.labels :]:
        is_attached = rest and column[0].strip() in (CHANGE, FACTOR)
        rest.append([left + right for left, right in zip(rest.pop(), column, strict=True)] if is_attached else column)
    width = max(WIDTH, shutil.get_terminal_size().columns)
    while True:
        block = [*labels, *rest[:1]]
        rest = rest[1:]
        while rest and sum(cell_len(column[0]) for column in [*block, rest[0]]) <= width:
            block.append(rest.pop(0))
        yield "".join("".join(line).rstrip() + "\n" for line in zip(*block, strict=True))
        if not rest:
            return


def _padded(cells: Sequence[str], is_label: bool) -> list[str]:
    """A column's cells at equal width. Labels align left; numbers align right, and at their +/- signs."""
    if is_label:
        width = min(max(map(cell_len, cells)), _LONGEST_LABEL)
        return [" " * _COLUMN_GAP + set_cell_size(cut(cell), width) for cell in cells]
    errors = [cell.partition(PLUS_MINUS)[2] for cell in cells]
    longest = max(map(len, errors))
    cells = [cell + " " * (longest - len(error)) if error else cell for cell, error in zip(cells, errors, strict=True)]
    width = max(map(cell_len, cells)) + _COLUMN_GAP
    return [" " * (width - cell_len(cell)) + cell for cell in cells]
