"""Start the real command, alone or under mpirun."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
MPIRUN = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
#: With these, MPICH treats the ranks as those of two nodes, which communicate over the loopback interface.
TWO_NODES = {"MPIR_CVAR_NUM_CLIQUES": "2", "FI_TCP_IFACE": "lo", "UCX_NET_DEVICES": "lo"}

SMALL = """\
eta = [0.2, 0.6]

[phases]
matrix = 20.0
fibre = 120.0

[cell]
dimension = 2
background = "matrix"
shapes = [{ type = "ball", center = [0.5, 0.5], radius = 0.3, phase = "fibre" }]

[[defects]]
name = "missing fibre"
shapes = []

[mesh]
resolution = 6
estimate_error = false

[expansion]
N = [2, 3]

[monte_carlo]
N = [3, 4]
samples = 6
seed = 7

[[supercells]]
N = 3
defects = [[0, 0], [1, 2]]
"""


def python_line(*arguments, ranks=None):
    return [*([MPIRUN, "-n", str(ranks)] if ranks else []), sys.executable, *map(str, arguments)]


def python(*arguments, ranks=None, env=None, status=0, **options):
    done = subprocess.run(
        python_line(*arguments, ranks=ranks),
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        timeout=300,
        env=os.environ | (env or {}),
        check=False,
        **options,
    )
    assert status is None or done.returncode == status, done.stderr + done.stdout
    return done


def command(*arguments, **options):
    return python("-m", "defect_homog", *arguments, **options)


def summary_of(*arguments, **options):
    return json.loads(command(*arguments, "--json", **options).stdout)


def sets(**changes):
    """--set arguments; a double underscore stands for a dot."""
    return [word for key, value in changes.items() for word in ("--set", f"{key.replace('__', '.')}={value}")]


def assert_same_summary(actual, expected, tolerance):
    """The same keys and lengths, and every number within `tolerance` of |A0|."""

    def leaves(node, path=""):
        if isinstance(node, dict | list):
            for key, child in node.items() if isinstance(node, dict) else enumerate(node):
                yield from leaves(child, f"{path}/{key}")
        else:
            yield path, node

    got, wanted = dict(leaves(actual)), dict(leaves(expected))
    size = np.abs(expected.get("periodic") or expected["answers"][0]["tensor"]).max()
    assert got.keys() == wanted.keys()
    for path, value in wanted.items():
        if isinstance(value, float) and "variance_reduction" not in path:
            assert abs(got[path] - value) <= tolerance * size, path
        elif not isinstance(value, float):
            assert got[path] == value, path
