"""Standard error: messages, progress, and the one line that explains an exit status."""

import contextlib
import logging
import math
import sys
import time
import traceback
from collections.abc import Iterable, Iterator

from defect_homog.base.errors import ComputationError, InputError
from defect_homog.base.launchers import is_first_rank
from defect_homog.cli.signals import resume_hint
from defect_homog.running.tasks import Progress
from defect_homog.study.allocation import format_seconds

log = logging.getLogger("defect_homog")

#: In a batch log, a progress line comes at most this often.
SECONDS_PER_LINE = 10
#: The time left is shown once progress has been measured for this long.
SECONDS_TO_ESTIMATE = 2


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        with contextlib.suppress(OSError):  # a full disk may hold the log too
            print(kind + record.getMessage(), file=sys.stderr, flush=True)  # the bar may have replaced stderr


def log_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)


@contextlib.contextmanager
def exit_statuses() -> Iterator[None]:
    """Turn errors into messages and exit statuses. Ours are raised on all ranks; any other must abort the job."""
    log.addHandler(handler := _StderrHandler())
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
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)


class TimeLeft:
    """Extrapolates the progress so far. When a run finds more to do, its fraction drops and the estimate restarts."""

    def __init__(self) -> None:
        self._since, self._from, self._last = 0.0, 0.0, math.inf

    def text(self, fraction: float, now: float) -> str:
        if fraction < self._last:
            self._since, self._from = now, fraction
        self._last = fraction
        if fraction == self._from or now - self._since < SECONDS_TO_ESTIMATE:
            return ""
        return f"{format_seconds((now - self._since) * (1 - fraction) / (fraction - self._from))} left"


@contextlib.contextmanager
def progress_display() -> Iterator[Progress]:
    """A bar on a terminal, and plain lines in a log."""
    left = TimeLeft()
    if sys.stderr.isatty() and is_first_rank():
        from rich import progress
        from rich.console import Console

        columns = (
            progress.BarColumn(bar_width=16),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            "{task.fields[left]:>12}",
            progress.TextColumn("{task.description}", markup=False),
        )
        with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("preparing", total=1, left="")

            def move(fraction: float, label: str) -> None:
                # At 1 the bar would stop its clock for good, though another pass may follow.
                shown = min(fraction, 0.999)
                bar.update(task, completed=shown, description=label, left=left.text(fraction, time.monotonic()))

            yield move
        return

    start = last = time.monotonic()

    def line(fraction: float, label: str) -> None:
        nonlocal last
        now = time.monotonic()
        remaining = left.text(fraction, now)
        if now - last >= SECONDS_PER_LINE:
            last = now
            log.info("%3.0f %% after %.0f s%s: %s", 100 * fraction, now - start, remaining and f", {remaining}", label)

    yield line
