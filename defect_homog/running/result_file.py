"""A run's hold on its output: lock it, take over what it has, and replace it only by more."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from defect_homog.base.errors import InputError
from defect_homog.base.output_files import check_writable, locked
from defect_homog.engines.medium import Medium
from defect_homog.estimates.saving import save
from defect_homog.material.composite import states_of
from defect_homog.methods.task_sets import Level
from defect_homog.presentation.result import Result, data_of
from defect_homog.presentation.saving import load_run
from defect_homog.results.checkpoint import checkpoint_folder, clear_checkpoint, read_checkpoint
from defect_homog.results.run_data import RunData
from defect_homog.results.storage import Unreadable
from defect_homog.running.auxiliary import add_auxiliary_solves
from defect_homog.running.compatibility import AnotherStudy
from defect_homog.running.preparation import prepare
from defect_homog.study.schema import Study

CURE = "name another file with -o, or replace this one with --overwrite"


class ResultFile:
    """Only rank 0 calls `open` and `write`. With no path, the run lives in memory alone."""

    def __init__(self, path: Path | None, overwrite: bool) -> None:
        self.path, self._overwrite = path and path.resolve(), overwrite
        self._held = contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def take(self, study: Study) -> Result | None:
        """Lock the file, and read what it holds."""
        if self.path is None:
            return None
        check_writable(self.path, [state.file for state in states_of(study)])
        self._held.enter_context(locked(self.path))
        return self._earlier(self.path)

    @contextlib.contextmanager
    def refusing_other_studies(self) -> Iterator[None]:
        try:
            yield
        except AnotherStudy as difference:
            raise InputError(f"{self.path} holds another study: {difference}; {CURE}") from None

    def open(self, study: Study, shard: tuple[int, int] | None) -> tuple[RunData, dict[Level, Medium]]:
        with self.refusing_other_studies():
            earlier = self.take(study)
            if earlier and shard and data_of(earlier).shard != shard:
                other = data_of(earlier).shard
                raise AnotherStudy(f"it is {'shard {}/{}'.format(*other) if other else 'not a shard'}")
            data, media = prepare(study, earlier)
        data.shard = shard
        add_auxiliary_solves(data, media)
        if self.path is not None and earlier is None and not self._overwrite:
            data.store.add(read_checkpoint(self.path, data.identity))
        return data, media

    def write(self, result: Result) -> None:
        """The result holds all that the checkpoint does, so once it is safe the checkpoint can go."""
        if self.path is not None:
            save(data_of(result), self.path)
            clear_checkpoint(self.path)

    def _earlier(self, path: Path) -> Result | None:
        if self._overwrite or not path.exists() or path.stat().st_size == 0:
            return None
        try:
            return load_run(path)
        except Unreadable:
            raise
        except InputError as error:
            resumable = "delete it to go on from its checkpoint, " if checkpoint_folder(path).exists() else ""
            raise InputError(f"{error}; {resumable}{CURE}") from None
