import base64
import csv
import io
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from materials import inclusions, study_of
from rich.cells import cell_len

import defect_homog as dh
from defect_homog.presentation.figures.catalogue import write_figures
from defect_homog.presentation.figures.charts import rate_figure
from defect_homog.presentation.figures.materials import _element_image
from defect_homog.presentation.figures.report import render_report
from defect_homog.presentation.result import data_of
from defect_homog.presentation.tables import as_text
from defect_homog.presentation.tidy import tidy_csv

NAMES = ["<script>alert(1)</script>", '=1+1, "x"', "_$\\frac{$ 缺陷\x1b[31m"]


@pytest.fixture(scope="module")
def awkward():
    """Names that HTML, a spreadsheet, mathtext and a terminal would each act on."""
    tables = {
        "eta": [0.1, 0.2],
        "phases": dict(zip(NAMES, (1, 5, 2), strict=True)),
        "cell": {
            "background": NAMES[0],
            "shapes": {"type": "ball", "center": [0.5, 0.5], "radius": 0.3, "phase": NAMES[1]},
        },
        "defects": [{"name": name, "replace": {NAMES[1]: name}} for name in NAMES],
        "mesh": {"resolution": 4, "estimate_error": True},
        "expansion": {"N": [2, 3, 4]},
        "monte_carlo": {"N": [2, 3], "samples": 3, "control_variates": True},
        "supercells": {"N": 2, "defects": [[0, 1]]},
    }
    return dh.run(tables)


def test_the_report_keeps_names_as_text_and_loads_nothing(awkward):
    tags, texts = [], []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    page = render_report(awkward, NAMES[0], (0, 0))
    parser.feed(page)
    assert set(NAMES) <= set(texts)
    assert not {"script", "iframe", "object", "a"} & {tag for tag, _ in tags}
    sources = [attributes[key] for _, attributes in tags for key in ("src", "href") if key in attributes]
    assert all(source.startswith("data:") for source in sources)
    assert "url(" not in page
    pictures = [base64.b64decode(source.partition(",")[2]).decode() for source in sources if "svg" in source[:20]]
    assert len(pictures) == 8
    assert all(target.startswith(("#", "data:")) for svg in pictures for target in re.findall(r'href="([^"]*)', svg))
    for heading in ("Error budget", "Convergence in N", "Pair interactions", "Provenance"):
        assert heading in texts


def test_the_csv_is_tidy_exact_and_free_of_formulas(awkward):
    rows = list(csv.DictReader(io.StringIO(tidy_csv(awkward.summary))))
    values = {tuple(row.values())[:-1]: float(row["value"]) for row in rows}
    assert len(values) == len(rows)
    assert values["monte_carlo.mean", "", "3", "0.2", "3", "1", "2"] == awkward.monte_carlo[-1].mean[0, 1]
    assert values["expansion.A2", "", "4", "", "", "2", "2"] == awkward.expansions[-1].A2[1, 1]
    assert "'" + NAMES[1] in {row["kind"] for row in rows}


def test_the_tables_fit_a_terminal_and_hold_no_control_codes(awkward):
    text = as_text(awkward)
    assert "\x1b" not in text
    assert max(map(cell_len, text.splitlines())) <= 80


@pytest.mark.parametrize(("suffix", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_every_figure_is_written_in_each_format(awkward, suffix, mark):
    paths = list(write_figures(awkward, (0, 1), Path("figures").absolute(), suffix))
    assert {"cell", "material", "realization-eta0.1", "convergence-eta0.2", "rate", "curve", "pairs"} <= {
        p.stem for p in paths
    }
    assert all(path.read_bytes().startswith(mark) for path in paths)


@pytest.mark.parametrize(("d", "area"), [(1, 0.6), (2, np.pi * 0.09), (3, np.pi * 0.09)])
def test_the_picture_of_a_cell_shows_its_section_in_any_dimension(d, area):
    result = dh.run(study_of(inclusions(dimension=d), mesh={"resolution": 3, "degree": 2}, expansion={"N": 2}))
    mesh = data_of(result).mesh
    assert mesh.phases[0, _element_image(mesh)].mean() == pytest.approx(area, rel=0.04)
    assert "Pair interactions" in render_report(result, "cell", (0, 0))


@pytest.mark.parametrize("name", ["paper-inclusions", "paper-laminate"])
def test_the_fitted_rate_of_a1_is_the_papers(name):
    result = dh.run(dh.read_study(name, {"monte_carlo": None, "expansion": {"N": [*range(1, 21), 40], "order": 1}}))
    label = rate_figure(result, (0, 0)).axes[0].get_legend_handles_labels()[1][-1]
    assert float(label.split("$")[1]) == pytest.approx(-2, abs=0.2)
