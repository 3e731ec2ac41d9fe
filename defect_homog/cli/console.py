"""Standard error: messages, progress, and the one line that explains an exit status."""

import contextlib
import logging
import sys
import time
import traceback
from collections.abc import Iterator

from defect_homog.cli.signals import is_first_rank, resume_hint
from defect_homog.errors import ComputationError, InputError
from defect_homog.running.tasks import Progress

log = logging.getLogger("defect_homog")

#: In a batch log, a progress line comes at most this often.
SECONDS_PER_LINE = 10


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        with contextlib.suppress(OSError):  # a full disk may hold the log too
            print(kind + record.getMessage(), file=sys.stderr, flush=True)  # the bar may have replaced stderr


@contextlib.contextmanager
def exit_statuses() -> Iterator[None]:
    """Our own errors are raised on all ranks alike. Any other may be one rank's, and must end the rest."""
    log.addHandler(_Lines())
    log.setLevel(logging.INFO if is_first_rank() else logging.CRITICAL)
    try:
        yield
    except InputError as error:
        log.error("%s", error)
        if not is_first_rank():
            time.sleep(0.5)  # a foreign launcher kills the other copies as soon as one exits
        sys.exit(2)
    except ComputationError as error:
        log.error("%s%s", error, resume_hint())
        sys.exit(1)
    except Exception as error:
        if isinstance(error, MemoryError):
            print(f"error: out of memory{resume_hint()}", file=sys.stderr, flush=True)
        else:
            traceback.print_exc()
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi is not None and mpi.COMM_WORLD.size > 1:
            mpi.COMM_WORLD.Abort(1)
        sys.exit(1)


@contextlib.contextmanager
def progress_display() -> Iterator[Progress]:
    """A bar on a terminal, and plain lines in a log."""
    if sys.stderr.isatty() and is_first_rank():
        from rich import progress
        from rich.console import Console

        columns = (
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            "{task.description}",
        )
        with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("preparing", total=1)
            yield lambda fraction, label: bar.update(task, completed=fraction, description=label)
        return

    start = last = time.monotonic()

    def line(fraction: float, label: str) -> None:
        nonlocal last
        if time.monotonic() - last >= SECONDS_PER_LINE:
            last = time.monotonic()
            log.info("%3.0f %% after %.0f s: %s", 100 * fraction, last - start, label)

    yield line
