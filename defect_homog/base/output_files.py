"""Write files so that a kill, a full disk or a second run never leaves half of one."""

import contextlib
import errno
import fcntl
import logging
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from defect_homog.base.errors import ComputationError, InputError

log = logging.getLogger(__name__)


def check_writable(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Raise InputError if the path cannot be written or is one of `inputs`. Call it before any long work."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is not a plain file; name a file with -o")
        if path.exists() and any(source and source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"cannot write {path}: it is an input of this command; name another file with -o")
        probe = _temporary(path)
        probe.touch()
        probe.unlink(missing_ok=True)
    except OSError as error:
        advice = "create its folder" if error.errno == errno.ENOENT else "choose another place with -o"
        raise InputError(f"cannot write {path}: {error.strerror}; {advice}") from None


def _temporary(path: Path) -> Path:
    return path.with_name(f".partial-{os.getpid()}-{path.name}")  # libraries choose the format by the suffix


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` once it is whole and on the disk."""
    temporary = _temporary(path)
    try:
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise ComputationError(f"could not write {path}: {error.strerror or error}") from None
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8, with the line ends as they are in `text`."""
    check_writable(path)
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="")


@contextlib.contextmanager
def locked(path: Path, patience: float = 3) -> Iterator[None]:
    """Hold the file PATH.lock, waiting at most `patience` seconds for it, and remove half-written copies of PATH.

    The system releases the lock when its holder dies, so a stale file blocks nobody.
    """
    lock = path.with_name(path.name + ".lock")
    deadline = time.monotonic() + patience  # the ranks of a killed job may take a moment to die
    while True:
        with lock.open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise InputError(
                        f"another run is writing {path}; wait for it, or name another file with -o"
                    ) from None
                time.sleep(0.1)
                continue
            except OSError as error:
                log.warning("%s cannot be locked (%s): start only one run on it at a time", path, error.strerror)
            if os.fstat(file.fileno()).st_nlink == 0:  # its last holder removed it as we opened it
                continue
            for leftover in path.parent.glob(".partial-*"):
                if leftover.name.split("-", 2)[2:] == [path.name]:
                    leftover.unlink(missing_ok=True)
            try:
                yield
            finally:
                lock.unlink(missing_ok=True)
            return
