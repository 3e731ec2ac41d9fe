"""A mesh for each state on one shared boundary, and the Voronoi cells of the named lattices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from materials import ENGINES, assert_close, ball, bonded, exact

import defect_homog as dh
from defect_homog.meshing.build import build_mesh

CUBIC = dh.Mesh(resolution=4, degree=3)


def displaced(count, radius=0.3, reach=0.15):
    centers = 0.5 + reach * np.exp(2j * np.pi * np.arange(count) / count)[:, None].view(float)
    return bonded([ball(radius=radius)], *(dh.Defect(shapes=[ball(x, radius)]) for x in centers), filler=10)


def test_each_state_has_as_few_elements_as_it_would_have_alone():
    assert build_mesh(displaced(25), CUBIC).element_count < 1.5 * build_mesh(displaced(0), CUBIC).element_count


@pytest.mark.parametrize("engine", ENGINES)
def test_displacing_every_disc_alike_changes_nothing(engine):
    material, mesh = displaced(3, reach=0.199), dh.Mesh(4, 4)  # two of them nearly touch a face
    for kind in (1, 2, 3):
        tensor = dh.homogenize(material, 1, {(0, 0): kind}, mesh=mesh, solver=exact(engine))
        assert_close(tensor, 1.6029419 * np.eye(2), 5e-6)


def test_a_supercell_of_displaced_discs_equals_the_same_discs_in_one_cell():
    material = displaced(3)
    centers = [defect.shapes[0].center for defect in material.defects]
    discs = [ball(np.add(x, site)) for x, site in zip([*centers, (0.5, 0.5)], np.ndindex(2, 2), strict=True)]
    whole = dh.homogenize(bonded(discs, filler=10, lattice=2 * np.eye(2)), mesh=dh.Mesh(8, 4))
    assert_close(dh.homogenize(material, 2, {(0, 0): 1, (0, 1): 2, (1, 0): 3}, mesh=dh.Mesh(4, 4)), whole, 5e-6)


@settings(max_examples=6)
@given(seed=st.integers(0, 1000), lattice=st.sampled_from(["square", "hexagonal"]), degree=st.integers(1, 3))
def test_the_engines_agree_on_random_states_with_shapes_on_the_boundary(seed, lattice, degree):
    rng = np.random.default_rng(seed)
    crossing, rim = ball(rng.uniform(0.4, 0.6, 2), 0.15), dh.Box([-0.55, -0.05], [-0.4, 0.1], "air")

    def state():
        coat = rng.uniform(-0.1, 0.1, 2)
        return [crossing, rim, ball(coat, 0.25), ball(coat, 0.249, "matrix")]

    defects = [dh.Defect(shapes=state()), dh.Defect(shapes=state(), interfaces=[])]
    material = bonded(state(), *defects, filler=30, air=0, lattice=lattice, resistance=10 ** rng.uniform(-4, 1))
    sites, mesh = {(0, 0): 1, (1, 0): 2}, dh.Mesh(4, degree, 3)
    assert_close(*(dh.homogenize(material, 2, sites, mesh=mesh, solver=dh.Solver(one)) for one in ENGINES), 1e-8)


@pytest.mark.parametrize("pitch", [1, 7e-6])
def test_a_hexagonal_array_has_its_multipole_value_in_its_hexagon(pitch):
    fibre = ball((0, 0), pitch * np.sqrt(0.55 * 3**0.5 / 2 / np.pi))
    material = bonded([fibre], filler=50, lattice="Hexagonal", pitch=pitch)
    assert_close(dh.homogenize(material, mesh=dh.Mesh(4, 4)), 3.250368 * np.eye(2), 5e-6)


def test_a_missing_fibre_is_the_same_defect_in_the_hexagon_as_in_the_rhombus():
    def expansion(center, lattice):
        material = bonded([ball(center)], dh.Defect(shapes=[]), filler=20, lattice=lattice)
        return dh.expand(material, 4, mesh=dh.Mesh(4, 4)).coefficients

    assert_close(expansion((0, 0), "hexagonal"), expansion((0.75, 3**0.5 / 4), [[1, 0], [0.5, 3**0.5 / 2]]), 1e-5)


@pytest.mark.parametrize(("lattice", "volume"), [("cubic", 1), ("fcc", 2**-0.5), ("bcc", 4 / 27**0.5)])
def test_spheres_on_the_cubic_lattices_follow_maxwell(lattice, volume):
    moved = dh.Defect(shapes=[ball((0.05, 0, 0.02), 0.27)])
    material, f = bonded([ball((0, 0, 0), 0.27)], moved, filler=3, lattice=lattice), 4 * np.pi * 0.27**3 / 3 / volume
    settings = {"mesh": dh.Mesh(2, 3), "N": 2, "defects": [(0, 1, 0)]}
    condensed, whole = (dh.homogenize(material, **settings, solver=dh.Solver(one)) for one in ENGINES)
    assert_close(condensed, whole, 1e-8)
    assert_close(condensed, (1 + 3 * f / (2.5 - f)) * np.eye(3), 2e-3)


def test_a_result_with_cracks_and_several_meshes_resumes():
    defects = [dh.Defect(shapes=[ball((0.05, 0))]), dh.Defect(cracks=[dh.Slit([-0.4, 0.2], [0.1, 0.1])])]
    tables = dict(bonded([ball((0, 0))], *defects, lattice="hexagonal", resistance=0.1)) | {"mesh": dh.Mesh(4, 2)}
    dh.run(tables | {"expansion": {"N": [2]}}, "run.h5")
    resumed, whole = (dh.run(tables | {"expansion": {"N": [2, 3]}}, output) for output in ("run.h5", None))
    assert_close(resumed.expansions[1].coefficients, whole.expansions[1].coefficients, 1e-12)
