"""What the command writes to standard error: messages, progress, and the reason for a failing exit status."""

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

#: In a batch log, the time between two lines of progress starts at the first of these, and doubles up to the second.
SECONDS_PER_LINE = (10, 300)
#: The time left is shown once progress has been measured for this long.
SECONDS_TO_ESTIMATE = 2


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        with contextlib.suppress(OSError):  # the log may be on a disk that is full
            print(kind + record.getMessage(), file=sys.stderr, flush=True)  # Rich may have replaced stderr


def log_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)


@contextlib.contextmanager
def exit_statuses() -> Iterator[None]:
    """Turn errors into messages and exit statuses.

    InputError and ComputationError are raised on all ranks, which can then exit. Any other must abort the MPI job.
    """
    log.addHandler(handler := _StderrHandler())
    log.setLevel(logging.INFO if is_first_rank() else logging.CRITICAL)
    try:
        yield
    except InputError as error:
        log.error("%s", error)
        if not is_first_rank():
            time.sleep(0.5)  # lets rank 0 print first: a launcher may kill all processes when one exits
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
    """Estimates the time left from the progress so far. It restarts when a run adds work and its fraction drops."""

    def __init__(self) -> None:
        self._start_time, self._start_fraction, self._last_fraction = 0.0, 0.0, math.inf

    def text(self, fraction: float, now: float) -> str:
        if fraction < self._last_fraction:
            self._start_time, self._start_fraction = now, fraction
        self._last_fraction = fraction
        if fraction == self._start_fraction or now - self._start_time < SECONDS_TO_ESTIMATE:
            return ""
        seconds = (now - self._start_time) * (1 - fraction) / (fraction - self._start_fraction)
        return f"{format_seconds(seconds)} left"


class _FewLines(logging.Filter):
    """Thins out the messages on a run's progress, so that they do not push its answer off the screen.

    The first one passes, and so does every warning. Later ones pass ever more rarely, or not at all beside a bar.
    """

    def __init__(self, has_bar: bool) -> None:
        super().__init__()
        self._next_time, self._pause = -math.inf, math.inf if has_bar else SECONDS_PER_LINE[0]

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno > logging.INFO:
            return True
        if (now := time.monotonic()) < self._next_time:
            return False
        self._next_time, self._pause = now + self._pause, min(2 * self._pause, SECONDS_PER_LINE[1])
        return True


@contextlib.contextmanager
def progress_display(every_step: bool) -> Iterator[Progress]:
    """Yield a callback that shows progress: as a bar on a terminal, and otherwise as plain lines."""
    has_bar = sys.stderr.isatty() and is_first_rank()
    with contextlib.ExitStack() as stack:
        for handler in () if every_step else log.handlers:
            handler.addFilter(few := _FewLines(has_bar))
            stack.callback(handler.removeFilter, few)
        yield stack.enter_context(_progress_bar()) if has_bar else _progress_lines()


@contextlib.contextmanager
def _progress_bar() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    left = TimeLeft()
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
            # At 1 the bar would stop its clock for good, though the run may yet add work.
            shown = min(fraction, 0.999)
            bar.update(task, completed=shown, description=label, left=left.text(fraction, time.monotonic()))

        yield move


def _progress_lines() -> Progress:
    left = TimeLeft()
    start = last = time.monotonic()

    def line(fraction: float, label: str) -> None:
        nonlocal last
        now = time.monotonic()
        remaining = left.text(fraction, now)
        if now - last >= SECONDS_PER_LINE[0]:
            last = now
            log.info("%3.0f %% after %.0f s%s: %s", 100 * fraction, now - start, remaining and f", {remaining}", label)

    return line
