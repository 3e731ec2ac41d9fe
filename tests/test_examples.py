"""The examples and the manual's own snippets run, and give what they claim."""

import doctest
import pydoc
import re
import runpy
import tomllib
from itertools import pairwise
from pathlib import Path

import nbformat
import numpy as np
import pytest
from commands import ROOT
from materials import assert_close
from nbclient import NotebookClient

import defect_homog as dh

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), ROOT / "meshes/README.md"]


def example(name):
    return runpy.run_path(str(ROOT / "examples" / name))


def test_the_expansion_is_close_to_monte_carlo():
    names = example("expansion.py")
    assert_close(names["expansion"](0.2), names["check"].mean, 1e-4)


def test_the_two_scale_errors_fall_with_eps():
    for coarse, fine in pairwise(example("two_scale.py")["solutions"]):
        assert fine.l2_error_homogenized < 0.65 * coarse.l2_error_homogenized
        assert fine.h1_error_rebuilt < 0.8 * coarse.h1_error_rebuilt
        assert fine.h1_error_homogenized > 0.25


def test_the_graded_rod_matches_its_closed_forms():
    names = example("graded_rod.py")
    assert_close(names["computed"].coefficients, names["exact"].coefficients, 1e-9)


def test_the_coated_fibre_is_close_to_maxwells_formula_and_to_monte_carlo():
    result = dh.run(ROOT / "examples/coated-fibre.toml")

    def maxwell(inner, outer, share):
        return outer * (1 + 2 * share / ((inner + outer) / (inner - outer) - share))

    assert_close(result.periodic, maxwell(maxwell(10, 1.5, (3 / 3.5) ** 2), 0.2, np.pi * 0.35**2) * np.eye(2), 1e-2)
    assert_close(result.predict(0.1), result.monte_carlo[-1].controlled.mean, 5e-4)


def test_the_notebook_goes_from_shapes_to_a_chart_and_a_report_by_public_names():
    notebook = nbformat.read(ROOT / "examples/fibres.ipynb", as_version=4)
    NotebookClient(notebook, timeout=200).execute()
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    source = "\n".join(cell.source for cell in cells)
    assert re.findall(r"(?m)^(?:import|from) .*", source) == ["import defect_homog as dh"]
    assert not [output for cell in cells for output in cell.outputs if output.get("name") == "stderr"]
    for cell in cells:
        if ".plot(" in cell.source:
            assert "image/png" in cell.outputs[-1].data
    assert "text/html" in cells[0].outputs[-1].data
    assert "E1" in Path("fibres.html").read_text()


@pytest.fixture(scope="module")
def names():
    """What the examples in docstrings take as given."""
    cell = dh.Cell(background="resin", shapes=[dh.Ball([0.5, 0.5], 0.3, "glass")])
    material = dh.Material({"resin": 0.2, "glass": 1.0}, cell, [dh.Defect("missing fibre", shapes=[])])
    tables = {"expansion": {"N": [2, 3]}, "monte_carlo": {"N": 2, "samples": 4, "control_variates": True}}
    study = dh.Study(**dict(material), eta=0.1, mesh=dh.Mesh(4, 2), **tables)
    return {"dh": dh, "np": np, "material": material, "study": study, "result": dh.run(study)}


@pytest.mark.parametrize("name", [name for name in dh.__all__ if name != "ComputationError"])
def test_each_public_name_has_an_example_that_runs(name, names):
    example = doctest.DocTestParser().get_doctest(getattr(dh, name).__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0
    assert failed == 0


def test_help_on_a_shape_is_short_and_shows_its_arguments():
    text = pydoc.render_doc(dh.Ball, renderer=pydoc.plaintext)
    assert "Ball(center=None, radius=None, phase" in text
    assert text.count("\n") < 60


def test_the_shipped_mesh_of_material_1_gives_its_tensor():
    material = dh.Material(phases={"matrix": 20, "fibre": 120}, cell={"mesh": ROOT / "meshes/inclusions.msh"})
    assert_close(dh.homogenize(material), 30.1354402 * np.eye(2), 1e-4)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_manual_points_at_things_that_exist(page):
    text = page.read_text()
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target
    for module, name in re.findall(r"`(\w+/[\w/]+\.py)::([\w.]+)`", text):
        source = (ROOT / "defect_homog" / module).read_text()
        assert all(re.search(rf"(def|class) {part}\b", source) for part in name.split(".")), name
    for target, anchor in re.findall(r"\]\(([\w./-]*)#([\w-]+)\)", text):
        headings = re.findall(r"(?m)^#+ (.*)", (page.parent / target if target else page).read_text())
        assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings], anchor
    # A block that is given a file name is run by scripts/check_manual.py, beside the files that it reads.
    for block in re.findall(r"(?<!`:\n\n)```toml\n(.*?)```", text, re.DOTALL):
        table = tomllib.loads(block)
        assert "cell" not in table or "phases" not in table or dh.Study(**table)


def test_the_manual_covers_every_public_name_and_study_key():
    api, reference = (ROOT / "docs/reference/python.md").read_text(), "".join(page.read_text() for page in PAGES)
    assert not [name for name in dh.__all__ if f"`{name}" not in api or getattr(dh, name) is None]
    models = [dh.Study, dh.Cell, dh.Defect, dh.Mesh, dh.Solver, dh.Ball, dh.Box, dh.Ellipsoid, dh.Cylinder, dh.Polygon]
    study = dh.read_study("inclusions")
    keys = {key for model in (*models, type(study.expansion), type(study.monte_carlo)) for key in model.model_fields}
    assert not [key for key in keys if not re.search(rf"[`.\[]{key}[`\]]", reference)]
