"""Meshes from shapes: the right volumes, and for random cells no crash, no hang and no broken bound."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from materials import assert_close, ball, box, composite, exact
from matplotlib.path import Path as Outline
from scipy.spatial.transform import Rotation

import defect_homog as dh
from defect_homog.engines.medium import Medium
from defect_homog.material.composite import states_of
from defect_homog.meshing.build import build_mesh
from defect_homog.meshing.cell_mesh import ABSENT


def filled(shapes, d, lattice=None, **mesh):
    """The volume fraction of the filler."""
    material = composite(shapes, matrix=1, filler=2, dimension=d, lattice=lattice)
    return Medium.of(material, build_mesh(material, dh.Mesh(**mesh))).means[0, 0, 0, 0] - 1


def ellipsoid(center, radii, **turn):
    return dh.Ellipsoid(center=center, radii=radii, phase="filler", **turn)


TRIANGLE = [[0.7, 0.7], [1.3, 0.8], [0.9, 1.2]]
LENS = 2 * 0.04 * np.arccos(0.5) - 0.1 * np.sqrt(0.12)


@pytest.mark.parametrize(
    ("shapes", "d", "volume"),
    [
        ([ball([0.9], 0.3)], 1, 0.6),
        ([ball([7.05, -2.9])], 2, np.pi * 0.09),
        ([ball(radius=0.5)], 2, np.pi / 4),
        ([ball(radius=0.004)], 2, np.pi * 0.004**2),
        ([ball([0.4, 0.5], 0.2), ball([0.6, 0.5], 0.2)], 2, 2 * np.pi * 0.04 - LENS),
        ([ball([0.3, 0.5], 0.2), ball([0.7, 0.5], 0.2)], 2, 2 * np.pi * 0.04),
        ([ball(), ball(radius=0.29, phase="matrix")], 2, np.pi * (0.09 - 0.29**2)),
        ([box([0, 0.2], [0.5, 0.4])], 2, 0.1),
        ([box([-0.5, -0.5], [1.5, 1.5])], 2, 1),
        ([ellipsoid([0.1, 0.9], [0.1, 0.4], angle=30)], 2, np.pi * 0.04),
        ([dh.Polygon(vertices=TRIANGLE, phase="filler")], 2, 0.14),
        ([dh.Polygon(vertices=TRIANGLE, z=[0.8, 1.3], phase="filler")], 3, 0.07),
        ([ball([0, 0, 0])], 3, 4 / 3 * np.pi * 0.027),
        ([ellipsoid([0.9, 0.5, 0.5], [0.4, 0.2, 0.25], angle=40, axis=[1, 1, 0])], 3, 4 / 3 * np.pi * 0.02),
        ([dh.Cylinder(start=[0.1, 0.5, 0], end=[0.1, 0.5, 1], radius=0.25, phase="filler")], 3, np.pi / 16),
    ],
)
def test_shapes_have_their_volume(shapes, d, volume):
    assert filled(shapes, d, resolution=6 if d == 3 else 12, degree=2) == pytest.approx(
        volume, rel=3e-3 if d == 3 else 1e-3
    )


@pytest.mark.parametrize("d", [2, 3])
def test_a_positive_angle_turns_the_long_axis_from_x_towards_y(d):
    shape = ellipsoid([0.5] * d, [0.4, 0.15, 0.15][:d], angle=45)
    assert dh.homogenize(composite([shape], dimension=d), mesh=dh.Mesh(resolution=4))[0, 1] > 0.1
    diagonal = np.array([1, 1, 0][:d]) / np.sqrt(2)
    assert shape.reach(diagonal) + shape.reach(-diagonal) == pytest.approx(0.8)


def test_resolution_counts_the_edges_on_a_side():
    mesh = build_mesh(composite([ball()]), dh.Mesh(resolution=10))
    assert mesh.on_boundary.sum() == 40


def test_a_shape_in_the_wrong_unit_is_refused():
    with pytest.raises(dh.InputError, match="same unit of length"):
        dh.homogenize(composite([ball()], lattice=1e-5 * np.eye(2)))


def test_replace_and_background_state_the_same_defect_as_shapes():
    kinds = [dh.Defect(replace={"filler": "matrix"}), dh.Defect(shapes=[ball(phase="matrix")]), dh.Defect(shapes=[])]
    first, *others = (dh.expand(composite([ball()], kind), 2).coefficients for kind in kinds)
    assert_close(others, [first, first], 1e-12)
    swapped = dh.Defect(replace={"filler": "matrix", "matrix": "filler"})
    inverted = dh.Defect(background="filler", shapes=[ball(phase="matrix")])
    assert_close(*(dh.homogenize(composite([ball()], kind), 1, [[0, 0]]) for kind in (swapped, inverted)), 1e-12)


def grid(low, high):
    """Round numbers, which make shapes touch each other and the faces far more often than random ones."""
    return st.integers(round(20 * low), round(20 * high)).map(lambda step: step / 20)


@st.composite
def shapes(draw, d):
    def vector(low, high, n=d):
        return np.array([draw(grid(low, high)) for _ in range(n)])

    centre, kind = vector(-0.2, 1.2), draw(st.sampled_from(["ball", "box", "ellipsoid", "other"]))
    if kind == "ball":
        return ball(centre, draw(grid(0.1, 0.5)))
    if kind == "box":
        return box(centre, centre + vector(0.1, 1))
    if kind == "ellipsoid":
        return ellipsoid(centre, vector(0.15, 0.45), angle=draw(st.integers(0, 180)))
    if d == 3:
        return dh.Cylinder(start=centre, end=centre + vector(0.1, 0.6), radius=draw(grid(0.1, 0.3)), phase="filler")
    angles = 2 * np.pi * (np.arange(5) + vector(0, 0.5, 5)) / 5
    return dh.Polygon(
        vertices=centre + vector(0.1, 0.5, 5)[:, None] * np.c_[np.cos(angles), np.sin(angles)], phase="filler"
    )


@st.composite
def cells(draw, d, most):
    lattice = np.diag([draw(grid(0.7, 1.3)) for _ in range(d)])
    lattice[1, 0] = draw(grid(-0.6, 0.6))
    reference, defect = (draw(st.lists(shapes(d), min_size=least, max_size=most)) for least in (1, 0))
    return composite(reference, defect, dimension=d, lattice=lattice, filler=draw(st.sampled_from([0.5, 200.0])))


def contains(shape, x):
    match shape:
        case dh.Ball():
            return np.linalg.norm(x - shape.center, axis=1) < shape.radius
        case dh.Box():
            return ((x > shape.lower) & (x < shape.upper)).all(axis=1)
        case dh.Ellipsoid():
            d = x.shape[1]
            turn = Rotation.from_rotvec(shape.angle * np.divide(shape.axis, np.linalg.norm(shape.axis)), degrees=True)
            return np.linalg.norm((x - shape.center) @ turn.as_matrix()[:d, :d] / shape.radii, axis=1) < 1
        case dh.Cylinder():
            axis = np.subtract(shape.end, shape.start)
            along = (x - shape.start) @ axis / (axis @ axis)
            across = np.linalg.norm(x - shape.start - np.outer(along, axis), axis=1)
            return (along > 0) & (along < 1) & (across < shape.radius)
    return Outline(shape.vertices).contains_points(x)


def misplaced(material, mesh):
    """The largest volume, in any state, of elements whose centre is not in the phase that the mesh gives them."""
    d = mesh.dimension
    centres = mesh.positions(np.full((1, d), 1 / (d + 1)))[:, 0]
    volumes = mesh.weights(mesh.quadrature_degree).sum(axis=1)
    images = [centres + np.array(shift) @ mesh.lattice for shift in product(range(-3, 4), repeat=d)]
    return max(
        (volumes * (phases != ABSENT))
        @ (phases != np.any([contains(shape, x) for shape in state.shapes for x in images] or [False], axis=0))
        for phases, state in zip(mesh.phases, states_of(material), strict=True)
    )


def check_random_cell(material, mesh):
    assert misplaced(material, build_mesh(material, mesh)) < 0.01
    d = material.cell.dimension
    found = [dh.homogenize(material, 2, [[0] * d], mesh=mesh, solver=exact(engine)) for engine in ("lattice", "fem")]
    assert_close(*found, 1e-9)
    medium = Medium.of(material, build_mesh(material, mesh))
    arithmetic, resistive = np.tensordot([1 - 0.5**d, 0.5**d], medium.means, 1)[:, 0, 0]
    values = np.linalg.eigvalsh(found[0])
    assert 1 / resistive <= values.min() * (1 + 1e-9)
    assert values.max() <= arithmetic * (1 + 1e-9)


@settings(max_examples=20)
@given(cells(2, 3), st.integers(1, 3))
def test_random_cells_in_the_plane_keep_their_bounds(material, degree):
    check_random_cell(material, dh.Mesh(resolution=6, degree=degree))


@settings(max_examples=5)
@given(cells(3, 1))
def test_random_cells_in_space_keep_their_bounds(material):
    check_random_cell(material, dh.Mesh(resolution=3))
