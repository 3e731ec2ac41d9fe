"""Run the command in this process, which saves starting Python, MPI and the solvers for each call."""

import contextlib
import io
import json
from types import SimpleNamespace

import pytest

from defect_homog.cli.commands import app
from defect_homog.cli.console import exit_statuses


def invoke(*arguments, status=0):
    """As `commands.command`, on one rank, and without the handling of signals."""
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as end,
        exit_statuses(),
    ):
        app(list(map(str, arguments)), prog_name="defect-homog")
    assert end.value.code == status, err.getvalue()
    return SimpleNamespace(stdout=out.getvalue(), stderr=err.getvalue())


def json_of(*arguments):
    return json.loads(invoke(*arguments, "--json").stdout)
