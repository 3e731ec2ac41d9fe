"""High degrees, thin layers, narrow gaps and corners, against closed forms and mesh-free values."""

import numpy as np
import pytest
from materials import assert_close, ball, box, composite, inclusions, laminate

import defect_homog as dh
from defect_homog.meshing.elements import facet_nodes
from defect_homog.meshing.folding import folded
from defect_homog.meshing.shapes import generation
from defect_homog.meshing.shapes.build import has_corners, mesh_shapes

HELSING_RADIUS, HELSING = np.sqrt(1 - 1e-6) / 2, 243.005978


@pytest.fixture(autouse=True)
def no_unexpected_warning(caplog):
    yield
    assert not caplog.get_records("call")


def check_conforming(mesh):
    """In each state, two elements share every facet. They may be neighbours across the cell's boundary."""
    for phases in mesh.phases:
        facets = mesh.elements[phases >= 0][:, facet_nodes(mesh.cell_type, mesh.degree)]
        facets = facets.reshape(-1, facets.shape[2])
        shifts = mesh.shifts[facets] - mesh.shifts[facets].min(axis=1, keepdims=True)
        keys = np.sort(mesh.masters[facets] * 8 + shifts @ (1 << np.arange(mesh.dimension)), axis=1)
        assert (np.unique(keys, axis=0, return_counts=True)[1] == 2).all()


def coated(shapes, defect=None, coat=1e-3, **cell):
    defects = [] if defect is None else [dh.Defect(shapes=defect)]
    cell = dh.Cell(background="matrix", shapes=shapes, **cell)
    return dh.Material(phases={"matrix": 1, "filler": 10, "coat": coat}, cell=cell, defects=defects)


def conductivity(material, **mesh):
    return dh.homogenize(material, mesh=dh.Mesh(**mesh))[0, 0]


def ellipsoid(center, radii, phase):
    return dh.Ellipsoid(center=center, radii=radii, angle=25, phase=phase)


def fibre(radius, phase):
    return dh.Cylinder(start=[0.1, 0.5, 0], end=[0.1, 0.5, 1], radius=radius, phase=phase)


def test_each_degree_gains_most_of_a_digit():
    errors = [abs(conductivity(inclusions(), resolution=3, degree=degree) / 30.1354402 - 1) for degree in (2, 3, 4, 5)]
    assert np.all(errors < 2e-3 / 10.0 ** np.arange(4))


@pytest.mark.parametrize("d", [2, 3])
def test_other_degrees_share_the_elements_and_put_their_nodes_on_the_sphere(d, monkeypatch):
    material, settings = inclusions(d), dh.Mesh(resolution=2, degree=2)
    own = mesh_shapes(material, settings)
    monkeypatch.delattr(generation, "call_gmsh")
    for degree in (1, 3, 6):
        other = mesh_shapes(material, settings, degree)
        assert_close(other.fractional[other.elements[:, : d + 1]], own.fractional[own.elements[:, : d + 1]], 1e-14)
        interface = np.intersect1d(*(other.elements[other.phases[0] == phase] for phase in (0, 1)))
        assert_close(np.linalg.norm(other.fractional[interface] - 0.5, axis=1), 0.3, 1e-6)


@pytest.mark.parametrize(("centre", "degree"), [([0.5, 0.5], 2), ([0.5, 0.5], 3), ([0.21, 0.9], 2)])
def test_a_thin_coating_has_its_multipole_value(centre, degree):
    material = coated([ball(centre, 0.30005, "coat"), ball(centre, 0.29995)])
    assert conductivity(material, degree=degree) == pytest.approx(1.251784, rel=5e-5)


def test_a_coated_sphere_has_maxwells_value():
    material = coated([ball([0.5] * 3, 0.3, "coat"), ball([0.5] * 3, 0.297)], coat=0.03)
    assert conductivity(material, resolution=4, degree=2) == pytest.approx(1.1053, rel=1e-3)


@pytest.mark.parametrize(
    ("outer", "inner"),
    [
        (ball(phase="coat"), ball([0.50009, 0.5], 0.2999)),
        (ball(phase="coat"), ball([0.53, 0.54], 0.24999)),
        (ball([0.1, 0.2], phase="coat"), ball([1.1, 0.2], 0.3 - 1e-8)),
        (ellipsoid([0.1, 0.8], [0.4, 0.15], "coat"), ellipsoid([0.1, 0.8], [0.3999, 0.14998], "filler")),
        (ball(phase="coat"), ellipsoid([0.5, 0.5], [0.29999, 0.2], "filler")),
        (box([0.7, 0.2], [1.2, 0.6], "coat"), box([0.70001, 0.20001], [1.19999, 0.59999])),
        (ellipsoid([0.5] * 3, [0.4, 0.3, 0.3], "coat"), ellipsoid([0.5] * 3, [0.3999, 0.2999, 0.2998], "filler")),
        (fibre(0.3, "coat"), fibre(0.2999, "filler")),
    ],
)
def test_a_debond_has_its_volume_and_few_elements(outer, inner):
    mesh = mesh_shapes(coated([inner], [outer, inner]), dh.Mesh(resolution=4, degree=2))
    check_conforming(mesh)
    assert mesh.phase_volumes[:, 2] == pytest.approx([0, outer.volume - inner.volume], rel=5e-3, abs=0)
    assert mesh.element_count < (600 if mesh.dimension == 2 else 3000)


def test_thin_coatings_may_cross_each_other():
    """The second hides the first where they overlap, which by symmetry is a third of its rim."""
    shapes = [ball([x, 0.5], r, phase) for x in (0.4, 0.6) for r, phase in ((0.2, "coat"), (0.19999, "filler"))]
    mesh = mesh_shapes(coated(shapes), dh.Mesh(degree=3, grading=30))
    assert mesh.phase_volumes[0, 2] == pytest.approx(5 / 3 * 2 * np.pi * 0.2 * 1e-5, rel=1e-3)
    assert not folded(mesh).any()


@pytest.mark.parametrize("centre", [[0.5, 0.5], [0, 0], [0.3, 0.41], [0.5001, 0.5]])
def test_nearly_touching_discs_have_helsings_value_and_kellers_inverse(centre):
    for filler, power in ((1e3, 1), (1e-3, -1)):
        material = composite([ball(centre, HELSING_RADIUS)], matrix=1.0, filler=filler)
        assert conductivity(material, degree=2) ** power == pytest.approx(HELSING, rel=1e-3)


def test_nearly_touching_spheres_follow_kellers_logarithm():
    """Perfect conductors at a gap g give (pi / 2) log(1 / g), plus a constant."""
    cubes = [composite([ball([0.5] * 3, (1 - gap) / 2)], dimension=3, matrix=1.0, filler=1e6) for gap in (1e-3, 1e-4)]
    wide, narrow = (conductivity(material, resolution=3, degree=2) for material in cubes)
    assert narrow - wide == pytest.approx(np.pi / 2 * np.log(10), rel=0.05)


def test_the_coarsest_mesh_of_a_sphere_has_five_digits_and_the_symmetry_of_the_cube():
    """The value is that of Sangani and Acrivos's series."""
    material, settings = composite([ball([0.5] * 3)], dimension=3, matrix=1.0, filler=6.0), dh.Mesh(2, 5)
    tensor = dh.homogenize(material, mesh=settings)
    assert_close(tensor, 1.2282831 * np.eye(3), 3e-6)
    assert_close(tensor, tensor[0, 0] * np.eye(3), 1e-9)


@pytest.mark.parametrize("radii", [(0.1,), (0.42, 0.21), (0.3, 0.2999)])
def test_concentric_spheres_need_no_gmsh_at_the_lowest_resolution(radii, monkeypatch):
    def spheres(centre):
        return [ball(centre, radius, phase) for radius, phase in zip(radii, ("coat", "filler"), strict=False)]

    monkeypatch.delattr(generation, "call_gmsh")
    lattice = [[1, 0, 0], [0.1, 1, 0], [0, 0, 1.1]]
    mesh = mesh_shapes(coated(spheres([0.55, 0.5, 0.55]), spheres([0.53, 0.5, 0.5]), lattice=lattice), dh.Mesh(2, 4))
    check_conforming(mesh)
    core, whole = (4 / 3 * np.pi * radius**3 / 1.1 for radius in (*radii, 0)[1::-1])
    assert mesh.phase_volumes[:, 1:] == pytest.approx(np.tile([core, whole - core], (2, 1)), rel=3e-4)


def test_no_tetrahedron_is_left_to_fold_within_a_plain_sphere():
    """At this resolution Gmsh gives one of them two facets on the sphere."""
    mesh = mesh_shapes(inclusions(3), dh.Mesh(resolution=6, degree=2))
    assert mesh.phase_volumes[0, 1] == pytest.approx(4 / 3 * np.pi * 0.3**3, rel=2e-3)


CAP = coated([ball([0.5] * 3, 0.3, "coat"), box([0.1] * 3, [0.9, 0.9, 0.795])])


@pytest.mark.parametrize(
    ("material", "mesh", "words"),
    [
        (composite([ball(radius=0.5 - 1e-11)]), {"degree": 2}, "too narrow to mesh"),
        (CAP, {"resolution": 2}, "phase 'coat': its meshed volume"),
    ],
)
def test_what_the_mesh_cannot_depict_is_named(material, mesh, words, caplog):
    mesh_shapes(material, dh.Mesh(**mesh))
    assert words in caplog.text
    caplog.clear()


CHECKERBOARD = composite([box([0, 0], [0.5, 0.5]), box([0.5, 0.5], [1, 1])], matrix=1.0, filler=3.0)


def test_grading_gives_the_checkerboard_five_digits():
    assert conductivity(CHECKERBOARD, resolution=4, degree=4, grading=100) == pytest.approx(np.sqrt(3), rel=1e-5)


def test_grading_reaches_corners_that_only_defects_make():
    material = composite([], dh.Defect(background="filler"), matrix=1.0, filler=3.0)
    found = dh.homogenize(material, 2, [[0, 0], [1, 1]], mesh=dh.Mesh(resolution=2, degree=4, grading=300))
    assert found[0, 0] == pytest.approx(np.sqrt(3), rel=1e-5)


def test_grading_across_edges_pays_in_space():
    """A square bar has Obnosov's value."""
    material = composite([box([0.25, 0.25, 0], [0.75, 0.75, 1])], dimension=3, matrix=1.0, filler=10.0)
    plain, graded = (conductivity(material, resolution=2, degree=2, grading=g) - np.sqrt(31 / 13) for g in (1, 4))
    assert 0 < graded < plain / 3


def test_the_strongest_grading_stays_periodic():
    material = composite([ball([0.1, 0.2])], [], lattice=[[1, 0], [0.3, 0.9]])
    mesh = mesh_shapes(material, dh.Mesh(resolution=4, degree=5, grading=1e6), 6)
    check_conforming(mesh)
    assert mesh.weights(12).sum(axis=1).min() < 1e-12
    assert mesh.phase_volumes[0, 1] == pytest.approx(np.pi * 0.09 / 0.9, rel=1e-8)


@pytest.mark.parametrize(
    ("material", "expected"),
    [
        (inclusions(), False),
        (inclusions(3), False),
        (composite([ball([0.1, 0.2])]), False),
        (composite([ball([0.1, 0.2])], []), True),
        (composite([ball()], [ball([0.6, 0.5])]), False),
        (composite([ball(radius=0.2), ball([0.6, 0.5], 0.2)]), True),
        (composite([ball(radius=0.5)]), True),
        (composite([box([0, 0], [0.5, 1])]), False),
        (composite([fibre(0.3, "filler")], dimension=3), False),
        (composite([ball()], dh.Defect(replace={"matrix": "filler"})), True),
        (laminate(), True),
        (CHECKERBOARD, True),
    ],
)
def test_corners_are_those_of_any_arrangement(material, expected):
    assert has_corners(material, dh.Mesh(resolution=4)) == expected
