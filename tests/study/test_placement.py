"""Shapes by `fraction`, with an omitted or a named centre; and a defect's `add`."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT
from in_process import invoke, json_of
from materials import assert_close, ball

import defect_homog as dh
from defect_homog.material.composite import states_of
from defect_homog.meshing.build import build_mesh
from defect_homog.study.validation import validated

PHASES = {"matrix": 1, "filler": 10, "coat": 3, "air": 0}
FIBRE = {"type": "ball", "fraction": 0.5, "phase": "filler"}
VOID = {"type": "ball", "center": [0, 0], "fraction": 0.02, "phase": "air"}
TRIANGLE = [[0.2, 0.2], [0.8, 0.3], [0.4, 0.9]]


def material(shapes, *defects, lattice="hexagonal", scatter=(), **cell):
    cell = {"lattice": lattice, "background": "matrix", "shapes": shapes, **cell}
    return validated(dh.Study, {"phases": PHASES, "cell": cell, "defects": defects, "scatter": scatter})


@pytest.mark.parametrize(
    ("lattice", "shape"),
    [
        ([[2.0]], {"type": "ball"}),
        ([[2, 0], [0.5, 1.5]], {"type": "ball", "center": [0, 0]}),
        ("hexagonal", {"type": "ellipse", "radii": [2, 1], "angle": 30}),
        ("square", {"type": "box"}),
        ([[1, 0], [0, 2]], {"type": "box", "lower": [0.4, 0], "upper": [0.6, 2]}),
        ([[1, 0], [0, 1]], {"type": "polygon", "vertices": TRIANGLE}),
        ("cubic", {"type": "cylinder"}),
        (np.eye(3), {"type": "polygon", "vertices": TRIANGLE, "z": [0, 1]}),
    ],
)
def test_each_shape_is_meshed_with_its_fraction(lattice, shape):
    mesh = build_mesh(material([shape | {"fraction": 0.2, "phase": "filler"}], lattice=lattice), dh.Mesh(3, 4))
    assert mesh.phase_volumes[0, :2] == pytest.approx([0.8, 0.2], rel=1e-3)


@pytest.mark.parametrize(
    ("lattice", "shape", "limit"),
    [
        ("hexagonal", {"type": "ball"}, math.pi / 12**0.5),
        ("fcc", {"type": "ball"}, math.pi / 18**0.5),
        ("bcc", {"type": "ball"}, math.pi * 3**0.5 / 8),
        ("cubic", {"type": "cylinder"}, math.pi / 4),
        ("square", {"type": "ellipse", "radii": [2, 1]}, math.pi / 8),
        ("square", {"type": "box", "lower": [0, 0], "upper": [0.3, 0.1]}, 1 / 3),
        ("square", {"type": "polygon", "vertices": [[1, 0], [0, 1], [-1, 0], [0, -1]]}, 1 / 2),
    ],
)
def test_a_fraction_that_cannot_be_reached_is_refused_with_the_limit(lattice, shape, limit):
    with pytest.raises(dh.InputError, match=r"shapes\[0\].fraction: 0.95 cannot be reached: the limit is") as error:
        material([shape | {"fraction": 0.95, "phase": "filler"}], lattice=lattice)
    stated = float(str(error.value).split("limit is ")[1].split(",")[0])
    assert stated == pytest.approx(limit, abs=1e-4)
    material([shape | {"fraction": stated, "phase": "filler"}], lattice=lattice)


def test_add_paints_over_the_cells_shapes_whatever_becomes_of_them():
    void, mesh = ball([0, 0.5], 0.05, "air"), dh.Mesh(4, 2)
    short = dh.Material(
        PHASES,
        dh.Cell(lattice="hexagonal", background="matrix", shapes=[dh.Ball(fraction=0.5, phase="filler")]),
        [dh.Defect(add=[void])],
    )
    fibre = ball([0, 0], (0.5 * 0.75**0.5 / math.pi) ** 0.5)
    spelt_out = material([fibre], {"shapes": [fibre, void]})
    assert_close(*(dh.homogenize(one, 2, [(0, 0)], mesh=mesh) for one in (short, spelt_out)), 1e-7)
    assert states_of(material([fibre], {"shapes": [], "add": [void]}))[1].shapes == (void,)


@pytest.mark.parametrize(
    ("lattice", "distance"),
    [("hexagonal", 3**-0.5), ("square", 0.5**0.5), ("fcc", 0.5**0.5), ("bcc", (5 / 12) ** 0.5), (np.eye(2), 0)],
)
def test_the_corner_of_a_named_lattice_is_its_largest_interstice(lattice, distance):
    study = material([FIBRE | {"center": " Corner"}], lattice=lattice)
    assert np.linalg.norm(states_of(study)[0].shapes[0].center) == pytest.approx(distance)
    assert dh.Study.model_validate_json(study.model_dump_json()).cell == study.cell


def test_the_example_of_a_ply_opens_with_the_constants_of_the_ply_written_in_coordinates():
    """The expected values are those of a rhombic cell with the fibre inside it, at an accuracy of 2e-5."""
    path = ROOT / "examples/ply-with-voids.toml"
    assert len(path.read_text().splitlines()) <= 15
    screen = "\n".join(invoke("run", path).stdout.splitlines()[:12])
    for name, expected in {"E1": 139.352, "E2": 7.665, "G12": 3.773, "nu12": 0.2544}.items():
        value, error = map(float, re.findall(r"(\S+) \+/- (\S+)", re.search(rf"(?m)^ +{name} .*", screen)[0])[1])
        assert abs(value - expected) <= error + 1e-4 * expected < 2e-3 * expected


def test_the_keys_can_be_set_swept_stored_and_resumed():
    Path("layers.toml").write_text(
        "content = { coat = 0.01 }\naccuracy = 1e-3\nphases = { matrix = 1, filler = 10, coat = 3 }\n"
        'cell = { dimension = 1, background = "matrix", '
        'shapes = { type = "ball", fraction = 0.5, phase = "filler" } }\n'
        'defects = { add = [{ type = "box", fraction = 0.1, phase = "coat" }] }\n'
    )
    runs = json_of("sweep", "layers.toml", "--over", "fraction=[0.2, 0.4]")
    runs += json_of("sweep", "layers.toml", "--over", "cell.shapes.0.radius=[0.3]", "-o", "radii.h5")
    runs += [json_of("run", "layers.toml", "--set", "cell.shapes.0.fraction=0.8")]
    for one, share in zip(runs, [0.2, 0.4, 0.6, 0.8], strict=True):
        assert one["answers"][0]["tensor"][0][0] == pytest.approx(1 / (1 - share + (share - 0.01) / 10 + 0.01 / 3))
    assert json_of("run", "layers.toml", "--set", "fraction=0.8") == runs[-1]
    assert "fraction was 0.8 and is now 0.5" in invoke("run", "layers.toml", status=2).stderr
    assert "fraction = 0.8" in invoke("show", "layers.h5", "--study").stdout


def scattered(key, shapes=(FIBRE,), defect=None, **law):
    return material(shapes, *filter(None, [defect]), scatter=[{"key": key, **law}])


def test_a_fraction_scatters_and_so_do_the_keys_that_it_stands_for():
    area, values = 0.75**0.5, {"law": "values", "values": [0.2, 0.3]}
    by_fraction = states_of(scattered("cell.shapes.0.fraction", defect={"add": VOID}, **values))
    assert {round(state.shapes[0].volume / area, 9) for state in by_fraction} == {0.2, 0.3, 0.5}
    assert {state.shapes[0].radius for state in states_of(scattered("cell.shapes.0.radius", **values))[1:]} == {
        0.2,
        0.3,
    }
    voids = states_of(scattered("defects.0.add.0.fraction", defect={"add": VOID}, law="values", values=[0.01, 0.03]))
    assert {round(state.shapes[1].volume / area, 9) for state in voids[1:]} == {0.01, 0.02, 0.03}
    with pytest.raises(dh.InputError, match=r"leaves the cell; the largest value that fits is 0\.9068"):
        scattered("cell.shapes.0.fraction", law="uniform", low=0.4, high=0.95)
    with pytest.raises(dh.InputError, match="should be above 0"):
        scattered("cell.shapes.0.fraction", law="uniform", low=-0.1, high=0.6)


def test_a_coat_a_core_and_a_debond_move_with_their_fibre():
    coated = [FIBRE | {"fraction": 0.6, "phase": "coat"}, FIBRE]
    defect = {
        "add": FIBRE | {"fraction": 0.1, "phase": "air"},
        "cracks": {"type": "cap", "direction": [1, 0], "angle": 40},
    }
    states = states_of(scattered("cell.shapes.1.center", coated, defect, law="ball", radius=0.05))
    assert len({state.shapes[0].center for state in states}) > 5
    assert all(len({one.center for one in (*state.shapes, *state.cracks)}) == 1 for state in states)
    assert {crack.radius for state in states for crack in state.cracks} == {states[0].shapes[0].radius}
    with pytest.raises(dh.InputError, match=r"concentric.*the largest radius that fits is 0\.0933"):
        scattered("cell.shapes.1.center", coated, law="ball", radius=0.11)
    core = states_of(scattered("defects.0.add.0.center", coated, defect, law="ball", radius=0.05))
    assert {state.shapes[1].center for state in core} == {(0, 0)}


@pytest.mark.parametrize(
    ("shape", "lattice", "message"),
    [
        (FIBRE | {"radius": 0.3}, "square", "fraction: stands in place of `radius`"),
        ({"type": "ball", "phase": "filler"}, "square", "radius: is required"),
        ({"type": "ball", "radius": 0.3}, "square", "phase: is required"),
        (FIBRE | {"fraction": 60}, "square", "write 60 % as 0.6"),
        (FIBRE | {"type": "box", "lower": [0, 0]}, "square", "upper: is required"),
        (FIBRE | {"type": "cylinder"}, "square", "is 3D in a 2D cell"),
        (FIBRE | {"center": "middle"}, "square", 'center: give its coordinates, or "corner"'),
        (FIBRE, None, "dimension: is required"),
    ],
)
def test_a_shape_that_says_too_little_or_too_much_is_refused(shape, lattice, message):
    with pytest.raises(dh.InputError, match=message):
        material([shape], lattice=lattice)
