"""Meshes of discs and spheres: their sizes and their folds, against exact values and against Gmsh's meshes."""

from dataclasses import replace

import numpy as np
import pytest
from materials import assert_close, ball, composite, study_of

import defect_homog as dh
from defect_homog.material.packing import particles
from defect_homog.meshing.build import build_mesh
from defect_homog.meshing.folding import folded, volumes
from defect_homog.meshing.shapes import generation
from defect_homog.meshing.shapes.build import has_corners, mesh_shapes
from defect_homog.presentation.result import data_of


@pytest.fixture
def without_gmsh(monkeypatch):
    monkeypatch.delattr(generation, "call_gmsh")


def cell_of(centres, radii, filler=10, **cell):
    shapes = list(map(ball, centres, radii))
    return dh.Material({"matrix": 1, "filler": filler}, dh.Cell(background="matrix", shapes=shapes, **cell))


def hard_balls(d, fraction, count, seed):
    side, centres, radii = particles(dh.Packing("filler", fraction, gap=0), d, count, seed)
    return centres / side, radii / side


@pytest.mark.parametrize("seed", range(6))
def test_dense_discs_get_their_exact_area_in_unfolded_elements(seed, without_gmsh):
    mesh = mesh_shapes(cell_of(*hard_balls(2, 0.65, 20, seed)), dh.Mesh(2 + 2 * seed, 4))
    assert not folded(mesh).any()
    assert np.abs(volumes(mesh))[mesh.phases[0] == 1].sum() == pytest.approx(0.65, rel=1e-6)


@pytest.mark.parametrize("offset", [0, 0.5, 0.83])
def test_nine_copies_of_a_dense_square_array_have_its_multipole_value(offset, without_gmsh):
    centres = (np.indices((3, 3)).reshape(2, -1).T + offset) / 3
    material = cell_of(centres, np.full(9, np.sqrt(0.77 / np.pi) / 3), filler=50)
    assert_close(dh.homogenize(material, mesh=dh.Mesh(4, 5)), 12.74113 * np.eye(2), 1e-4)


def test_overlapping_discs_in_a_skew_cell_agree_with_gmsh(monkeypatch):
    random, settings = np.random.default_rng(3), dh.Mesh(6, 3)
    material = cell_of(random.random((9, 2)), random.uniform(0.05, 0.15, 9), filler=2, lattice=[[1, 0], [0.3, 0.8]])
    with monkeypatch.context() as patch:
        patch.delattr(generation, "call_gmsh")
        own = dh.homogenize(material, mesh=settings)
    generation.generate_mesh.cache_clear()
    monkeypatch.setattr(generation, "_MANY_SHAPES", 10)
    assert_close(own, dh.homogenize(material, mesh=settings), 1e-4)


@pytest.mark.parametrize(("center", "radius"), [([0.5] * 3, 0.3), ([0.35, 0.6, 0.5], 0.3), ([0] * 3, 0.3)])
def test_a_lower_resolution_gives_a_sphere_no_more_elements(center, radius):
    material = composite([ball(center, radius)], dimension=3)
    counts = [build_mesh(material, dh.Mesh(resolution, 1)).element_count for resolution in range(2, 7)]
    assert counts == sorted(counts)


def test_the_error_counts_the_volume_that_flattened_elements_lose(monkeypatch):
    """Some elements between these spheres fold. They are kept, as they would be among many spheres."""
    monkeypatch.setattr(generation, "_MANY_SHAPES", 2)
    shapes = [ball([0.25] * 3, 0.2), ball([0.7] * 3, 0.25)]
    study = study_of(composite(shapes, dimension=3), mesh={"resolution": 8, "degree": 2})
    result = dh.run(study, "out.h5")
    data = data_of(result)
    assert data.facts.flattened > 0
    unaware = dh.Result(replace(data, facts=replace(data.facts, flattened=0.0)))
    assert result.error() - unaware.error() > data.facts.flattened * result.periodic.max()
    assert dh.run(study, "out.h5").error() == result.error()


def test_a_sphere_that_the_faces_cut_into_slivers_has_no_corner():
    assert not has_corners(composite([ball([0.18, 0.1, 0.07], 0.153)], dimension=3), dh.Mesh(2))
    assert has_corners(composite([ball([0.4] * 3, 0.2), ball([0.6] * 3, 0.2)], dimension=3), dh.Mesh(2))
