"""The base class of `Result` and `Sweep`, which gives both their text, figures, HTML report and CSV table.

Matplotlib and pandas are slow to import, so they load only when a figure or a data frame is asked for.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from defect_homog.base.errors import InputError
from defect_homog.base.output_files import write_text
from defect_homog.estimates.quantities import QuantityName
from defect_homog.estimates.warnings import PART_NAMES
from defect_homog.presentation.answers import Statement
from defect_homog.presentation.displays import display_html
from defect_homog.presentation.table import Table, render, wrapped
from defect_homog.presentation.tidy_table import tidy_csv, tidy_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from defect_homog.presentation.figures.catalogue import Figures


class ResultBase(ABC):
    @property
    @abstractmethod
    def summary(self) -> Any: ...

    @property
    @abstractmethod
    def warnings(self) -> list[str]: ...

    @property
    @abstractmethod
    def _status(self) -> str | None:
        """A sentence on how far the computation got, or None if it is finished."""

    @property
    @abstractmethod
    def _title(self) -> str | None:
        """The study's `title`."""

    @abstractmethod
    def _statements(self) -> list[Statement]:
        """The best values, each with its error."""

    @abstractmethod
    def _answer_table(self) -> Table: ...

    @abstractmethod
    def _tables(self) -> list[tuple[Table, bool]]:
        """The tables that follow the answer, each with whether it is a detail."""

    @abstractmethod
    def _figures(self, entry: QuantityName | None, warnings: Sequence[str]) -> "Figures": ...

    @abstractmethod
    def _report_page(self, title: str, entry: QuantityName | None) -> str: ...

    def plot(self, name: str | None = None, *, entry: QuantityName | None = None) -> "Figure":
        """A Matplotlib figure. A chart has the result's warnings above it.

        Args:
            name: As in docs/reference/commands.md, such as "curve" or "cell". By default, the main chart.
            entry: The quantity to chart: an entry such as "1,2", or a constant such as "E1".
        """
        return all_figures(self, entry).draw(name)

    def report(self, path: str | PathLike[str], *, title: str | None = None, entry: QuantityName | None = None) -> None:
        """Write one self-contained HTML page. `title` defaults to the study's, or the file's name.

        `entry` is as in `plot`.
        """
        path = Path(path)
        if path.suffix.lower() not in (".html", ".htm"):  # so a mistyped name cannot overwrite a study or a result
            raise InputError(f"cannot write {path}: a report's name should end in .html or .htm")
        write_text(path, self._report_page(title or self._title or path.stem, entry))

    def to_csv(self, path: str | PathLike[str] | None = None) -> str:
        """Every number and warning of the summary, one to a row. With `path`, the text is also written there."""
        text = tidy_csv(self.summary, self._status)
        if path is not None:
            write_text(Path(path), text)
        return text

    def to_dataframe(self) -> "DataFrame":
        """The rows of `to_csv`, as a pandas data frame."""
        return tidy_frame(self.summary, self._status)

    def details(self) -> str:
        """The text of `show --details`: what `print` shows, with the tensors, coefficients and error budget."""
        return _with_warnings(self, details=True)

    def __str__(self) -> str:
        return _with_warnings(self, details=False)

    def _repr_html_(self) -> str:
        figure = self._figures(None, ()).draw() if self._statements() else None
        tables = [table for table, _ in self._tables() if table.topic in ("peaks", "costs")]
        return display_html(self, [self._answer_table(), *tables], figure, all_warnings(self))


# The command line needs the following. They are functions, not methods, to keep them out of the public API.


def opening_text(result: ResultBase) -> str:
    """What a terminal shows before the warnings: the answer, and whether the run is unfinished."""
    return wrapped(result._title or "") + render([result._answer_table()]) + wrapped(result._status or "")


def closing_text(result: ResultBase, details: bool, request: str) -> str:
    """What it shows after them. If details are left out, it ends by naming the `request` that gives them."""
    tables = result._tables()
    shown = [table for table, is_detail in tables if details or not is_detail]
    parts = [render(shown), wrapped(f"For more tables, use {request}.") * (len(shown) < len(tables))]
    return "".join(f"\n{part}" for part in parts if part)


def _with_warnings(result: ResultBase, details: bool) -> str:
    warnings = "".join(wrapped(f"warning: {warning}") for warning in result.warnings)
    return opening_text(result) + warnings + closing_text(result, details, "print(result.details())")


def title_of(result: ResultBase) -> str | None:
    return result._title


def all_warnings(result: ResultBase) -> list[str]:
    """The result's warnings. If it is unfinished, a sentence that says so comes first."""
    return list(filter(None, [result._status, *result.warnings]))


def all_figures(result: ResultBase, entry: QuantityName | None) -> "Figures":
    """The result's figures. Each chart repeats the warnings and unknown errors, since it may be read on its own."""
    parts = dict.fromkeys(part for one in result._statements() for part in one.tensor.not_estimated)
    unknown = [f"the error from {PART_NAMES[part]} is not estimated" for part in parts]
    others = [warning for warning in all_warnings(result) if not warning.startswith(tuple(unknown))]
    return result._figures(entry, [*unknown, *others])
