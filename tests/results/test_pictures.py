from pathlib import Path

import numpy as np
import pytest
from in_process import invoke
from materials import ball, composite, inclusions
from matplotlib.colors import LogNorm

import defect_homog as dh
from defect_homog.meshing.build import build_mesh
from defect_homog.presentation.figures import style
from defect_homog.presentation.figures.materials import CellSection, cell_figure, meshes_figure
from defect_homog.presentation.figures.sections import PIXELS, Section

CURVED = dh.Mesh(resolution=3, degree=2)


def panels(figure):
    return {axes.get_title(): axes.images[0] for axes in figure.axes if axes.images}


@pytest.mark.parametrize(("d", "area"), [(1, 0.6), (2, np.pi * 0.09), (3, np.pi * 0.09)])
def test_the_picture_of_a_cell_shows_its_section_in_any_dimension(d, area):
    reference, defect = CellSection.of(build_mesh(inclusions(dimension=d), CURVED)).phases
    assert reference.mean() == pytest.approx(area, rel=0.04)
    assert not defect.any()


def test_a_section_finds_an_inclusion_off_the_middle_and_interpolates_exactly():
    mesh = build_mesh(composite([ball([0.7, 0.3, 0.2], 0.15)], dimension=3), CURVED)
    y, x = np.nonzero(CellSection.of(mesh).phases[0])
    assert (x.mean() / PIXELS, y.mean() / PIXELS) == pytest.approx((0.7, 0.3), abs=0.01)
    section = Section.of(mesh.cell_type, mesh.degree, mesh.fractional, mesh.elements, normal=1, height=0.4)
    z, x = (np.indices((PIXELS, PIXELS)) + 0.5) / PIXELS
    np.testing.assert_allclose(section.of_nodes(mesh.fractional @ [1, 2, 3]), x + 0.8 + 3 * z, atol=8 / PIXELS)


def test_an_image_is_drawn_from_its_labels_with_x_to_the_right():
    labels = np.random.default_rng(0).integers(0, 2, (4, 5, 6))
    material = dh.Material(phases={0: 0, 1: 1}, cell={"image": labels, "axes": "zyx"})
    mesh = build_mesh(material, dh.Mesh())
    np.testing.assert_array_equal(CellSection.of(mesh).phases[0], labels[2])
    assert len(cell_figure(material, mesh).axes) == 3
    assert not {"fractional", "elements", "phases"} & vars(mesh).keys()


def test_a_material_is_drawn_in_all_its_states_before_any_solve(small):
    assert list(panels(dh.read_study(small).plot())) == ["no defect", "missing fibre"]
    assert invoke("plot", str(small)).stdout.split() == [
        "small-figures/cell.png",
        "small-figures/material.png",
    ]
    assert Path("small-figures/cell.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("engine", ["fem", "voxel"])
@pytest.mark.parametrize("d", [2, 3])
def test_the_fields_of_layers_are_drawn_on_a_scale_that_tells_them_apart(d, engine):
    labels = np.broadcast_to([0, 1, 2, 2], (3,) * (d - 1) + (4,))
    material = dh.Material(phases={0: 0.025, 1: 0.2, 2: 400}, cell={"image": labels, "axes": "zyx"[-d:]})
    fields = dh.solve_fields(material, solver=dh.Solver(engine=engine))
    shown = panels(fields.plot("y"))
    assert isinstance(shown["conductivity"].norm, LogNorm)
    np.testing.assert_allclose(shown["|flux|"].get_array(), [[0.025, 0.2, 400, 400]] * 3, rtol=1e-4)
    with pytest.raises(dh.InputError, match="no load 'xy'"):
        fields.plot("xy")


def test_a_uniform_solid_in_shear_has_the_von_mises_stress_of_the_closed_form():
    tables = {"phases": {"a": {"K": 5, "G": 2}}, "cell": {"dimension": 3, "background": "a"}}
    shown = panels(dh.solve_fields(dh.Material(physics="elasticity", **tables), mesh=dh.Mesh(resolution=2)).plot("xy"))
    np.testing.assert_allclose(shown["von Mises stress"].get_array(), 2 * np.sqrt(3), rtol=1e-6)
    np.testing.assert_allclose(shown["|stress|"].get_array(), 2 * np.sqrt(2), rtol=1e-6)


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_legend_lists_only_the_phases_that_are_drawn():
    cell = {"dimension": 2, "background": "resin"}
    material = dh.Material({"resin": 1, "void": 0}, cell, {"add": [dh.Ball([0.5, 0.5], 0.2, "void")]})
    mesh = build_mesh(material, CURVED)
    assert legend_of(cell_figure(material, mesh)) == ["resin", "void"]
    assert legend_of(meshes_figure(material, [("", mesh)])) == ["resin"]


def test_a_measured_cell_has_a_scale_and_the_outline_of_its_window():
    shapes = [dh.BallTable(rows=[[20, 15, 8]], phase="fibre")]
    cell = dh.Cell(background="resin", lattice=[[40, 0], [0, 30]], edges="mirror", shapes=shapes)
    material = dh.Material({"resin": 1, "fibre": 5}, cell)
    figure = cell_figure(material, build_mesh(material, CURVED))
    (axes,) = figure.axes
    assert legend_of(figure) == ["resin", "fibre", "window"]
    assert 80 * axes.patches[-1].get_xy().max(axis=0) == pytest.approx([40, 30])
    assert {one.get_text(): one.get_position()[0] for one in axes.get_xticklabels()}["40"] == pytest.approx(0.5)


@pytest.mark.parametrize(("is_modulus", "scale"), [(True, "log"), (False, "linear")])
def test_only_a_modulus_gets_a_logarithmic_axis(is_modulus, scale):
    axes = style.StyledFigure(style.COLUMN).add_subplot()
    style.fit_y_axis(axes, np.array([1e-8, 7e-7]), is_modulus)
    assert axes.get_yscale() == scale


def test_the_picture_of_a_load_states_it_and_shows_the_cells_near_the_defect(small, monkeypatch):
    figures = []
    monkeypatch.setattr(style, "save_figure", lambda figure, path: figures.append(figure))
    loads = 'loads=[{name = "heat", gradient = [2, 0]}]'
    invoke("fields", small, "--set", loads, "--load", "heat", "--defect", "missing fibre", "-o", "heat.png")
    (figure,) = figures
    assert figure.get_suptitle().startswith("Load 'heat': gradient")
    assert "= 2" in figure.get_suptitle()
    assert legend_of(figure) == ["highest value", "other phases"]
    ticks = figure.axes[0].get_xticklabels()
    width = (float(ticks[1].get_text()) - float(ticks[0].get_text())) / np.diff(figure.axes[0].get_xticks())[0]
    assert 3 < width < 7
    assert all(0 < value < 1 for axes in figure.axes for value in axes.lines[0].get_xydata()[0])
