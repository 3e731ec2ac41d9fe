"""Gmsh's process survives any call, remembers none, and ends with its parent."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from materials import ball, composite

import defect_homog as dh
from defect_homog.meshing.gmsh_process import client
from defect_homog.meshing.gmsh_process.client import GmshFailure, call_gmsh
from defect_homog.meshing.shapes import build, generation
from defect_homog.meshing.tiling import Tiling


@pytest.fixture
def endless(tmp_path):
    """A call that never returns: it writes a mesh to a pipe that nobody reads."""
    os.mkfifo(path := tmp_path / "endless.msh")
    mesh = build.mesh_shapes(composite([ball()]), dh.Mesh(resolution=2))
    return "writing.write", path, Tiling.of_geometry(mesh, 1)


def meshed(radius=0.3, **settings):
    generation.generate_mesh.cache_clear()
    return build.mesh_shapes(composite([ball(radius=radius)]), dh.Mesh(**settings)).fractional


def children(pid):
    return [int(word) for word in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return value


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


def test_one_process_serves_all_calls_and_none_affects_the_next(endless):
    first, server = meshed(), client._SERVER.process.pid
    meshed(0.4999, resolution=3)
    with pytest.raises(GmshFailure, match="did not finish"):
        call_gmsh(*endless, seconds=0.1)
    crash = threading.Thread(target=lambda: os.kill(wait_for(lambda: children(server))[0], signal.SIGKILL))
    crash.start()
    with pytest.raises(GmshFailure, match="crashed"):
        call_gmsh(*endless, seconds=60)
    crash.join()
    assert np.array_equal(meshed(), first)
    assert client._SERVER.process.pid == server


def test_a_killed_process_is_replaced():
    first = meshed()
    client._SERVER.process.kill()
    client._SERVER.process.wait()
    assert np.array_equal(meshed(), first)


PARENT = """
import os, pickle, sys
from defect_homog.meshing.gmsh_process.client import GmshFailure, call_gmsh

def wait(seconds):
    try:
        call_gmsh(*pickle.loads(bytes.fromhex(sys.argv[1])), seconds=seconds)
    except GmshFailure:
        pass

wait(0.01)
if os.fork() == 0:  # as a pool's worker would, this one lives on
    sys.stdin.read()
    os._exit(0)
print(flush=True)
wait(100)
"""


def test_gmsh_ends_with_a_killed_parent_that_has_forked(endless):
    with subprocess.Popen([sys.executable, "-c", PARENT, pickle.dumps(endless).hex()], stdin=-1, stdout=-1) as parent:
        parent.stdout.readline()
        server, *_ = wait_for(lambda: [pid for pid in children(parent.pid) if children(pid)])
        (call,) = children(server)
        parent.kill()
        wait_for(lambda: has_ended(server) and has_ended(call))
