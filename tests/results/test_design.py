import re
from pathlib import Path

import numpy as np
import pytest
from in_process import invoke
from materials import box, composite, study_of

import defect_homog as dh

FILLERS, WIDTHS, ETAS = [2, 10, 1000], [0.25, 0.5], [0.1, 0.3]
ROD = study_of(composite([box([0], [0.5])], [], matrix=1, dimension=1), eta=ETAS, accuracy=1e-4)


def exact(filler, width, eta):
    share = width * (1 - eta)
    return 1 / (1 - share + share / np.array(filler))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("design") / "rods.h5"
    dh.sweep(ROD, {"cell.shapes.0.upper.0": WIDTHS, "phases.filler": FILLERS}, path)
    return path


def test_the_design_chart_has_a_curve_for_each_eta_and_a_panel_for_each_other_value(stored):
    for axes, width in zip(dh.load(stored).plot().axes, WIDTHS, strict=True):
        assert axes.get_title().endswith(f"= {width}")
        assert axes.get_xscale() == "log"
        for curve, eta in zip(axes.containers, [0, *ETAS], strict=True):
            assert curve.get_label().endswith(f"= {eta}")
            np.testing.assert_allclose(
                np.array(curve.lines[0].get_data(), float), [FILLERS, exact(FILLERS, width, eta)]
            )


def test_the_table_and_the_frame_hold_every_combination(stored):
    text = invoke("show", str(stored)).stdout
    rows = [list(map(float, row)) for row in re.findall(r"(\S+) +(\S+) +(\S+) +(\S+) \+/- (\S+)", text)]
    assert len(rows) == 18
    assert all(abs(value - exact(filler, width, eta)) <= error for width, filler, eta, value, error in rows)
    assert max(map(len, text.splitlines())) <= 80
    frame = dh.load(stored).to_dataframe().query("quantity == 'answers.tensor'")
    assert len(frame) == 12
    np.testing.assert_allclose(
        frame["value"], exact(frame["phases.filler"], frame["cell.shapes.0.upper.0"], frame["eta"])
    )


def test_the_report_of_a_sweep_opens_with_its_chart(stored):
    invoke("report", str(stored), "-o", "page.html")
    page = Path("page.html").read_text()
    assert page.index("The design chart") < page.index("<table")
    assert repr(dh.load(stored)) == "<Sweep: 6 runs over cell.shapes.0.upper.0, phases.filler>"


def test_words_are_categories_and_a_varied_eta_is_the_axis():
    axes = dh.sweep(ROD, {"cell.background": ["matrix", "filler"]}).plot().axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["matrix", "filler"]
    rates = dh.sweep(ROD, {"eta": [0.2, 0.6]})
    (curve,) = rates.plot().axes[0].containers
    x, y = np.array(curve.lines[0].get_data(), float)
    np.testing.assert_allclose([x, y], [[0, 0.2, 0.6], exact(120, 0.5, x)])
    assert list(rates.to_dataframe())[:2] == ["set.eta", "quantity"]
    assert "<img" in rates._repr_html_()


def test_a_size_is_charted_as_a_volume_fraction_with_a_curve_for_each_content():
    """Air takes the place of the filler in some cells, so the same content needs another eta at each size."""
    Path("rod.toml").write_text(
        'unit = "W/(m K)"\ncontent = { air = [0.05, 0.1] }\naccuracy = 1e-4\n'
        "phases = { matrix = 1, filler = 10, air = 0.5 }\n"
        'defects = { replace = { filler = "air" } }\n[cell]\ndimension = 1\nbackground = "matrix"\n'
        'shapes = [{ type = "ball", fraction = 0.5, phase = "filler" }]\n'
    )
    done = invoke("sweep", "rod.toml", "--over", "cell.shapes.0.radius=[0.1, 0.3]")
    assert re.search(r"0.6 +0.3 +10 % air +0.166667 ", done.stdout)
    (axes,) = dh.load("rod-sweep.h5").plot().axes
    assert axes.get_xlabel() == "volume fraction of filler"
    assert "W/(m K)" in axes.get_ylabel()
    assert [curve.get_label() for curve in axes.containers] == ["no defects", "5 % air", "10 % air"]
    for curve, air in zip(axes.containers, [0, 0.05, 0.1], strict=True):
        x, y = np.array(curve.lines[0].get_data(), float)
        series = 1 / (1 - x + (x - air) / 10 + air / 0.5)
        np.testing.assert_allclose([x, y], [[0.2, 0.6], series], rtol=1e-5)  # a content's eta has six digits
    (axes,) = dh.sweep("rod.toml", {"content.air": [0.1, 0.2]}).plot().axes
    assert axes.get_xlabel() == "volume fraction of air"
    np.testing.assert_allclose(np.array(axes.containers[0].lines[0].get_xdata(), float), [0, 0.1, 0.2])


@pytest.mark.parametrize(("key", "radii"), [("shapes", ["0.3"]), ("add", [])])
def test_a_sweep_warns_if_it_leaves_a_defects_copy_of_the_fibre_behind(key, radii):
    fibre, void = dh.Ball([0.5], 0.2, "filler"), dh.Ball([0.1], 0.05, "air")
    defect = {key: [fibre, void] if key == "shapes" else [void]}
    study = dh.Study({"matrix": 1, "filler": 9, "air": 0.1}, dh.Cell(background="matrix", shapes=[fibre]), [defect])
    warnings = dh.sweep(study, {"cell.shapes.0.radius": [0.2, 0.3]}).warnings
    assert re.findall(r"radius = (\S+): defects\[0\]: its copy of cell.shapes\[0\]", "".join(warnings)) == radii


def test_a_sweep_of_packings_shows_each_of_them():
    packing = {"phase": "fibre", "fraction": 0.2, "count": 4, "samples": 3}
    study = {"phases": {"resin": 1, "fibre": 2}, "cell": {"dimension": 2, "background": "resin"}, "packing": packing}
    figure = dh.sweep(study | {"accuracy": 0.1}, {"packing.fraction": [0.2, 0.3]}).plot("cell")
    assert [axes.get_title() for axes in figure.axes] == ["fraction = 0.2", "fraction = 0.3"]


def test_an_axis_has_a_readable_name_and_sizes_of_equal_volume_keep_theirs():
    layer = composite([dh.Box(0, 0.2, "filler", fraction=0.5)], dimension=1)
    for over, label in [
        ({"fraction": [0.2, 0.4]}, "volume fraction of filler"),
        ({"phases.filler": [2, 3]}, "conductivity of filler"),
        ({"cell.shapes.0.upper": [0.2, 0.4]}, "cell.shapes.0.upper"),
    ]:
        (axes,) = dh.sweep(layer, over).plot().axes
        assert axes.get_xlabel() == label
        assert list(axes.containers[0].lines[0].get_xdata()) == next(iter(over.values()))
