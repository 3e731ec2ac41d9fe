"""The syntax of an Abaqus deck: keyword lines with their data, comments, and included files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import InputError, about
from defect_homog.base.text_files import as_utf8, read_bytes
from defect_homog.meshing.decoding.limits import MAX_FILE_BYTES, referenced_file
from defect_homog.meshing.decoding.numbers import parse

_COMMENT = re.compile(rb"\n[ \t]*\*\*.*")
#: A keyword line goes on after a final comma, unless data follow.
_KEYWORD = re.compile(rb"\n[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z].*=))*.*)")
_FIELD = re.compile(r'(?:"[^"]*"|[^,\n])+')


class KeywordBlock(NamedTuple):
    """A keyword line, and the data lines under it."""

    keyword: str  #: in capitals and without blanks, as are the options' keys
    options: dict[str, str]
    data: bytes

    def numbers(self) -> Floats:
        return parse(self.data.replace(b",", b" "))

    def table(self, width: int) -> Floats:
        """(lines, width). A field that is empty or left out is 0, and those beyond `width` are dropped."""
        rows = [line.split(b",")[:width] for line in self.data.split(b"\n") if line.strip(b", \t")]
        fields = [field.strip() or b"0" for row in rows for field in row + [b""] * (width - len(row))]
        values = parse(b" ".join(fields))
        if len(values) != len(fields):
            raise ValueError(f"the numbers under *{self.keyword} are not separated by commas")
        return np.reshape(values, (-1, width))

    def words(self) -> list[str]:
        return [word.upper() for word in _fields(self.data)]


def keyword_blocks(data: bytes, path: Path) -> Iterator[KeywordBlock]:
    """The deck's blocks, with included files read in place. An inclusion may start or end among a block's data."""
    current = None
    lines: list[bytes] = []
    for block in _partial_blocks(data, path, {path.resolve()}):
        if block.keyword:
            if current:
                yield current._replace(data=b"\n".join(lines))
            current, lines = block, []
        lines.append(block.data)
    if current:
        yield current._replace(data=b"\n".join(lines))


def _partial_blocks(data: bytes, path: Path, seen: set[Path]) -> Iterator[KeywordBlock]:
    """Blocks as the files hold them. One without a keyword holds more data of the block before it."""
    start, *rest = _KEYWORD.split(_COMMENT.sub(b"", b"\n" + as_utf8(data)))
    yield KeywordBlock("", {}, start)
    for line, body in zip(rest[::2], rest[1::2], strict=True):
        (keyword, _), *options = [_option(field) for field in _fields(line)]
        block = KeywordBlock("" if keyword == "INCLUDE" else keyword, dict(options), b"")
        yield block
        if "INPUT" in block.options and keyword in ("INCLUDE", "NODE", "ELEMENT"):
            included = referenced_file(path, block.options["INPUT"])
            with about(included.name):
                content = read_bytes(included, MAX_FILE_BYTES)
                if included in seen and b"INPUT" in as_utf8(content).upper():  # the inclusions could be endless
                    raise InputError("includes other files, and is itself included twice")
                seen.add(included)
                yield from _partial_blocks(content, path, seen)
        yield KeywordBlock("", {}, body)


def _fields(text: bytes) -> list[str]:
    fields = (field.strip().replace('"', "") for field in _FIELD.findall(text.decode(errors="replace")))
    return [field for field in fields if field]


def _option(field: str) -> tuple[str, str]:
    key, _, value = field.partition("=")
    return "".join(key.upper().split()), value.strip()
