"""The averages and quantiles of random materials and of images; and how all of it is stored and shown."""

import csv
import io

import numpy as np
import pytest
from in_process import invoke, json_of
from materials import assert_close, ball, bonded, box, composite, engine_of, medium_of, study_of
from vtk_reference import read_vtk

import defect_homog as dh
from defect_homog.engines.lattice.engine import LatticeEngine
from defect_homog.engines.lattice.set_up import CellBuilder
from defect_homog.methods.loads import MeanLoad
from defect_homog.methods.task_sets import Samples

ALONG_X = dh.Load("x", gradient=[1, 0])
STUDY = """
eta = 0.05
[phases]
matrix = 1
fibre = 10
[cell]
background = "matrix"
shapes = [{ type = "ball", center = [0.5, 0.5], radius = 0.35, phase = "fibre" }]
[[defects]]
name = "$missing$"
shapes = []
[mesh]
resolution = 4
degree = 2
[[loads]]
name = '<pull> "1"'
flux = [2, 0]
"""
NAME = '<pull> "1"'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("peaks")
    (folder / "study.toml").write_text(STUDY + "[monte_carlo]\nN = 32\nsamples = 10\n")
    invoke("run", folder / "study.toml", "-o", folder / "whole.h5")
    return folder


@pytest.mark.parametrize("eta", [0.0, 0.3])
def test_the_mean_square_gradient_is_the_derivative_of_the_tensor(eta):
    def study(filler, **more):
        mesh, sampled = dh.Mesh(4, 2, estimate_error=False), {"N": 32, "samples": 10}
        return study_of(composite([ball()], [], filler=filler), eta=eta, mesh=mesh, monte_carlo=sampled, **more)

    result = dh.run(study(120.0, loads=ALONG_X))
    above, below = (dh.run(study(120.0 + step)).monte_carlo[0].mean[0, 0] for step in (0.5, -0.5))
    (averages,) = (one for one in result.phase_averages if one["phase"] == "filler")
    present = np.mean([result.realization(32, eta, index) == 0 for index in range(10)])
    fraction = present * result.summary["volume_fractions"]["by_state"][0][1]
    assert fraction * np.square([averages["mean"], averages["std"]]).sum() == pytest.approx(above - below, rel=1e-4)


def test_random_layers_have_the_quantiles_of_their_kinds():
    """Under a mean flux of 1, the gradient in each layer is 1 / k, whatever its neighbours are."""
    cell = dh.Cell(dimension=1, background="matrix", shapes=[box([0.2], [0.6])])
    weak = dh.Defect(replace={"filler": "weak"})
    material = dh.Material({"matrix": 2, "filler": 5, "weak": 0.25}, cell, [weak])
    result = dh.run(study_of(material, eta=0.03, loads=dh.Load("q", flux=[1]), mesh=dh.Mesh(5, 1)))
    found = {
        (one["phase"], one["exceeded_in"]): one["value"]
        for one in result.peak_quantiles
        if one["measure"] == "gradient"
    }
    levels = {"matrix": 0.5, "filler": 0.2, "weak": 4}
    expected = {(phase, share): level for phase, level in levels.items() for share in (0.1, 0.01, 0.001)}
    del expected["weak", 0.1]  # only 3 % of the cells hold that phase
    assert found == pytest.approx(expected, rel=1e-5)


def test_the_quantiles_under_scatter_cover_those_of_the_law():
    """Under a mean flux of 1, a layer's gradient is 1 / k, and here k is uniform from 2 to 4."""
    cell = dh.Cell(dimension=1, background="matrix", shapes=[box([0.2], [0.6])])
    law = {"key": "phases.filler", "law": "uniform", "low": 2, "high": 4}
    result = dh.run(dh.Study({"matrix": 1.0, "filler": 3.0}, cell, scatter=[law], loads=dh.Load("q", flux=[1])))
    quantiles = [one for one in result.peak_quantiles if (one["phase"], one["measure"]) == ("filler", "gradient")]
    assert len(quantiles) == 3
    for one in quantiles:
        assert abs(one["value"] - 1 / (2 + 2 * one["exceeded_in"])) <= one["error"] < 0.25 * one["value"]
    (averages,) = (one for one in result.phase_averages if one["phase"] == "filler")
    assert abs(averages["mean"][0] - np.log(2) / 2) <= averages["mean_error"][0] < 0.01


def test_cracked_cells_count_as_unbounded_in_the_quantiles():
    material = composite([], dh.Defect(cracks=[dh.Slit([0.5, 0.3], [0.5, 0.7])]))
    study = study_of(material, eta=0.02, loads=ALONG_X, mesh=dh.Mesh(3, 1), monte_carlo={"N": 32, "samples": 2})
    by_share = {one["exceeded_in"]: one for one in dh.run(study).peak_quantiles if one["measure"] == "gradient"}
    assert [one["bounded"] for one in by_share.values()] == [True, False, False]
    assert 1 < by_share[0.1]["value"] < 1.2


def test_both_engines_give_the_same_peaks_on_a_realization():
    phases = {"matrix": {"E": 3.0, "nu": 0.35, "alpha": 6e-5}, "filler": {"E": 70.0, "nu": 0.2, "alpha": 5e-6}}
    material = bonded(
        [ball()],
        dh.Defect(shapes=[]),
        dh.Defect(shapes=[ball([0.45, 0.5], 0.2, "air")]),
        air=0,
        compliance=[0.01, 0.05],
        **phases,
    )
    samples = Samples(N=3, d=2, weights=(0.5, 0.5), eta=0.6, seed=1, count=1)
    load, mesh = MeanLoad((0.05, 0, 0, 0.01, 0, 0.02), True, -100), dh.Mesh(4, 2)

    def peaks_by(engine):
        (solved,) = engine.solved(samples.states(0)[None], samples.probabilities, 100)
        cells = [one.levels for one in solved.statistics(load, [()] * 3, search=False)]
        return np.concatenate([solved.peaks(load, [(0, 1)])[..., 1].ravel(), *map(np.ravel, cells)])

    expected, medium = peaks_by(engine_of(material, "fem", mesh)), medium_of(material, mesh)
    assert_close(peaks_by(engine_of(material, "lattice", mesh)), expected, 5e-5)
    reduced = CellBuilder(medium, 1e-5).cell()
    assert len(reduced.basis) > reduced.basis.shape[1]
    assert_close(peaks_by(LatticeEngine(lambda N, size: reduced, medium, 1e-5, 4e9)), expected, 1.5 * 1e-5**0.5)


@pytest.mark.parametrize("engine", ["voxel", "fem"])
def test_an_image_has_quantiles_by_volume_and_no_peak(tmp_path, engine):
    labels = np.zeros((8, 6), dtype=np.uint8)
    labels[:2] = 1
    np.save(tmp_path / "layers.npy", labels)
    path = tmp_path / "layers.toml"
    path.write_text(
        'physics = "elasticity"\n[phases]\n0 = {E = 1, nu = 0.3, alpha = 5e-5}\n1 = {E = 4, nu = 0.3, alpha = 1e-5}\n'
        f'[cell]\nimage = "layers.npy"\n[solver]\nengine = "{engine}"\n[[loads]]\nname = "cool"\ntemperature = -100\n'
    )
    summary = json_of("run", path, "-o", tmp_path / "layers.h5")
    stress = -100 * ((0.75 * 5e-5 + 0.25 * 4 * 1e-5) / 1.75 - 5e-5) / 0.7
    assert {(one["value"], one["bounded"]) for one in summary["peaks"]} == {(None, False)}
    assert "peak_quantiles" not in summary
    levels = [one["value"] for one in summary["volume_quantiles"] if one["measure"] == "von_mises"]
    assert levels == pytest.approx([stress] * 3 + [3 * stress] * 3, rel=1e-4)
    invoke("fields", path, "--load", "cool", "-o", tmp_path / "cool.vti")
    assert read_vtk(tmp_path / "cool.vti")[2]["von_mises_cool"].max() == pytest.approx(3 * stress, rel=1e-4)


def test_shards_merge_to_the_same_peaks(folder):
    shards = [folder / f"{i}.h5" for i in range(2)]
    for i, shard in enumerate(shards):
        invoke("run", folder / "study.toml", "--shard", f"{i}/2", "-o", shard)
    invoke("merge", *shards, "-o", folder / "merged.h5")
    whole, merged = (dh.load(folder / name) for name in ("whole.h5", "merged.h5"))
    for key in ("peaks", "interface_peaks", "peak_quantiles"):
        values = [[one["value"] for one in result.summary[key]] for result in (whole, merged)]
        assert values[0] == pytest.approx(values[1], rel=1e-5)


def test_a_load_can_be_added_to_a_finished_result(tmp_path):
    study = study_of(composite([ball()]), mesh=dh.Mesh(4, 2))
    assert dh.run(study, tmp_path / "result.h5").peaks == []
    loaded = dh.Study(**dict(study) | {"loads": ALONG_X})
    assert dh.run(loaded, tmp_path / "result.h5").peaks == dh.load(tmp_path / "result.h5").peaks != []


def test_the_table_the_report_and_the_terminal_show_the_peaks(folder):
    result = dh.load(folder / "whole.h5")
    peak = next(one for one in result.peaks if one["defect"])
    rows = {tuple(row.values())[:-1]: row["value"] for row in csv.DictReader(io.StringIO(result.to_csv()))}
    assert float(rows["peaks.value", "$missing$", *[""] * 5, NAME, "matrix", "gradient", ""]) == peak["value"]
    assert set(result.to_dataframe()["exceeded_in"].dropna()) == {0.1, 0.01, 0.001}
    row = next(line for line in str(result).splitlines() if line.split()[:2] == ["matrix", "gradient"])
    assert float(row.split()[-1]) == pytest.approx(peak["concentration"], abs=0.05)
    assert max(map(len, str(result).splitlines())) <= 80
    result.report(folder / "report.html")
    page = (folder / "report.html").read_text()
    assert "How often a level is exceeded" in page
    assert "<pull>" not in page


def test_the_file_of_a_load_reaches_the_peak_and_has_the_mean_flux(folder):
    peak = next(one for one in dh.load(folder / "whole.h5").peaks if one["measure"] == "flux")
    invoke("fields", folder / "whole.h5", "--load", NAME, "-o", folder / "load.vtu", "-o", folder / "load.svg")
    _, points, arrays = read_vtk(folder / "load.vtu")
    gradient, flux = (np.linalg.norm(arrays[f"{name}_{NAME}"], axis=1) for name in ("gradient", "flux"))
    in_matrix = np.isclose(gradient, flux)
    assert flux[in_matrix].max() == pytest.approx(peak["value"], rel=2e-3)
    assert np.linalg.norm(points[in_matrix][flux[in_matrix].argmax(), :2] - 0.5) == pytest.approx(0.35, abs=0.01)
    assert f"peak {flux[in_matrix].max():.4g}" in (folder / "load.svg").read_text()


def test_a_sweep_charts_its_peaks():
    study = study_of(composite([ball()]), loads=ALONG_X, mesh=dh.Mesh(4, 2))
    runs = dh.sweep(study, {"phases.filler": [40, 120]})
    drawn = runs.plot("peaks").axes[0].lines[0].get_xydata()
    np.testing.assert_allclose(drawn, [[40, runs[0].peaks[0]["value"]], [120, runs[1].peaks[0]["value"]]])
    assert "Peaks under the load 'x'" in str(runs)
