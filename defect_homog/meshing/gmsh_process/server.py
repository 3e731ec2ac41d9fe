"""The child process that runs Gmsh. It loads Gmsh once, and answers each request in a fork of itself.

This process never starts a Gmsh session itself. So every call finds Gmsh as it was when loaded, whatever was
meshed before, and a crash or a time-out ends only the fork.
"""

import importlib
import os
import pickle
import select
import signal
import sys
from collections.abc import Callable
from functools import partial
from typing import IO, Any, NoReturn

from defect_homog.base.errors import InputError

#: The system packages that Gmsh's wheel needs.
_LIBRARIES = "libglu1-mesa libgl1 libopengl0 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"
_LENGTH_BYTES = 8  #: each message is preceded by its length, in this many bytes


def send(pipe: IO[bytes], message: bytes) -> None:
    rest = memoryview(len(message).to_bytes(_LENGTH_BYTES) + message)
    while rest:
        rest = rest[pipe.write(rest) :]


def receive(pipe: IO[bytes]) -> bytes:
    return _read(pipe, int.from_bytes(_read(pipe, _LENGTH_BYTES)))


def _read(pipe: IO[bytes], count: int) -> bytes:
    data = bytearray()
    while len(data) < count:
        if not (chunk := pipe.read(min(count - len(data), 1 << 20))):
            raise EOFError
        data += chunk
    return bytes(data)


def _serve() -> NoReturn:
    # Signals to the whole process group are for the parent, which may want to go on, or to finish a call.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, signal.SIG_IGN)
    requests, answers = os.fdopen(0, "rb", buffering=0), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # whatever the libraries print must not mix with the answers
    try:
        importlib.import_module("gmsh")
    except OSError as error:
        sys.exit(f"{error}; on Debian or Ubuntu, run: apt-get install {_LIBRARIES}")
    try:
        while True:
            function, arguments, seconds = pickle.loads(receive(requests))
            module, name = function.split(".")
            work = getattr(importlib.import_module(f"{__package__}.{module}"), name)
            send(answers, pickle.dumps(_in_a_fork(partial(work, *arguments), seconds, requests, answers)))
    except (EOFError, BrokenPipeError):
        os._exit(0)  # the parent may be waiting, and there is nothing to tidy up


def _in_a_fork(work: Callable[[], Any], seconds: float, requests: IO[bytes], answers: IO[bytes]) -> tuple[int, bytes]:
    """Run `work` in a fork, for at most `seconds`. Return the fork's exit code and its pickled result or error."""
    source, sink = os.pipe()
    if (fork := os.fork()) == 0:
        os.close(source)
        answers.close()
        _work_and_exit(work, seconds, sink)
    os.close(sink)
    with os.fdopen(source, "rb") as pipe:
        # The parent sends nothing during a call, so its pipe is readable only if it has exited.
        if requests in select.select([pipe, requests], [], [])[0]:
            os.kill(fork, signal.SIGKILL)
        answer = pipe.read()
    return os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1]), answer


def _work_and_exit(work: Callable[[], Any], seconds: float, sink: int) -> NoReturn:
    import gmsh

    code = 1
    try:
        os.dup2(1, 2)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
        signal.setitimer(signal.ITIMER_REAL, max(seconds, 1e-3))
        try:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            gmsh.option.setNumber("General.Terminal", 0)
            answer, code = pickle.dumps(work()), 0
        except Exception as error:
            if type(error) in (Exception, InputError, MemoryError):  # Gmsh raises the bare class
                answer, code = pickle.dumps(error), 0
            else:
                answer = f"{type(error).__name__}: {error}".encode(errors="replace")
        with os.fdopen(sink, "wb") as pipe:
            pipe.write(answer)
    finally:
        os._exit(code)


if __name__ == "__main__":
    _serve()
