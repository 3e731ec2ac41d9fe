import base64
import csv
import io
import re
import tomllib
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from in_process import invoke, json_of
from materials import inclusions, study_of
from rich.cells import cell_len

import defect_homog as dh
from defect_homog.cli.commands import app
from defect_homog.estimates.saving import save
from defect_homog.presentation.figures.style import for_screens, save_figure
from defect_homog.presentation.outcome import all_figures
from defect_homog.presentation.result import data_of
from defect_homog.presentation.study_text import study_toml

NAMES = ["<script>alert(1)</script>", '=1+1, "x"', "_$\\frac{$ 缺陷\x1b[31m"]
KINDS = [NAMES[0], "\t=1+1", "\r=1+1\r=2 " + NAMES[2]]
STATED = r"(\S+) \+/- ([^\s,]*\d)"


@pytest.fixture(scope="module")
def awkward():
    """Names that HTML, a spreadsheet, mathtext and a terminal would each act on."""
    tables = {
        "eta": [0.2],
        "phases": dict(zip(NAMES, (1, 5, 2), strict=True)),
        "cell": {
            "background": NAMES[0],
            "shapes": {"type": "ball", "center": [0.5, 0.5], "radius": 0.3, "phase": NAMES[1]},
        },
        "defects": [{"name": kind, "replace": {NAMES[1]: name}} for kind, name in zip(KINDS, NAMES, strict=True)],
        "mesh": {"resolution": 4, "degree": 2},
        "expansion": {"N": [2, 3, 4]},
        "monte_carlo": {"N": [2, 3], "samples": 3, "control_variates": True},
        "supercells": {"N": 2, "defects": [[0, 1]]},
    }
    return dh.run(tables)


@pytest.fixture(scope="module")
def layers():
    """Elastic, with thermal expansion and an accuracy."""
    phases = {"resin": {"E": 3.5, "nu": 0.35, "alpha": 60e-6}, "glass": {"E": 70, "nu": 0.2, "alpha": 5e-6}}
    cell = {"background": "resin", "shapes": dh.Box(lower=[0], upper=[0.5], phase="glass")}
    tables = {"phases": phases, "cell": cell, "defects": {"shapes": []}, "eta": [0.1, 0.3], "accuracy": 1e-4}
    return dh.run({"physics": "elasticity", **tables})


@pytest.fixture(scope="module")
def packed():
    """Discs at random, of which half are missing."""
    packing = {"phase": "fibre", "fraction": 0.3, "count": 4, "samples": 3}
    tables = {"phases": {"resin": 1, "fibre": 2}, "cell": {"dimension": 2, "background": "resin"}, "packing": packing}
    return dh.run(tables | {"defects": {"name": "missing", "shapes": []}, "eta": 0.5, "accuracy": 0.1})


def parsed(page):
    tags, texts = [], []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(page)
    return tags, texts


def test_the_report_opens_with_the_answer_keeps_names_as_text_and_loads_nothing(awkward):
    awkward.report("page.html", title=NAMES[0])
    page = Path("page.html").read_text()
    tags, texts = parsed(page)
    assert set(NAMES) <= set(texts)
    assert not {"script", "iframe", "object", "a"} & {tag for tag, _ in tags}
    sources = [attributes[key] for _, attributes in tags for key in ("src", "srcset", "href") if key in attributes]
    assert all(source.startswith("data:") for source in sources)
    assert "url(" not in page
    pictures = [base64.b64decode(source.partition(",")[2]).decode() for source in sources if "svg" in source[:20]]
    assert len(pictures) == 7
    assert all(target.startswith(("#", "data:")) for svg in pictures for target in re.findall(r'href="([^"]*)', svg))
    folded = set(re.findall(r"<details><summary>(.*?)</summary>", page))
    assert {"Error budget", "Convergence in N", "Pair interactions", "Provenance"} <= folded
    first = re.search(r"([\d.]+) +± ([\d.]+)", " ".join(texts))
    assert_states(" +/- ".join(first.groups()), awkward.periodic[0, 0], awkward.error())
    places = [page.index(text) for text in ("<h1>", "<img", "±", "Which defect costs most", "<h2>", "<details>")]
    assert places == sorted(places)
    with pytest.raises(dh.InputError, match=r"\.html"):
        awkward.report("study.toml")


def test_a_wide_figure_is_drawn_again_for_a_phone_with_all_its_panels(layers):
    wide, narrow = for_screens(layers.plot)
    assert narrow.get_figwidth() < 4.5 < wide.get_figwidth()
    assert [axes.get_ylabel() for axes in narrow.axes] == [axes.get_ylabel() for axes in wide.axes]
    assert narrow.axes[0].get_gridspec().ncols == 2
    assert layers.plot().get_figwidth() == wide.get_figwidth()


def test_a_curve_marks_the_rates_that_were_asked_for(layers):
    marks = next(line for line in layers.plot(entry="E2").axes[0].lines if line.get_label() == "requested")
    np.testing.assert_allclose(marks.get_xydata(), [[eta, layers.constants(eta)["E2"]] for eta in (0.1, 0.3)])


def test_the_report_of_a_packing_shows_a_realization_and_names_no_cell(packed):
    packed.report("page.html")
    assert not re.search(r"periodic|\bcells?\b", " ".join(parsed(Path("page.html").read_text())[1]).split("Details")[0])
    figure = packed.plot()
    pixels = figure.axes[0].images[0].get_array()
    states = packed.particles(0, 0.5)["states"]
    assert (pixels[..., 0] < 116).mean() == pytest.approx(0.3 * (states == 0).mean(), abs=0.005)  # fibres are dark


def test_the_csv_is_tidy_exact_and_free_of_formulas(awkward):
    awkward.to_csv("rows.csv")
    with Path("rows.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    values = {tuple(row.values())[:-1]: float(row["value"]) for row in rows}
    assert len(values) == len(rows)
    assert values["monte_carlo.mean", "", "3", "0.2", "3", "1", "2"] == awkward.monte_carlo[-1].mean[0, 1]
    assert values["expansion.A2", "", "4", "", "", "2", "2"] == awkward.expansions[-1].A2[1, 1]
    assert values["predictions.error", "", "", "0.2", "", "", ""] == awkward.error(0.2)
    assert values["volume_fractions.by_state", "'" + NAMES[1], "", "", "", "1", ""] == pytest.approx(0.09 * np.pi, 1e-2)
    assert {"'" + kind for kind in KINDS[1:]} <= {row["kind"] for row in rows}


def test_the_data_frame_has_the_rows_of_the_csv(layers):
    frame = layers.to_dataframe()
    assert frame["value"].tolist() == [float(row["value"]) for row in csv.DictReader(io.StringIO(layers.to_csv()))]
    E1 = frame.query("quantity == 'answers.constants.E1'").set_index("eta")["value"]
    assert E1[0.3] == layers.constants(0.3)["E1"]


def cells_of(text):
    """The cells of a text's first table, by row, and joined again where the table continues below."""
    rows = {}
    for line in text.splitlines()[1:]:
        if "+/-" in line:
            label, *cells = re.split(r"(?<!\+/-) {2,}", line.strip())
            rows.setdefault(label, []).extend(cells)
        elif rows and line.endswith("."):
            return rows
    return rows


def assert_states(cell, value, error):
    """The cell's error is no smaller than the true one, and its value is right to its last digit."""
    text, bound = cell.split(" +/- ")
    step = 10.0 ** -len(text.partition(".")[2])
    assert float(text) == pytest.approx(value, abs=0.51 * step)
    assert error * (1 - 1e-9) <= float(bound) <= error + 1.001 * step


def test_without_an_accuracy_the_coefficients_follow_the_answer(awkward):
    text = str(awkward)
    assert all(line.isprintable() and cell_len(line) <= 80 for line in awkward.details().split("\n"))
    assert text.startswith("Effective conductivity\n")
    assert_states(cells_of(text)["no defects"][0], awkward.periodic[0, 0], awkward.error())
    assert "A1 (1,1)" in text
    row = text.partition("Each order of the expansion")[2].splitlines()[2]
    best = [(awkward.predict(0.2), awkward.error(0.2))]
    best.append((awkward.monte_carlo[-1].controlled.mean, awkward.monte_carlo[-1].error))
    for (value, error), (tensor, total) in zip(re.findall(STATED, row), best, strict=True):
        assert total <= float(error) <= 1.1 * total
        assert float(value) == pytest.approx(tensor[0, 0], abs=total / 10)
        assert len(value.partition(".")[2]) == len(error.partition(".")[2])
    assert awkward.summary["predictions"][0]["largest_error"]["remedy"] in " ".join(text.split())


def test_the_first_table_gives_each_property_without_defects_at_each_eta_and_its_change(layers):
    text, rows = str(layers), cells_of(str(layers))
    assert max(map(len, text.splitlines())) <= 80
    assert_states(rows["E2"][0], layers.constants()["E2"], layers.summary["periodic_constants_error"]["E2"])
    for place, answer in zip((1, 3), layers.answers, strict=True):
        assert_states(rows["E2"][place], answer["constants"]["E2"], answer["constants_error"]["E2"])
        assert_states(rows["alpha1 [1e-6]"][place], 1e6 * answer["cte"][0], 1e6 * answer["cte_error"][0])
        change = 100 * (answer["constants"]["E2"] / layers.constants()["E2"] - 1)
        assert float(rows["E2"][place + 1].removesuffix(" %")) == pytest.approx(change, abs=0.05)
        np.testing.assert_array_equal(layers.predict(answer["eta"]), answer["tensor"])
    assert "Axis 1 (x) is across the layers" in text
    assert "Meets the accuracy 0.0001, relative to the largest entry of the stiffness." in text


def test_an_accuracy_moves_the_methods_and_the_error_budget_behind_details(layers):
    save(data_of(layers), Path("result.h5"))
    short, full = (" ".join(invoke("show", "result.h5", *flag).stdout.split()) for flag in ((), ("--details",)))
    for words in ("Absolute error of the worst entry", f"By {layers.answers[0]['method']}."):
        assert words in full
        assert words not in short
    assert short.endswith("use --details.")
    assert full == " ".join(layers.details().split())


def test_a_ply_is_stated_in_its_own_axes_and_unit():
    changes = {"monte_carlo": None, "expansion": None, "eta": [], "mesh.resolution": 4}
    assert "The fibres run along axis 3 (z)." in str(plain := dh.run(dh.read_study("ply", changes)))
    lamina = {"title": "T300 in epoxy", "unit": "GPa", "frame": "lamina"}
    text = str(result := dh.run(dh.read_study("ply", changes | lamina)))
    picture = result.plot("cell")
    assert picture.get_suptitle().endswith("axis 1 ($z$) is along the fibres")
    assert picture.axes[0].get_xlabel().startswith("axis 2 ($x$)")
    assert text.startswith("T300 in epoxy\nEffective stiffness\n")
    assert "1 = z (the fibres)" in text
    assert cells_of(text)["E1 [GPa]"] == cells_of(str(plain))["E3"]
    assert cells_of(text)["G12 [GPa]"][0].startswith("3.9")


@pytest.mark.parametrize(("lattice", "is_bounded"), [("hexagonal", True), ("square", False)])
def test_the_hashin_shtrikman_bounds_stand_only_beside_a_tensor_that_they_bound(lattice, is_bounded):
    """A square array of fibres is not isotropic, and its shear modulus lies below the lower bound."""
    phases = {"resin": {"E": 3.5, "nu": 0.35}, "glass": {"E": 72, "nu": 0.22}}
    cell = {"lattice": lattice, "background": "resin", "shapes": {"type": "ball", "fraction": 0.5, "phase": "glass"}}
    text = dh.run(dh.Study(phases, cell, physics="elasticity", mesh=dh.Mesh(4, 3))).details()
    assert "Mori-Tanaka" in text
    assert ("HS lower" in text) == is_bounded


def test_a_wide_terminal_keeps_the_first_table_in_one_piece(layers, monkeypatch):
    narrow = str(layers)
    monkeypatch.setenv("COLUMNS", "120")
    assert (narrow.count("  E2  "), str(layers).count("  E2  ")) == (2, 1)
    assert cells_of(str(layers)) == cells_of(narrow)


def test_a_content_heads_its_column_and_a_note_gives_its_rate():
    """In 1D, 10 % of a phase of conductivity 1 in one of 4 gives 1 / (0.1 + 0.9 / 4)."""
    defect = {"add": dh.Box(lower=[0], upper=[0.5], phase="<b>")}
    tables = {"phases": {"a": 4, "<b>": 1}, "cell": {"dimension": 1, "background": "a"}, "defects": defect}
    text = str(dh.run(tables | {"content": {"<b>": 0.1}, "accuracy": 1e-4}))
    assert float(cells_of(text)["10 % <b>"][0].split()[0]) == pytest.approx(1 / 0.325, rel=1e-4)
    assert "10 % <b> is eta = 0.2." in text


def test_a_packing_is_compared_with_itself_without_defects(packed):
    rows, (answer,) = cells_of(str(packed)), packed.answers
    assert list(rows) == ["no defects", "eta = 0.5"]
    assert_states(rows["eta = 0.5"][0], answer["tensor"][0][0], answer["error"])
    before, after = (float(cells[0].split()[0]) for cells in rows.values())
    assert before == pytest.approx(1.1 / 0.9, abs=0.01)  # Maxwell's formula, which holds at a low contrast
    assert float(rows["eta = 0.5"][1].removesuffix(" %")) == pytest.approx(100 * (after / before - 1), abs=1)


def test_the_quantiles_of_an_image_state_their_load_and_unit():
    phases = {0: {"E": 1, "nu": 0.3}, 1: {"E": 3, "nu": 0.3}}
    loads = {"name": "pull", "stress": [50, 0, 0]}
    tables = {"physics": "plane stress", "unit": "MPa", "phases": phases, "cell": {"image": np.eye(3, dtype=int)}}
    assert "Load 'pull' (stress xx = 50, in MPa): the von Mises" in str(dh.run(tables | {"loads": loads}))


def test_many_etas_run_down_the_page():
    etas = np.linspace(0.05, 0.95, 19).round(2).tolist()
    rod = dh.run(dh.read_study("rod", {"eta": etas, "monte_carlo": None, "expansion": None, "accuracy": 1e-3}))
    rows = cells_of(str(rod))
    assert list(rows) == ["no defects", *(f"eta = {eta}" for eta in etas)]
    assert rows["eta = 0.5"][1] == "-33.3 %"  # the harmonic mean falls from 40 to 80 / 3


def test_the_costliest_defect_does_not_depend_on_the_weights():
    """In 1D, a share eta of cells of the resistance r1 among those of r0 changes A by -eta (r1 - r0) / r0."""
    phases, defects = {"a": 4, "mild": 2, "severe": 1}, {"mild": 1000, "severe": 1}
    kinds = [{"name": name, "weight": weight, "replace": {"a": name}} for name, weight in defects.items()]
    cell = {"dimension": 1, "background": "a"}
    result = dh.run({"phases": phases, "cell": cell, "defects": kinds, "eta": 0.1, "expansion": {"N": [20, 40, 80]}})
    table = str(result).partition("Which defect costs most")[2]
    changes = {name: float(change) for name, change in re.findall(r"^  (\w+) +(\S+) %$", table, re.MULTILINE)[:2]}
    assert changes == pytest.approx({"mild": -1, "severe": -3}, abs=0.05)
    assert "For A11: 'severe' costs most." in table


def test_an_answer_that_falls_short_says_so():
    result = dh.run(study_of(inclusions(), accuracy=1e-8, mesh={"resolution": 4, "degree": 1, "grading": 1}))
    assert "Does NOT meet the accuracy 1e-08, relative" in " ".join(str(result).split())
    text = " ".join(str(result).split())
    assert text.index("+/-") < text.index(result.warnings[0]) < text.index("Volume fractions")


def test_a_part_that_was_not_estimated_is_never_shown_as_known():
    tables = {"mesh": {"resolution": 4, "estimate_error": False}, "expansion": {"N": [2, 3]}, "eta": 0.1}
    result = dh.run(study_of(inclusions(), **tables))
    assert "A0 of the periodic cell (error not estimated)" in str(result)
    assert {error[0] for error in re.findall(r"\+/- +(\S+)", str(result))} <= set("?>")
    assert "The error from the mesh is not estimated." in result._repr_html_()
    assert "the mesh is not estimated" in result.plot().texts[-1].get_text()
    rows = result.to_dataframe().query("quantity == 'predictions.not_estimated'")
    assert rows[["kind", "eta"]].to_numpy().tolist() == [["discretization", 0.1]]
    save(data_of(result), Path("result.h5"))
    done = invoke("infer", "result.h5", "--measured", result.predict(0.1)[0, 0])
    assert "+/- >" in done.stdout
    assert "too narrow" in done.stderr
    assert json_of("infer", "result.h5", "--measured", result.predict(0.1)[0, 0])["error"] is None


def test_charts_and_the_csv_carry_every_warning():
    phases = {"matrix": 1, "filler": 9, "=$x^{$": 2}
    defects = [{"replace": {"filler": "matrix", "=$x^{$": "matrix"}}]
    study = dh.Study(phases, inclusions().cell, defects, eta=0.1, mesh=dh.Mesh(4, 2), expansion={"N": 2})
    for result in (dh.run(study), dh.sweep(study, {"phases.filler": [3]})):
        (warning,) = result.warnings
        assert warning in " ".join(result.plot().texts[-1].get_text().split())
        assert result.to_dataframe().query("quantity == 'warnings'")["kind"].tolist() == [warning]
    assert not result.plot("cell").texts
    result.plot().savefig("chart.svg")


def test_a_modulus_that_is_smaller_than_its_error_is_not_shown_as_zero():
    phases = {"matrix": {"E": 3.5, "nu": 0.35}, "filler": {"E": 72e9, "nu": 0.22}}
    result = dh.run(
        dh.Study(phases, inclusions().cell, physics="elasticity", mesh=dh.Mesh(4, 2), solver={"tolerance": 1e-6})
    )
    value, error = map(float, re.search(f"E1 +{STATED}", str(result)).groups())
    assert value == pytest.approx(result.constants()["E1"], rel=0.05)
    assert error > 20 * value  # so that rounding to the error would leave no correct digit
    assert "check that both are in one unit" in result.warnings[0]


def test_a_result_without_a0_shows_its_supercells():
    cell = {"mesh": Path(__file__).parents[1] / "data/meshes/unmatched-dirichlet.msh"}
    supercells = [{"N": 1, "boundary": name} for name in ("dirichlet", "neumann")]
    result = dh.run({"phases": {"1": 1, "2": 3}, "cell": cell, "supercells": supercells})
    assert "Supercell 1, N = 1, Neumann (error " in str(result)
    result.report("page.html")
    assert "with Dirichlet conditions" in Path("page.html").read_text()


def test_a_run_on_an_image_states_what_it_read():
    labels = np.arange(24).reshape(2, 3, 4) < 6
    cell = {"image": labels.astype(int), "axes": "zyx", "spacing": [1, 2, 0.5]}
    result = dh.run({"phases": {0: 1, 1: 3}, "cell": cell, "mesh": {"estimate_error": False}})
    assert "Image of 4 x 3 x 2 voxels (x, y, z), with spacing 1 x 2 x 0.5" in str(result)
    assert re.search(r"0 +75 %\n +1 +25 %", str(result))
    cubic = dh.run({"phases": {0: 1, 1: 3}, "cell": {"image": labels.astype(int), "axes": "zyx"}})
    assert "Image of 4 x 3 x 2 cubic voxels" in str(cubic)
    assert study_toml(result.study).startswith("# What stands in < > was given in Python")


@pytest.mark.parametrize("name", ["awkward", "layers"])
def test_the_printed_study_is_the_stored_one(name, request):
    result = request.getfixturevalue(name)
    save(data_of(result), Path("result.h5"))
    assert dh.Study(**tomllib.loads(invoke("show", "result.h5", "--study").stdout)) == result.study


def test_every_figure_is_written(awkward):
    paths = list(all_figures(awkward, "1,2").write(Path("figures").absolute(), "svg"))
    names = {"cell", "material", "realization-eta0.2", "convergence-eta0.2", "rate", "curve", "deviation", "pairs"}
    assert names <= {path.stem for path in paths}
    assert all(path.read_bytes().startswith(b"<?xml") for path in paths)
    save_figure(awkward.plot("rate"), Path("rate.pdf"))
    assert b"/Type3" not in Path("rate.pdf").read_bytes()


def test_the_curve_is_the_prediction_and_fills_its_frame(awkward):
    axes = awkward.plot().axes[0]
    etas, values = next(line for line in axes.lines if line.get_label() == "second order").get_data()
    np.testing.assert_allclose(values, awkward.predict(etas)[:, 0, 0])
    assert np.ptp(values) > 0.6 * np.ptp(axes.get_ylim())


def test_elastic_figures_show_constants_by_name_and_entries_by_their_pair(layers):
    assert {"$E_{1}$", r"$\nu_{12}$", r"$\alpha_{2}$"} <= {axes.get_ylabel() for axes in layers.plot().axes}
    for entry, expected in (
        ("g23", layers.constants()["G23"]),
        ("4,4", layers.periodic[3, 3]),
        ("alpha1", layers.cte()[0]),
    ):
        assert layers.plot(entry=entry).axes[0].lines[0].get_ydata()[0] == pytest.approx(expected)
    assert layers.constants()["alpha1"] == layers.cte()[0]
    for arguments, message in (
        ({"entry": "7,1"}, "E1, E2"),
        ({"name": "curv"}, "'curve'"),
        ({"name": "deviation"}, "lacks"),
    ):
        with pytest.raises(dh.InputError, match=message):
            layers.plot(**arguments)


def test_objects_have_a_short_repr_and_show_in_a_notebook(awkward):
    fields = dh.solve_fields(dh.Material(phases={"a": 2}, cell={"dimension": 1, "background": "a"}))
    for thing in (awkward, awkward.study, awkward.limit, awkward.expansions[0], awkward.monte_carlo[0], fields):
        assert repr(thing).startswith(f"<{type(thing).__name__}")
        assert len(repr(thing)) < 200
        tags = {tag for tag, _ in parsed(thing._repr_html_())[0]}
        assert "table" in tags
        assert "script" not in tags
        assert ("img" in tags) == hasattr(thing, "plot")
    assert awkward.plot("rate")._repr_png_()[0].startswith(b"\x89PNG")


def test_help_cuts_no_summary_short():
    text = invoke("--help").stdout
    assert all(command.callback.__doc__.split("\n")[0] in " ".join(text.split()) for command in app.registered_commands)


@pytest.mark.parametrize("name", ["paper-inclusions", "paper-laminate"])
def test_the_fitted_rate_of_a1_is_the_papers(name):
    changes = {"monte_carlo": None, "expansion": {"N": [*range(1, 21), 40], "order": 1}, "mesh.estimate_error": False}
    label = dh.run(dh.read_study(name, changes)).plot("rate").axes[0].get_legend_handles_labels()[1][-1]
    assert float(label.split("$")[1]) == pytest.approx(-2, abs=0.2)
