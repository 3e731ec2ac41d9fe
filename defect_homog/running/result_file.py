"""The output file of a run: lock it, read the earlier run in it, and replace it as the run advances."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from defect_homog.base.errors import InputError
from defect_homog.base.output_files import check_writable, locked
from defect_homog.estimates.saving import save
from defect_homog.material.composite import states_of
from defect_homog.results.checkpoint import checkpoint_folder, clear_checkpoint
from defect_homog.results.run_data import RunData
from defect_homog.results.storage import Unreadable, read_run
from defect_homog.running.compatibility import AnotherStudy
from defect_homog.study.schema import Study

OVERWRITE_ADVICE = "name another file with -o, or replace this one with --overwrite"


@dataclass(frozen=True)
class ResultFile:
    path: Path | None = None  #: None for a run that is kept in memory only
    earlier: RunData | None = None  #: what the file held when it was opened

    def write(self, data: RunData) -> None:
        """Write the run, and remove the checkpoint, all of whose tensors are now in the file."""
        if self.path is not None:
            save(data, self.path)
            clear_checkpoint(self.path)


@contextlib.contextmanager
def open_result_file(path: Path | None, study: Study, overwrite: bool) -> Iterator[ResultFile]:
    """Lock the file and read the run in it, on rank 0.

    AnotherStudy, if raised in the block, gets the file's name and advice.
    """
    if path is None:
        yield ResultFile()
        return
    path = path.resolve()
    check_writable(path, [state.file for state in states_of(study)])
    with locked(path):
        try:
            yield ResultFile(path, None if overwrite else _read_earlier(path))
        except AnotherStudy as difference:
            raise InputError(f"{path} holds another study: {difference}; {OVERWRITE_ADVICE}") from None


def _read_earlier(path: Path) -> RunData | None:
    if not path.exists() or path.stat().st_size == 0:
        return None
    try:
        return read_run(path)
    except Unreadable:
        raise
    except InputError as error:
        resumable = "delete it to go on from its checkpoint, " if checkpoint_folder(path).exists() else ""
        raise InputError(f"{error}; {resumable}{OVERWRITE_ADVICE}") from None
