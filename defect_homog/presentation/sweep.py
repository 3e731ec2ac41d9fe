"""`Sweep`: the results of a study for every combination of some keys' values."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

from defect_homog.estimates.quantities import QuantityName
from defect_homog.presentation.answers import Statement
from defect_homog.presentation.outcome import ResultBase, all_warnings
from defect_homog.presentation.result import Result, data_of
from defect_homog.presentation.sweep_values import SweepValues
from defect_homog.presentation.table import Table, printable
from defect_homog.results.run_data import RunData
from defect_homog.results.sweep_file import Combination
from defect_homog.study.variation import described

if TYPE_CHECKING:
    from defect_homog.presentation.figures.catalogue import Figures


class Sweep(ResultBase, Sequence[Result]):
    """What `sweep` returns: a sequence with a `Result` for each combination of values that has begun.

    Example:
        >>> runs = dh.sweep(material, {"phases.glass": [1, 2]})
        >>> by_glass = {values["phases.glass"]: run.periodic for values, run in zip(runs.sets, runs)}
    """

    def __init__(self, runs: Sequence[tuple[Combination, RunData | None]]) -> None:
        self._count = len(runs)
        self._sets = [combination for combination, data in runs if data is not None]
        self._results = [Result(data) for _, data in runs if data is not None]

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self._results[index]

    @property
    def sets(self) -> list[dict[str, Any]]:
        """For each result, the values that the varied keys have in it."""
        return [dict(combination) for combination in self._sets]

    @property
    def complete(self) -> bool:
        return len(self) == self._count and all(result.complete for result in self)

    @property
    def summary(self) -> list[dict[str, Any]]:
        """The list that `--json` prints."""
        return [{"set": one} | result.summary for one, result in zip(self.sets, self, strict=True)]

    @property
    def warnings(self) -> list[str]:
        """First the warnings that all runs share, and then each run's others, labelled with its values."""
        common = [text for text in self[0].warnings if all(text in result.warnings for result in self)] if self else []
        pairs = zip(self._sets, self, strict=True)
        return common + [
            f"{described(one)}: {text}" for one, result in pairs for text in result.warnings if text not in common
        ]

    @property
    def _status(self) -> str | None:
        progress = f"{sum(result.complete for result in self):,} of {self._count:,} runs are done"
        return None if self.complete else f"This sweep is unfinished: {progress}. Run it again to resume."

    @cached_property
    def _values(self) -> SweepValues:
        return SweepValues.of(self._sets, [result._analysis for result in self])

    @property
    def _title(self) -> str | None:
        return self[0].study.title if self else None

    def _statements(self) -> list[Statement]:
        return [point.statement for point in self._values.points]

    def _answer_table(self) -> Table:
        return self._values.table()

    def _tables(self) -> list[tuple[Table, bool]]:
        return [(table, False) for table in self._values.tables() if table.topic != "answer"]

    def _figures(self, entry: QuantityName | None, warnings: Sequence[str]) -> "Figures":
        from defect_homog.presentation.figures.catalogue import sweep_figures

        return sweep_figures(self._values, entry, warnings)

    def _report_page(self, title: str, entry: QuantityName | None) -> str:
        from defect_homog.presentation.figures.report import sweep_page

        return sweep_page(self._values, [data_of(result) for result in self], all_warnings(self), title, entry)

    def __repr__(self) -> str:
        keys = f" over {printable(', '.join(self._sets[0]))}" if self else ""
        return f"<Sweep: {len(self):,} runs{keys}{'; unfinished' * (not self.complete)}>"
