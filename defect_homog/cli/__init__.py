"""The `defect-homog` command: arguments, progress, signals and exit statuses."""

import gc
import os
import sys

from defect_homog.base.machine import THREAD_VARIABLES, threads_per_rank
from defect_homog.cli.signals import stop_on_signals


def main() -> None:
    stop_on_signals()
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads_per_rank())))
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]

    gc.disable()  # importing makes many objects and no garbage, so collecting them would only delay the start
    from defect_homog.cli.commands import app
    from defect_homog.cli.console import exit_statuses

    gc.freeze()
    gc.enable()
    with exit_statuses():
        app(prog_name="defect-homog")
