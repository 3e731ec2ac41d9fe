from pathlib import Path

import gmsh
import numpy as np
import pytest
from commands import ROOT
from gmsh_cells import BY_NAME, from_file, gmsh_session
from hypothesis import given, settings
from hypothesis import strategies as st
from materials import COARSE, assert_close, ball, composite, exact, inclusions, laminate

import defect_homog as dh
from defect_homog.meshing.build import build_mesh
from defect_homog.meshing.export import write_msh


def exported(material, mesh=COARSE, N=1, state=0, name="cell.msh"):
    write_msh(Path(name).absolute(), build_mesh(material, mesh), N, state)
    return Path(name)


@pytest.fixture
def session():
    with gmsh_session() as model:
        yield model


def draw_layers(model, sizes=(4, 4), quadrangles=False):
    """Two layers in a cell of 2e-3 by 1e-3 far from the origin, with these nodes on its left and right sides."""
    geo = model.geo
    points = [geo.addPoint(5 + 1e-3 * x, -3 + 1e-3 * y, 0) for y in (0, 1) for x in (0, 0.5, 2)]
    across = [geo.addLine(points[i], points[i + 3]) for i in range(3)]
    for i, (name, tag) in enumerate((("filler", 7), ("matrix", 9))):
        below, above = geo.addLine(points[i], points[i + 1]), geo.addLine(points[i + 3], points[i + 4])
        face = geo.addPlaneSurface([geo.addCurveLoop([below, across[i + 1], -above, -across[i]])])
        geo.addPhysicalGroup(2, [face], tag, name)
        for line in (below, above):
            geo.mesh.setTransfiniteCurve(line, 4)
        if quadrangles:
            geo.mesh.setTransfiniteSurface(face)
            geo.mesh.setRecombine(2, face)
    for line, size in zip(across, (sizes[0], 4, sizes[1]), strict=True):
        geo.mesh.setTransfiniteCurve(line, size)
    geo.synchronize()
    model.mesh.generate(2)


LAYERS = np.diag([1 / (0.25 / 120 + 0.75 / 20), 45])


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize(("binary", "order", "quadrangles"), [(0, 1, False), (1, 2, False), (0, 2, True), (1, 1, True)])
def test_every_format_gives_the_layered_means(session, version, binary, order, quadrangles):
    draw_layers(session, quadrangles=quadrangles)
    session.mesh.setOrder(order)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write("layers.msh")
    phases = BY_NAME if binary else {7: 120, 9: 20}
    assert_close(dh.homogenize(from_file("layers.msh", phases)), LAYERS, 1e-9)


@pytest.mark.parametrize(
    ("material", "mesh"),
    [
        (inclusions(dimension=1), COARSE),
        (inclusions(), dh.Mesh(resolution=5, degree=3)),
        (composite([ball([0, 0], 3e-6)], [], lattice=[[1e-5, 0], [5e-6, 8.66e-6]]), dh.Mesh(resolution=5, degree=2)),
        (inclusions(dimension=3), dh.Mesh(resolution=2, degree=2)),
    ],
)
def test_a_written_cell_reads_back_to_the_same_tensors(material, mesh):
    again = from_file(exported(material, mesh), defects=[dh.Defect(replace={"filler": "matrix"})])
    expected = dh.expand(material, 2, mesh=mesh, solver=exact()).coefficients
    assert_close(dh.expand(again, 2, solver=exact()).coefficients, expected, 1e-10)


def test_a_defect_may_be_a_second_file():
    defect = dh.Defect(mesh=exported(laminate(), state=1, name="turned.msh"))
    again = from_file(exported(laminate()), defects=[defect])
    assert_close(dh.expand(again, 3).coefficients, dh.expand(laminate(), 3, mesh=COARSE).coefficients, 1e-9)
    exported(inclusions(), name="turned.msh")
    with pytest.raises(dh.InputError, match=r"defects\[0\].mesh.*very elements"):
        dh.expand(again, 3)


def test_gmsh_finds_the_groups_and_periodic_constraints_of_a_supercell(session):
    gmsh.open(str(exported(inclusions(), dh.Mesh(resolution=4, degree=2), N=3)))
    assert {session.getPhysicalName(2, tag) for _, tag in session.getPhysicalGroups(2)} == set(BY_NAME)
    for face, step in ((2, [3, 0, 0]), (4, [0, 3, 0])):
        _, images, masters, _ = session.mesh.getPeriodicNodes(1, face, includeHighOrderNodes=True)
        assert len(images) == 3 * 4 * 2 + 1
        for image, master in zip(images, masters, strict=True):
            assert_close(session.mesh.getNode(image)[0] - session.mesh.getNode(master)[0], step, 1e-14)
    assert_close(
        dh.homogenize(from_file("cell.msh")), dh.homogenize(inclusions(), mesh=dh.Mesh(resolution=4, degree=2)), 1e-9
    )


def test_a_higher_degree_keeps_the_geometry_and_lowers_the_energy():
    material = from_file(exported(inclusions(), dh.Mesh(resolution=5, degree=2)))
    quadratic, cubic = (dh.homogenize(material, mesh=dh.Mesh(degree=degree))[0, 0] for degree in (2, 3))
    assert 0 < quadratic - cubic < 2e-3 * cubic


def test_a_region_with_no_phase_is_named():
    with pytest.raises(dh.InputError, match="'filler' / '2' has no phase"):
        dh.homogenize(from_file(exported(inclusions()), {"matrix": 1}))


@pytest.mark.parametrize("start", ["", "// $MeshFormat\n", "\ufeff", "$MeshFormat\n"])
def test_a_script_is_never_run(start):
    Path("cell.msh").write_text(f'{start}Printf("ran") > "{Path("proof").absolute()}";\n// $EndElements\n')
    with pytest.raises(dh.InputError, match="is not a mesh"):
        dh.homogenize(from_file("cell.msh"))
    assert not Path("proof").exists()


def test_an_options_file_beside_the_mesh_is_not_run():
    Path("cell.msh.opt").write_text(f'Printf("ran") > "{Path("proof").absolute()}";\n')
    dh.homogenize(from_file(exported(inclusions())))
    assert not Path("proof").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_mesh_saved_by_a_windows_editor_reads_the_same(encoding):
    path = exported(inclusions())
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert_close(dh.homogenize(from_file(path)), dh.homogenize(inclusions(), mesh=COARSE), 1e-9)


@settings(max_examples=12)
@given(st.floats(0.02, 0.97), st.sampled_from(["cut", "drop", "garble", "double"]))
def test_a_damaged_mesh_gives_a_message_or_the_right_tensor(where, damage):
    lines = (ROOT / "meshes/laminate.msh").read_text().splitlines()
    at = int(where * len(lines))
    lines[at:] = {
        "cut": [],
        "drop": lines[at + 1 :],
        "garble": ["9e99 x", *lines[at + 1 :]],
        "double": lines[at - 1 :],
    }[damage]
    Path("cell.msh").write_text("\n".join(lines))
    try:
        found = dh.homogenize(from_file("cell.msh", {"matrix": 20, "stripe": 120}))
    except dh.InputError as error:
        found = str(error)
    assert "cell.msh" in found if isinstance(found, str) else np.allclose(found, np.diag([240 / 7, 70]))
