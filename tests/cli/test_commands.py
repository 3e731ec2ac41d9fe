import os
import pty
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from commands import command, python_line, sets
from in_process import invoke, json_of
from materials import assert_close
from vtk_reference import read_vtk
from vtkmodules.util.numpy_support import vtk_to_numpy

import defect_homog as dh


def test_run_and_show_print_the_same_summary_with_the_fixed_keys(small):
    summary = json_of("run", small, *sets(monte_carlo__N="[4, 3]"))
    assert summary == json_of("show", "small.h5")
    assert list(summary) == [
        "periodic",
        "periodic_not_estimated",
        "expansion",
        "limit",
        "predictions",
        "monte_carlo",
        "supercells",
        "volume_fractions",
        "classical",
    ]
    assert [(run["N"], run["eta"]) for run in summary["monte_carlo"]] == [(4, 0.2), (4, 0.6), (3, 0.2), (3, 0.6)]
    errors = ["error", "errors", "largest_error", "not_estimated"]
    assert list(summary["monte_carlo"][0]) == ["N", "eta", "samples", "mean", "stderr", "min", "max", *errors]
    assert list(summary["expansion"][0]) == ["N", "A1", "A2"]
    assert list(summary["supercells"][0]) == ["N", "tensor", *errors]
    assert invoke("show", "small.h5", "--csv").stdout.startswith("quantity,kind,N,eta")


def test_phases_and_a_cell_give_the_periodic_tensor_alone():
    Path("plain.toml").write_text('[phases]\na = [[2, 1], [0, 3]]\n[cell]\ndimension = 2\nbackground = "a"\n')
    summary = json_of("run", "plain.toml")
    assert list(summary) == [
        "periodic",
        "periodic_error",
        "periodic_errors",
        "periodic_largest_error",
        "volume_fractions",
    ]
    assert summary["periodic_error"] < 1e-8
    assert_close(summary["periodic"], [[2, 1], [0, 3]], 1e-12)


def test_init_prints_a_study_and_the_installed_command_is_the_module():
    Path("mine.toml").write_text(invoke("init").stdout)
    summary = dh.run("mine.toml").summary
    assert summary.keys() >= {"periodic", "expansion", "limit", "predictions", "monte_carlo"}
    assert "warnings" not in summary
    assert [answer["met"] for answer in summary["answers"]] == [True] * 3
    installed = subprocess.check_output([Path(sys.executable).with_name("defect-homog"), "--version"], text=True)
    assert installed == f"defect-homog {dh.__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "inclusion"], "did you mean 'inclusions'"),
        (["run", "small.toml", "--set", "mesh.degre=2"], "did you mean 'degree'"),
        (["run", "small.toml", "--set", "mesh.degree"], "KEY=VALUE"),
        (["run", "small.toml", "-o", "nowhere/out.h5"], "create its folder"),
        (["run", "small.toml", "-o", "."], "not a plain file"),
        (["run", "small.toml", "-o", "small.toml", "--overwrite"], "is an input"),
        (["run", "small.toml", "--shard", "3/3"], "from 0"),
        (["show", "small.toml"], "not a defect-homog result"),
        (["mesh", "small.toml", "-o", "small.toml"], "should end in .msh"),
        (["fields", "small.toml", "--sample", "99"], "no sample 99"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(small, arguments, message):
    before = small.read_text()
    done = invoke(*arguments, status=2)
    assert message in done.stderr
    assert done.stderr.count("\n") == 1
    assert not done.stdout
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("small.toml", before)]


def test_a_failed_solve_exits_with_1_and_no_traceback(small):
    options = {"PETSC_OPTIONS": "-pc_type none -ksp_max_it 1"}
    done = command("run", small, *sets(solver__engine="fem"), env=options, status=1)
    assert "did not converge" in done.stderr
    assert "Traceback" not in done.stderr
    assert not done.stdout


def test_a_terminal_gets_a_bar_and_a_log_gets_plain_lines(small):
    ours, theirs = pty.openpty()
    line = python_line("-m", "defect_homog", "run", small)
    with subprocess.Popen(line, stderr=theirs, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        while b"done in" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert b"100%" in shown
    assert b"\x1b[" in shown
    log = invoke("run", small, "--overwrite").stderr
    assert "tensors to compute" in log
    assert "\x1b" not in log


def test_mesh_writes_a_supercell(small):
    invoke("mesh", small, "-N", 2, "-o", "four.msh")
    material = dh.Material(phases={"matrix": 20, "fibre": 120}, cell={"mesh": "four.msh"})
    assert_close(dh.homogenize(material), dh.run(small).periodic, 1e-9)


@pytest.mark.parametrize("choice", [["--supercell", 0], ["-N", 4, "--eta", 0.6, "--sample", 2]])
def test_fields_of_a_stored_arrangement_average_to_its_tensor(small, choice):
    start = partial(command, ranks=2) if "--sample" in choice else invoke
    result = dh.run(small, "out.h5")
    start("fields", "out.h5", *choice, "-o", "out.vtu", "-o", "out.png")
    grid, points, arrays = read_vtk("out.vtu")
    corners = points[vtk_to_numpy(grid.GetCells().GetConnectivityArray()), :2].reshape(-1, 3, 2)
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    expected = result.supercells[0] if "--supercell" in choice else result.monte_carlo[-1].tensors[2]
    assert_close(np.average(arrays["flux_y"][:, :2], 0, areas), expected[:, 1], 2e-9)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_check_and_plot_give_the_warnings_too(small):
    same = sets(defects__0__shapes="[{ type = 'ball', center = [0.5, 0.5], radius = 0.3, phase = 'fibre' }]")
    assert "warning: defects[0]: is the same as the reference cell" in invoke("check", small, *same).stderr
    dh.run({"phases": {0: 1, 1: 2, 2: 3}, "cell": {"image": np.array([0, 1])}}, "image.h5")
    assert "'2' can be found nowhere" in invoke("plot", "image.h5", "--format", "svg").stderr
