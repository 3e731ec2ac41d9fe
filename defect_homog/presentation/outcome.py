"""What a result and a sweep can both be made into. Matplotlib and pandas load only when they are needed."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from defect_homog.base.display import Displayed
from defect_homog.base.output_files import check_writable, replacing
from defect_homog.estimates.quantities import QuantityName
from defect_homog.presentation.tidy_table import tidy_csv, tidy_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class ResultBase(Displayed):
    @property
    def summary(self) -> Any:
        raise NotImplementedError

    @property
    def warnings(self) -> list[str]:
        raise NotImplementedError

    @property
    def _status(self) -> str | None:
        """A sentence, if it is unfinished."""
        raise NotImplementedError

    def plot(self, name: str | None = None, *, entry: QuantityName | None = None) -> "Figure":
        """The Matplotlib figure of this name, or the most telling one. `entry` is "1,2", say, or "E1"."""
        from defect_homog.presentation.figures.catalogue import figure_of

        return figure_of(self, name, entry)

    def report(self, path: str | PathLike[str], *, title: str | None = None, entry: QuantityName | None = None) -> None:
        """Write one self-contained HTML page."""
        from defect_homog.presentation.figures.report import write_report

        write_report(self, Path(path), title or Path(path).stem, entry)

    def to_csv(self, path: str | PathLike[str] | None = None) -> str:
        """Every number of the summary, one to a row. With `path`, the text is also written there."""
        text = tidy_csv(self.summary)
        if path is not None:
            check_writable(Path(path))
            with replacing(Path(path)) as temporary:
                temporary.write_text(text, encoding="utf-8", errors="replace", newline="")
        return text

    def to_dataframe(self) -> "DataFrame":
        """The same rows, for pandas."""
        return tidy_frame(self.summary)

    def __str__(self) -> str:
        from defect_homog.presentation.table import wrapped
        from defect_homog.presentation.text import as_text

        return "".join(wrapped(f"warning: {warning}") for warning in self.warnings) + as_text(self)


def status_line(outcome: ResultBase) -> str | None:
    """For the package's own modules."""
    return outcome._status


def all_warnings(outcome: ResultBase) -> list[str]:
    return list(filter(None, [outcome._status, *outcome.warnings]))
