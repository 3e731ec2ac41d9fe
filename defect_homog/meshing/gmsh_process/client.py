"""Run Gmsh in a child process.

Gmsh and OpenCASCADE may crash or loop on a damaged file or a degenerate shape, and Gmsh has one global
session, which the caller may be using. In a child, all of that ends as a message. The child is started on first
use and kept, since loading Gmsh takes far longer than meshing a cell; `gmsh_process.server` is the code that it runs.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
from typing import IO, Any, cast

from defect_homog.base.errors import ComputationError, InputError
from defect_homog.meshing.gmsh_process.server import receive, send


class GmshFailure(InputError):
    """Gmsh gave up, crashed or ran out of time."""


class GmshTimeout(GmshFailure):
    """Gmsh ran out of time."""


class _Server:
    """The handle on the child process. The child ends when its input closes, so it never outlives this process."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.lock = threading.Lock()

    def ask(self, request: bytes) -> tuple[int, bytes]:
        """Send a pickled request, and return the call's exit code and its pickled answer."""
        with self.lock:
            if self.process is None or self.process.poll() is not None:
                self.stop()
                self.process = _start()
            process = self.process
            requests, answers, errors = cast(list[IO[bytes]], [process.stdin, process.stdout, process.stderr])
            try:
                send(requests, request)
                return pickle.loads(receive(answers))  # written by our own child, never by a user
            except (BrokenPipeError, EOFError):
                if (code := process.wait()) < 0:
                    return code, b""
                last_line = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise ComputationError(f"Gmsh could not run: {last_line}") from None
            except BaseException:  # an interrupt: the next caller must not get this call's answer
                self.stop()
                raise

    def stop(self) -> None:
        process, self.process = self.process, None
        if process:
            with process:  # closes the pipes, and waits
                pass

    def disown(self) -> None:
        """Drop the child after a fork. It belongs to the parent, and our copies of its pipes would keep it alive."""
        self.lock = threading.Lock()
        if self.process:
            self.process.returncode = 0
            self.stop()


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", send.__module__],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
    )


_SERVER = _Server()
atexit.register(_SERVER.stop)
os.register_at_fork(after_in_child=_SERVER.disown)


def call_gmsh(function: str, *arguments: Any, seconds: float) -> Any:
    """Call "module.function" of the package `gmsh_process`, within a fresh Gmsh session. Give absolute paths."""
    code, answer = _SERVER.ask(pickle.dumps((function, arguments, seconds)))
    if code == -signal.SIGALRM:
        raise GmshTimeout(f"Gmsh did not finish in {seconds:.0f} s")
    if code < 0:
        raise GmshFailure(f"Gmsh crashed (signal {-code})")
    if code > 0:
        raise ComputationError(f"Gmsh could not run: {answer.decode(errors='replace') or f'exit code {code}'}")
    value = pickle.loads(answer)
    if isinstance(value, InputError):
        raise value
    if isinstance(value, Exception):
        raise GmshFailure(f"Gmsh says: {value}")
    return value
