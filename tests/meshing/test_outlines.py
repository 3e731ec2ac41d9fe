"""Meshes that do not plainly fill a box: few digits, holes, and ragged or hexagonal outlines."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from commands import ROOT
from gmsh_cells import from_file, gmsh_session, saved
from materials import assert_close, engine_of, study_of

import defect_homog as dh
from defect_homog.engines.medium import Medium
from defect_homog.meshing.build import build_mesh
from defect_homog.meshing.export import write_msh

DATA = ROOT / "tests/data/meshes"
PHASES = {1: 1, 2: 10}


def grid(move=lambda x, y: (x, y), keep=lambda i, j: True, n=4):
    """The material of n x n quadrangles on the unit square, in two layers."""
    x, y = np.indices((n + 1, n + 1)).reshape(2, -1) / n
    kept = [(i, j) for i in range(n) for j in range(n) if keep(i, j)]
    cells = [i * (n + 1) + j + np.array([0, n + 1, n + 2, 1]) for i, j in kept]
    regions = [np.array([1 + (2 * i >= n) for i, _ in kept])]
    meshio.write("cell.vtu", meshio.Mesh(np.c_[*move(x, y), 0 * x], [("quad", cells)], cell_data={"region": regions}))
    return "cell.vtu"


def test_an_unmatched_cell_is_written_alone_and_never_repeated():
    mesh = build_mesh(from_file(DATA / "unmatched-dirichlet.msh", PHASES), dh.Mesh())
    write_msh(Path("again.msh").absolute(), mesh, 1, 0)
    assert_close(dh.homogenize(from_file("again.msh", PHASES), boundary="dirichlet"), 5.5 * np.eye(2), 1e-12)
    with pytest.raises(dh.InputError, match="cannot be repeated"):
        write_msh(Path("four.msh").absolute(), mesh, 2, 0)


def test_a_turned_cell_is_found_from_its_outline():
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    tensor = dh.homogenize(from_file(grid(lambda x, y: turn @ [x, 2 * y]), PHASES))
    assert_close(tensor, turn @ np.diag([20 / 11, 5.5]) @ turn.T, 1e-10)


def test_a_mesh_of_few_digits_is_fitted_to_its_faces_with_a_warning(caplog):
    noise = np.random.default_rng(0).uniform(-1e-5, 1e-5, (2, 25))
    material = from_file(grid(lambda x, y: np.array([x, y]) + noise), PHASES)
    assert build_mesh(material, dh.Mesh()).unmatched == ()
    assert "nodes were moved by up to" in caplog.text
    assert_close(dh.homogenize(material), np.diag([20 / 11, 5.5]), 1e-4)


def wavy(x, y):
    return x + 0.1 * np.sin(2 * np.pi * y), y


def staircase(i, j):
    return (i < 2 and j < 3) or (i >= 2 and j > 0)


def voxel_mesh(name, labels, kept, moves=0):
    """The kept voxels of the unit cube as a mesh file. Each is moved by `moves` (..., d) whole cells."""
    d, n = labels.ndim, len(labels)
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
    places = (np.moveaxis(np.indices(labels.shape), 0, -1) + n * moves)[kept][:, None] + corners[: 2**d, :d]
    points, cells = np.unique(places.reshape(-1, d), axis=0, return_inverse=True)
    blocks = [("quad" if d == 2 else "hexahedron", cells.reshape(-1, 2**d))]
    meshio.write(
        name, meshio.Mesh(np.pad(points / n, [(0, 0), (0, 3 - d)]), blocks, cell_data={"region": [labels[kept]]})
    )
    return name


def porous_labels(d, pores):
    labels = np.random.default_rng(d).integers(1, 3, (4,) * d)
    for place in pores:
        labels[place] = 0
    return labels


SOLIDS = {0: 0, 1: {"E": 1, "nu": 0.3, "alpha": 3}, 2: {"E": 9, "nu": 0.2, "alpha": 1}}


def with_one_defect(path, d, engine, boundary):
    material = dh.Material(SOLIDS, dh.Cell(mesh=path), [dh.Defect(replace={1: 2})], physics="elasticity")
    states = np.eye(1, 2**d, dtype=int).reshape(1, *(2,) * d)
    return engine_of(material, engine, dh.Mesh(), boundary=boundary).tensors(states, np.array([0.5, 0.5]))


@pytest.mark.parametrize(
    ("d", "pores", "engine", "boundary"),
    [
        (2, [(1, 2)], "fem", "neumann"),
        (2, [(0, 0)], "lattice", "periodic"),
        (2, [(0, 0), (0, 3), (3, 0), (3, 3)], "fem", "dirichlet"),
        (3, [np.s_[0, 1], np.s_[2, 2, 2]], "lattice", "periodic"),
    ],
)
def test_a_mesh_of_the_solid_alone_equals_one_with_its_pores(d, pores, engine, boundary):
    labels = porous_labels(d, pores)
    whole, solid = (
        with_one_defect(voxel_mesh(name, labels, kept), d, engine, boundary)
        for name, kept in (("whole.vtu", labels >= 0), ("solid.vtu", labels > 0))
    )
    assert_close(solid, whole, 1e-8)


def test_holes_count_in_the_bounds():
    labels = porous_labels(2, [(1, 2)])
    whole, solid = (
        Medium.of(
            material := from_file(voxel_mesh(name, labels, kept), {0: 0, **PHASES}), build_mesh(material, dh.Mesh())
        )
        for name, kept in (("whole.vtu", labels >= 0), ("solid.vtu", labels > 0))
    )
    assert np.allclose(solid.means, whole.means, rtol=1e-10)


def test_a_result_keeps_and_shows_its_holes():
    dh.run(study_of(from_file(grid(keep=lambda i, j: (i, j) != (1, 2)), {1: 1, 2: 1})), "holes.h5")
    result = dh.load("holes.h5")
    assert "holes in the mesh 6.25 %" in " ".join(str(result).split())
    assert result.summary["periodic"][0][0] < 15 / 16


def test_holes_on_the_boundary_bear_no_traction():
    with pytest.raises(dh.InputError, match="Neumann tensor would be 0"):
        dh.homogenize(from_file(grid(keep=lambda i, j: i % 3 or j % 3), PHASES), boundary="neumann")


@pytest.mark.parametrize(("d", "pores", "lattice"), [(2, [], None), (3, [], None), (2, [(0, 1), (2, 2)], np.eye(2))])
def test_a_ragged_outline_equals_the_box_that_it_was_cut_from(d, pores, lattice):
    labels, moves = porous_labels(d, pores), np.zeros((4,) * d + (d,), dtype=int)
    moves[0, 2, ..., 0] = moves[1, 0, ..., 1] = 1
    box, ragged = (
        dh.Material(SOLIDS, dh.Cell(mesh=path, lattice=lattice), physics="elasticity")
        for path in (voxel_mesh("box.vtu", labels, labels >= 0), voxel_mesh("ragged.vtu", labels, labels > 0, moves))
    )
    for engine in ("fem", "lattice"):
        assert_close(dh.homogenize(ragged, solver=dh.Solver(engine=engine)), dh.homogenize(box), 1e-7)


@pytest.mark.parametrize("name", ["hexagonal", "bcc"])
def test_a_voronoi_cell_is_read_back_with_or_without_its_lattice(name):
    d = 2 if name == "hexagonal" else 3
    cell = dh.Cell(lattice=name, background="1", shapes=[dh.Ball([0] * d, 0.35, "2")])
    drawn, settings = dh.Material(PHASES, cell), dh.Mesh(resolution=4, degree=1)
    write_msh(Path("cell.msh").absolute(), build_mesh(drawn, settings), 1, 0)
    for lattice in (None, name):
        read = from_file("cell.msh", PHASES, lattice=lattice)
        assert_close(dh.homogenize(read), dh.homogenize(drawn, mesh=settings), 1e-7)


@pytest.mark.parametrize(
    ("shape", "lattice"),
    [({"move": wavy}, None), ({"keep": staircase}, np.diag([1, 0.75])), ({"keep": staircase}, None)],
)
def test_a_uniform_material_is_exact_within_any_outline(shape, lattice):
    assert_close(dh.homogenize(from_file(grid(**shape), {1: 3, 2: 3}, lattice=lattice)), 3 * np.eye(2), 1e-9)


def test_a_cross_is_a_solid_with_holes_though_it_could_fill_the_plane():
    mesh = build_mesh(from_file(grid(keep=lambda i, j: 1 in (i, j), n=3), PHASES), dh.Mesh())
    assert mesh.unmeshed_volume == pytest.approx(4 / 9)


@pytest.mark.parametrize(("name", "diagonal"), [("unmeshed-pore.msh", [0, 0.75 * 3]), ("ragged-outline.msh", [3, 3])])
def test_two_plates_and_a_chevron_tell_their_cells(name, diagonal):
    assert_close(dh.homogenize(from_file(DATA / name, {1: 3, 2: 3})), np.diag(diagonal), 1e-7)


def test_the_lattice_tells_a_cell_that_the_solid_does_not_span(caplog):
    tensor = dh.homogenize(from_file(grid(), PHASES, lattice=np.diag([1, 2])))
    assert_close(tensor, np.diag([10 / 11, 0]), 1e-7)
    assert "does not reach the next cell along y" in caplog.text


@pytest.mark.parametrize(
    ("shape", "lattice", "message"),
    [
        ({"keep": lambda i, j: i <= j}, None, "does not tell the periodic cell.*cell.lattice"),
        (
            {"move": lambda x, y: (x + 0.1 * abs(y - 0.5), y + 0.2 * x * y * (1 - y) * (y != 0.5))},
            np.eye(2),
            "nodes do not match",
        ),
        ({}, 2 * np.eye(2), r"spans \(0.5, 0.5\) times the lattice vectors"),
        ({}, 0.5 * np.eye(2), r"spans \(2, 2\) times the lattice vectors"),
    ],
)
def test_a_mesh_that_fits_no_cell_is_told_why(shape, lattice, message):
    with pytest.raises(dh.InputError, match=message):
        dh.homogenize(from_file(grid(**shape), PHASES, lattice=lattice), boundary="dirichlet")


@pytest.mark.parametrize("sides", [(12, 6), (12, 17)])
def test_regions_that_were_meshed_apart_leave_a_gap_and_no_hole(sides):
    with gmsh_session() as model:
        geo = model.geo

        def polygon(points):
            tags = [geo.addPoint(x, y, 0, 1) for x, y in points]
            return geo.addCurveLoop([geo.addLine(a, b) for a, b in zip(tags, np.roll(tags, -1), strict=True)])

        turns = [2 * np.pi * np.arange(n) / n for n in sides]
        hole, disc = (polygon(0.5 + 0.3 * np.c_[np.cos(t), np.sin(t)]) for t in turns)
        faces = [geo.addPlaneSurface(loops) for loops in ([polygon([(0, 0), (1, 0), (1, 1), (0, 1)]), hole], [disc])]
        geo.synchronize()
        for tag, face in enumerate(faces, start=1):
            model.addPhysicalGroup(2, [face], tag)
        model.mesh.generate(2)
        saved("apart.msh")
    with pytest.raises(dh.InputError, match=r"gap or an overlap.*join the regions"):
        dh.homogenize(from_file("apart.msh", PHASES))


def test_a_hole_that_is_meshed_as_a_pore_conducts_nothing():
    assert_close(dh.homogenize(from_file(grid(), {1: 1, 2: 0})), np.diag([0, 0.5]), 1e-7)


def test_a_hanging_node_is_a_gap():
    points = [[0, 0, 0], [0.5, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, 1, 0], [1, 1, 0], [0.5, 0.5, 0]]
    cells = [("triangle", [[0, 1, 4], [0, 4, 3], [1, 2, 6], [2, 5, 6], [6, 5, 4]])]
    meshio.write("cell.vtu", meshio.Mesh(points, cells, cell_data={"region": [np.array([1, 1, 2, 2, 2])]}))
    with pytest.raises(dh.InputError, match=r"gap or an overlap at \(0.5, .*join the regions"):
        dh.homogenize(from_file("cell.vtu", PHASES))


@pytest.mark.parametrize("degree", [2, 6])
def test_another_degree_keeps_the_elements(degree):
    material = from_file(DATA / "mixed-elements.msh", {"a": 1, "b": 10})
    own, other = (build_mesh(material, dh.Mesh().model_copy(update={"degree": p})) for p in (None, degree))
    assert other.degree == degree
    assert np.array_equal(other.phases, own.phases)
    assert_close(other.fractional[other.elements[:, :3]], own.fractional[own.elements], 1e-12)
