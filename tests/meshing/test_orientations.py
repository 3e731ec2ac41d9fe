"""Material axes for each element or voxel, from a cell array or an Abaqus deck."""

from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from materials import assert_close, study_of
from scipy.spatial.transform import Rotation

import defect_homog as dh

TOW = {"E1": 140, "E2": 9, "G12": 5, "nu12": 0.3, "nu23": 0.45, "alpha": [-1, 25]}
WOOD = {"E1": 12, "E2": 1, "E3": 0.5, "G12": 0.8, "G13": 0.7, "G23": 0.1, "nu12": 0.4, "nu13": 0.3, "nu23": 0.4}
TURNS = Rotation.from_rotvec([[0.3, -0.8, 0.5], [1.1, 0.2, -0.4]])
#: [layer, axis, component]
AXES = TURNS.as_matrix().mT
FORMS = {
    "direction": (TOW, 2 * AXES[:, 0]),
    "two axes": (WOOD, AXES[:, :2].reshape(2, 6)),
    "three axes": (WOOD, AXES.reshape(2, 9)),
    "quaternion": (WOOD, np.roll(TURNS.as_quat(), 1, axis=1)),
}
CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
POINTS = np.indices((3, 2, 2)).reshape(3, -1).T / [2, 1, 1]
HEXAHEDRA = np.array([(CORNERS + step) @ [4, 2, 1] for step in ([0, 0, 0], [1, 0, 0])])


def layers(phase, axes=AXES):
    """The tensor of two layers across x, as two phases that each have their own axes."""
    phases = {i: phase | {"axes": own[:2].tolist()} for i, own in enumerate(axes)}
    cell = dh.Cell(background="0", shapes=[dh.Box([0.5], [1], "1")])
    return dh.homogenize(dh.Material(phases, cell, physics="elasticity"))


def elastic(phase, **cell):
    return dh.Material({1: phase}, dh.Cell(**cell), physics="elasticity")


def mesh_file(values, name="cell.vtu", array="Orientation", **options):
    data = {"region": [np.ones(2, dtype=np.int32)], array: [np.asarray(values, dtype=float)]}
    meshio.write(name, meshio.Mesh(POINTS, [("hexahedron", HEXAHEDRA)], cell_data=data), **options)
    return name


def deck(orientations, instance=None):
    nodes = (f"{i + 1}, {x}, {y}, {z}" for i, (x, y, z) in enumerate(POINTS))
    elements = (", ".join(map(str, [7 + i, *(1 + nodes)])) for i, nodes in enumerate(HEXAHEDRA))
    lines = ["*Node", *nodes, "*Element, Type=C3D8, ElSet=All", *elements, "*ElSet, ElSet=Upper", "8", orientations]
    if instance:
        lines = ["*Part, Name=P", *lines, "*End Part", "*Instance, Name=I, Part=P", instance, "*End Instance"]
    Path("cell.inp").write_text("\n".join([*lines, ""]))
    return "cell.inp"


@pytest.mark.parametrize(
    ("form", "name", "options"),
    [
        ("direction", "cell.vtu", {}),
        ("two axes", "cell.xdmf", {}),
        ("three axes", "cell.msh", {"file_format": "gmsh22"}),
        ("quaternion", "cell.vtk", {}),
    ],
)
def test_a_cell_array_turns_each_element(form, name, options, caplog):
    phase, values = FORMS[form]
    path = mesh_file(values, name, **options)
    assert_close(dh.homogenize(elastic(phase, mesh=path, orientation="orientation")), layers(phase), 1e-8)
    assert "orientation" not in caplog.text
    dh.homogenize(elastic(phase, mesh=path))
    assert "'Orientation' looks like orientations and is not used" in caplog.text


@pytest.mark.parametrize("engine", ["voxel", "fem"])
def test_an_array_beside_the_labels_turns_each_voxel(engine, caplog):
    with h5py.File("cell.h5", "w") as file:  # indexed [z, y, x]
        file["labels"], file["Quats"] = (
            np.ones((2, 2, 3), int),
            np.tile(FORMS["quaternion"][1][[0, 0, 1]], (2, 2, 1, 1)),
        )
    image = {"image": "cell.h5", "dataset": "labels", "crop": {"x": [1, 3]}}
    tensor = dh.homogenize(elastic(WOOD, **image, orientation="Quats"), mesh=dh.Mesh(4), solver=dh.Solver(engine))
    assert_close(tensor, layers(WOOD), 1e-6)
    dh.homogenize(elastic(WOOD, **image))
    assert "'Quats' looks like orientations" in caplog.text


def test_a_mirrored_image_reflects_its_orientations():
    """Layers at 45 degrees and their mirror images form a herringbone, whose layers carry the same normal flux."""
    np.savez("cell.npz", labels=np.ones((2, 2), int), fibre=np.ones((2, 2, 2)))
    cell = {"image": "cell.npz", "dataset": "labels", "orientation": "fibre"}
    turned = dh.homogenize(dh.Material({1: [9, 1]}, dh.Cell(**cell)))
    assert_close(turned, [[5, 4], [4, 5]], 1e-8)
    mirrored, by_matrix = (
        dh.homogenize(dh.Material({1: phase}, dh.Cell(**cell | {"orientation": name}, edges="mirror")))
        for phase, name in (([9, 1], "fibre"), ([[5, 4], [4, 5]], "none"))
    )
    assert_close(mirrored, by_matrix, 1e-7)


def test_a_result_keeps_its_orientations_and_turns_the_thermal_expansion():
    material = elastic(TOW, mesh=mesh_file([[0, 3, 4], [0, 3, 4]]), orientation="Orientation")
    dh.run(study_of(material), "cell.h5")
    assert_close(dh.load("cell.h5").cte(), [25, 25 - 26 * 0.36, 25 - 26 * 0.64, -26 * 0.96, 0, 0], 1e-8)
    assert dh.run(study_of(material), "cell.h5").complete
    mesh_file([[0, 4, 3], [0, 3, 4]])
    with pytest.raises(dh.InputError):
        dh.run(study_of(material), "cell.h5")


def test_a_few_elements_without_an_orientation_take_their_neighbours(caplog):
    points = np.pad(np.indices((25, 2)).reshape(2, -1).T / [24, 1], [(0, 0), (0, 1)])
    fibres = np.repeat([[1.0, 0, 0], [0, 1, 0]], 12, axis=0)
    fibres[18] = 0
    cells = [("quad", 2 * np.arange(24)[:, None] + [0, 2, 3, 1])]
    meshio.write("cell.vtu", meshio.Mesh(points, cells, cell_data={"fibres": [fibres]}))
    tensor = dh.homogenize(dh.Material({"yarn": [9, 1]}, dh.Cell(mesh="cell.vtu", orientation="fibres")))
    assert_close(tensor, np.diag([1.8, 5]), 1e-8)
    assert "1 elements of 'yarn' have no orientation" in caplog.text


def test_a_distribution_is_read_as_texgen_writes_it():
    first, second = (", ".join(map(str, axes[:2].ravel())) for axes in AXES)
    Path("cell.ori").write_text(f"** vectors\n, {first}\n8, {second}\n")
    path = deck(
        "*Distribution Table, Name=Vectors\nCOORD3D,COORD3D\n"
        "*Distribution, Location=Element, Table=Vectors, Name=Vectors, Input=cell.ori\n"
        "*Orientation, Name=Yarns, Definition=coordinates\nVectors\n1, 0\n"
        "*Solid Section, ElSet=All, Material=1, Orientation=Yarns"
    )
    assert_close(dh.homogenize(elastic(WOOD, mesh=path)), layers(WOOD), 1e-8)
    Path("cell.ori").unlink()
    dh.homogenize(elastic({"E": 1, "nu": 0.3}, mesh=path))
    with pytest.raises(dh.InputError, match=r"phases\.1: is anisotropic, and in places has no orientation"):
        dh.homogenize(elastic(WOOD, mesh=path))


@pytest.mark.parametrize(
    ("definition", "instance", "upper"),
    [
        ("\n1, 3, 1, 1, 5, 2, 1, 1, 1", None, [[0, 1, 0], [0, 0, 1]]),
        ("\n1, 0, 0, 0, 1, 0\n3, 30", None, [[3**0.5, 1, 0], [-1, 3**0.5, 0]]),
        (", System=Cylindrical\n0, 0.5, 0, 1, 0.5, 0", None, [[0, 0, 1], [0, -1, 0]]),
        ("\n0, 1, 0, 1, 1, 0", "0, 0, 0\n0, 0, 0, 1, 0, 0, 90", [[0, 0, 1], [1, 0, 0]]),
    ],
)
def test_a_section_has_its_orientation_and_any_other_the_global_axes(definition, instance, upper):
    sections = "*Solid Section, ElSet=All, Material=1\n*Solid Section, ElSet=Upper, Material=1, Orientation=o"
    path = deck(f"*Orientation, Name=O{definition}\n{sections}", instance)
    assert_close(dh.homogenize(elastic(WOOD, mesh=path)), layers(WOOD, np.array([np.eye(2, 3), upper])), 1e-8)


def test_a_phase_that_has_its_own_axes_keeps_them():
    material = elastic(WOOD | {"angle": 0}, mesh=mesh_file(FORMS["two axes"][1]), orientation="Orientation")
    result = dh.run(study_of(material))
    assert result.constants()["E1"] == pytest.approx(12)
    assert any("orientations do not apply to '1'" in warning for warning in result.warnings)


def test_fibres_along_z_in_a_section_need_no_axes_and_get_no_warning():
    np.savez("cell.npz", labels=np.ones((2, 2), int), fibre=np.tile([0, 0, 1], (2, 2, 1)))
    cell = dh.Cell(image="cell.npz", dataset="labels", orientation="fibre")
    result = dh.run(study_of(dh.Material({1: TOW}, cell, physics="elasticity")))
    assert result.constants()["E3"] == pytest.approx(140)
    assert not any("axis 1" in warning for warning in result.warnings)
    with pytest.raises(dh.InputError, match="should lie in that plane"):
        dh.homogenize(dh.Material({1: TOW}, cell, physics="plane stress"))


@pytest.mark.parametrize(
    ("values", "array", "message"),
    [
        (AXES[:, 0], "Orientation", "give two axes or a quaternion"),
        (np.ones((2, 4)), "Orientation", "should have the length 1, not 2"),
        (np.tile([1, 0, 0, 1, 1, 0], (2, 1)), "Orientation", "at right angles"),
        (AXES[:, 0], "EulerAngles", "3 Euler angles"),
    ],
)
def test_an_array_that_cannot_orient_its_phase_is_refused(values, array, message):
    with pytest.raises(dh.InputError, match=message):
        dh.homogenize(elastic(WOOD, mesh=mesh_file(values, array=array), orientation=array))
