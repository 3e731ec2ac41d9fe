"""The outcome of a sweep."""

from collections.abc import Sequence
from typing import Any, overload

from defect_homog.presentation.outcome import ResultBase
from defect_homog.presentation.result import Result
from defect_homog.results.run_data import RunData
from defect_homog.results.sweep_file import Combination
from defect_homog.study.variation import described


class Sweep(ResultBase, Sequence[Result]):
    """What `sweep` returns: a Result for each combination of values that has begun."""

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
        """The values of each result's keys."""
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
        """Each once; with its combination, unless all have it."""
        common = [text for text in self[0].warnings if all(text in result.warnings for result in self)] if self else []
        pairs = zip(self._sets, self, strict=True)
        return common + [
            f"{described(one)}: {text}" for one, result in pairs for text in result.warnings if text not in common
        ]

    @property
    def _status(self) -> str | None:
        progress = f"{sum(result.complete for result in self):,} of {self._count:,} runs are done"
        return None if self.complete else f"This sweep is unfinished: {progress}. Run it again to resume."
