"""Stop at once on a signal, such as a scheduler's. Finished work is in the checkpoint, so nothing needs saving."""

import contextlib
import os
import signal
import sys
import time
from types import FrameType

import psutil

from defect_homog.base.launchers import is_first_rank


def resume_hint() -> str:
    if not {"run", "sweep"} & set(sys.argv[1:2]):
        return ""
    flag = ", without --overwrite" if "--overwrite" in sys.argv else ""
    return f"; finished work is saved. To resume, run the same command again{flag}"


def stop_on_signals() -> None:
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
        signal.signal(number, _stop)


def _stop(number: int, _: FrameType | None) -> None:
    for other in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
        signal.signal(other, signal.SIG_IGN)
    if not is_first_rank():
        time.sleep(1)  # the launcher kills all ranks when one exits, so let the first write its message
    with contextlib.suppress(OSError, psutil.Error):
        cursor = "\x1b[?25h\n" if os.isatty(2) else ""  # the progress bar hides it
        os.write(2, f"{cursor}stopped by {signal.Signals(number).name}{resume_hint()}\n".encode())
        for child in psutil.Process().children(recursive=True):  # Gmsh, or the C compiler
            child.kill()
    os._exit(128 + number)  # MPI_Finalize would wait for ranks that may be deep in a solve
