"""Opposite faces that are meshed differently are tied by mortar constraints."""

import meshio
import numpy as np
import pytest
from commands import ROOT
from gmsh_cells import draw_fibre, from_file, gmsh_session, saved
from materials import assert_close, engine_of, study_of

import defect_homog as dh
from defect_homog.meshing.build import build_mesh

RESIN, GLASS = {"E": 3, "nu": 0.35, "alpha": 6}, {"E": 70, "nu": 0.2, "alpha": 1}


def fibre(kind="triangles", periodic=False, order=2, **options):
    with gmsh_session():
        draw_fibre(kind, order, periodic=periodic, **options)
        return saved(f"{'matched' if periodic else 'unmatched'}.msh")


def elastic(path, filler=GLASS, defects=()):
    return dh.Material({"matrix": RESIN, "filler": filler}, dh.Cell(mesh=path), defects, physics="elasticity")


def warped_grid(n, d, slide):
    """Quadrangles or hexahedra of the unit cube, whose nodes slide along the faces, differently on opposite ones."""
    x = np.indices((n + 1,) * d).reshape(d, -1).T / n
    x = x + slide * x * (1 - x) * (np.roll(x, 1, axis=1) + np.roll(x, -1, axis=1) ** 2 - 0.7)
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
    cells = (np.indices((n,) * d).reshape(d, -1).T[:, None] + corners[: 2**d, :d]) @ (n + 1) ** np.arange(d)[::-1]
    meshio.write(
        "grid.vtu", meshio.Mesh(np.pad(x, [(0, 0), (0, 3 - d)]), [("quad" if d == 2 else "hexahedron", cells)])
    )
    return "grid.vtu"


@pytest.mark.parametrize("engine", ["fem", "lattice"])
@pytest.mark.parametrize("kind", ["triangles", "tetrahedra", "hexahedra"])
def test_a_uniform_material_is_exact(kind, engine):
    """The tetrahedra have curved edges on unmatched faces, and the hexahedra's facets are no parallelograms."""
    path = warped_grid(2, 3, 0.4) if kind == "hexahedra" else fibre(kind, skew=0.3)
    phases = {"solid": RESIN} if kind == "hexahedra" else {"matrix": RESIN, "filler": RESIN}
    material = dh.Material(phases, dh.Cell(mesh=path), physics="elasticity")
    assert build_mesh(material, dh.Mesh()).unmatched
    shear, lame = 3 / 2.7, 3 * 0.35 / (1.35 * 0.3)
    exact = shear * np.diag([2, 2, 2, 1, 1, 1]) + lame * np.outer(*[np.arange(6) < 3] * 2)
    assert_close(dh.homogenize(material, solver=dh.Solver(engine=engine, tolerance=1e-12)), exact, 1e-10)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_rate_of_convergence_is_that_of_the_elements(degree):
    """Smooth layers at 45 degrees have the harmonic mean across them, and the arithmetic mean along them."""
    across = np.full((2, 2), 0.5)
    exact = 3**0.5 * across + 2 * (np.eye(2) - across)
    phases = {"graded": lambda x: 2 + np.sin(2 * np.pi * (x[0] + x[1]))}
    errors = [
        np.abs(dh.homogenize(from_file(warped_grid(n, 2, 0.3), phases), mesh=dh.Mesh(degree=degree)) - exact).max()
        for n in (12, 24)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * degree, abs=0.25)


@pytest.mark.parametrize("filler", [GLASS, 0])
def test_both_engines_solve_a_defect_as_on_a_matched_mesh(filler):
    def tensor(periodic, engine):
        material = elastic(fibre(periodic=periodic), filler, [dh.Defect(replace={"filler": "matrix"})])
        return engine_of(material, engine, dh.Mesh(degree=4)).tensors(np.array([[[0, 1], [0, 0]]]), np.full(2, 0.5))

    assert_close(tied := tensor(False, "lattice"), tensor(False, "fem"), 1e-8)
    assert_close(tied, tensor(True, "lattice"), 3e-3)


def test_a_run_expands_as_on_a_matched_mesh_and_says_that_its_faces_are_tied():
    for periodic in (True, False):
        material = from_file(fibre(periodic=periodic), defects=[dh.Defect(replace={"filler": "matrix"})])
        dh.run(study_of(material, mesh={"degree": 3}, eta=[0.1], expansion={"N": [3]}), f"{periodic}.h5")
    matched, tied = dh.load("True.h5"), dh.load("False.h5")
    assert_close(tied.predict(0.1), matched.predict(0.1), 1e-3)
    assert "do not match across x, so they are tied" in " ".join(str(tied).split())
    assert "tied" not in str(matched)


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann"])
def test_a_supercell_is_exact_under_uniform_boundary_conditions(boundary):
    engine = engine_of(from_file(fibre(), {"matrix": 3, "filler": 3}), "fem", dh.Mesh(), boundary=boundary)
    assert_close(engine.tensors(np.zeros((1, 2, 2), dtype=int), np.ones(1))[0], 3 * np.eye(2), 1e-9)


def test_an_interface_may_cross_unmatched_faces_but_not_lie_on_them():
    bond = [{"between": ["matrix", "filler"], "resistance": 0.02}]
    tied, matched = (
        dh.homogenize(from_file(fibre("tetrahedra", periodic), interfaces=bond), mesh=dh.Mesh(degree=3))
        for periodic in (False, True)
    )
    assert_close(tied, matched, 3e-3)
    bond = [{"between": [1, 2], "resistance": 0.02}]
    with pytest.raises(dh.InputError, match="needs a mesh whose opposite faces match"):
        dh.homogenize(from_file(ROOT / "tests/data/meshes/unmatched-dirichlet.msh", {1: 1, 2: 10}, interfaces=bond))


def test_a_dirichlet_condition_holds_on_every_node_of_unmatched_faces():
    """All nodes are on the boundary, so the tensor is the arithmetic mean."""
    material = from_file(ROOT / "tests/data/meshes/unmatched-dirichlet.msh", {1: 1, 2: 10})
    assert_close(dh.homogenize(material, boundary="dirichlet"), 5.5 * np.eye(2), 1e-12)


def test_phases_that_differ_across_unmatched_faces_get_a_warning(caplog):
    build_mesh(from_file(fibre()), dh.Mesh())
    assert not caplog.text
    build_mesh(from_file(ROOT / "tests/data/meshes/unmatched-dirichlet.msh", {1: 1, 2: 10}), dh.Mesh())
    assert "phases on its opposite faces differ, on up to 100 % of their area along x" in caplog.text


@pytest.mark.parametrize("engine", ["fem", "lattice"])
def test_pores_may_cut_unmatched_faces(engine):
    """The fibre is a channel along z, whose ends are meshed differently. Along it, the matrix conducts in full."""
    material = from_file(fibre("tetrahedra", order=1), {"matrix": 2, "filler": 0})
    tensor = dh.homogenize(material, mesh=dh.Mesh(degree=2), solver=dh.Solver(engine=engine))
    assert tensor[2, 2] == pytest.approx(2 * build_mesh(material, dh.Mesh()).phase_volumes[0, 0], rel=1e-7)


def test_holes_may_cut_unmatched_faces():
    """A cross of struts, whose ends differ in their nodes and slightly in their widths."""
    tensors = []
    for slide in (0.0, 0.02):
        mesh = meshio.read(warped_grid(12, 2, 0))
        x, (quadrangles,) = mesh.points, mesh.cells
        kept = (np.abs(x[quadrangles.data].mean(axis=1)[:, :2] - 0.5) < 0.25).any(axis=1)
        x[:, 1] += slide * (x[:, 0] == 1) * (np.abs(x[:, 1] - 0.5) < 0.2) + slide / 20 * (x[:, 0] == 1) * (
            x[:, 1] == 0.75
        )
        meshio.write("cross.vtu", meshio.Mesh(x, [("quad", quadrangles.data[kept])]))
        material = dh.Material({"metal": RESIN}, dh.Cell(mesh="cross.vtu"), physics="plane stress")
        assert bool(build_mesh(material, dh.Mesh()).unmatched) == bool(slide)
        tensors += [dh.homogenize(material, solver=dh.Solver(engine=engine)) for engine in ("fem", "lattice")]
    assert_close(tensors[2], tensors[3], 1e-7)
    assert_close(tensors[2], tensors[0], 1e-3)


def test_the_peaks_of_smooth_layers_are_exact():
    """Across the layers the flux is uniform, so the gradient peaks at the flux over the least conductivity, 1."""
    material = from_file(warped_grid(12, 2, 0.3), {"graded": lambda x: 2 + np.sin(2 * np.pi * (x[0] + x[1]))})
    result = dh.run(study_of(material, loads=dh.Load("across", flux=[1, 1]), mesh=dh.Mesh(degree=4)))
    for peak in result.peaks:
        assert abs(peak["value"] - 2**0.5) <= peak["error"] < 0.03
    assert len(result.peaks) == 2
