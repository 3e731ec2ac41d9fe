"""The mesh error of a large image comes from the residual on halved voxels. Solves on those voxels check it."""

import numpy as np
import pytest
from commands import summary_of
from materials import assert_close
from scipy import ndimage

import defect_homog as dh
from defect_homog.engines.voxel import residual_estimate
from defect_homog.estimates.stored import periodic_tensor
from defect_homog.methods.task_sets import ExpansionPoint
from defect_homog.presentation.result import data_of
from defect_homog.running import auxiliary

SOLID, STIFF = {"E": 1, "nu": 0.3, "alpha": 1}, {"E": 50, "nu": 0.2, "alpha": 0.2}


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch):
    monkeypatch.setattr(auxiliary, "_HALVED_VOXELS", (0.0, 0.0))


def blobs(shape):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5, mode="wrap")
    return (noise < np.quantile(noise, 0.3)).astype(np.uint8)


def scan(image, phases, **cell):
    np.save("scan.npy", image)
    physics = "elasticity" if phases[0] == SOLID else "conduction"
    return {"physics": physics, "phases": dict(enumerate(phases)), "cell": {"image": "scan.npy", **cell}}


def drop(study):
    data = data_of(dh.run(study))
    return periodic_tensor(data) - periodic_tensor(data, ExpansionPoint("residual"))


@pytest.mark.parametrize("shape", [(24, 18), (8, 12, 10)])
@pytest.mark.parametrize("phases", [(1, 1000), (1, 0), (SOLID, STIFF), (SOLID, 0)], ids=str)
def test_the_estimate_is_near_the_change_that_halved_voxels_make(shape, phases):
    study = scan(blobs(shape), phases)
    coarse, fine = (
        periodic_tensor(data_of(dh.run(study | {"mesh": {"resolution": n * max(shape), "estimate_error": False}})))
        for n in (1, 2)
    )
    assert np.diag(drop(study)) == pytest.approx(np.diag(coarse - fine), rel=0.4)


def test_the_error_covers_the_exact_value_of_square_fibres():
    fibre = np.zeros((8, 8, 8), np.uint8)
    fibre[:, 2:6, 2:6] = 1
    result = dh.run(scan(fibre, (1, 10)))
    true_error = result.periodic[0, 0] - (31 / 13) ** 0.5  # Obnosov
    assert true_error < result.error() < 3 * true_error


@pytest.mark.parametrize(
    ("phases", "spacing"), [((1, 10), [1, 1, 8]), ((1, 10), [8, 8, 1]), (([1, 1, 100], [10, 10, 1000]), [1, 1, 1])]
)
def test_the_error_holds_for_elongated_voxels_and_moduli(phases, spacing):
    study = scan(blobs((8, 8, 8)), phases, spacing=spacing)
    result, finer = dh.run(study), dh.run(study | {"mesh": {"resolution": 48, "estimate_error": False}})
    assert 1.5 * np.abs(result.periodic - finer.periodic).max() < result.error()


@pytest.mark.parametrize("phases", [(1, 20), (SOLID, STIFF)], ids=str)
def test_a_mirrored_window_has_the_estimate_of_its_reflections(phases):
    window = blobs((5, 9, 4))
    mirrored = drop(scan(window, phases, edges="mirror"))
    reflected = np.pad(window, [(0, n) for n in window.shape], mode="symmetric")
    assert_close(mirrored, drop(scan(reflected, phases)), 5e-3)


def test_the_estimate_does_not_depend_on_how_the_planes_are_divided(monkeypatch):
    study = scan(blobs((6, 7, 13)), (SOLID, STIFF))
    whole = drop(study)
    monkeypatch.setattr(residual_estimate, "BATCH", 1)
    assert_close(drop(study), whole, 1e-5)


def test_a_scan_has_its_error_by_default_on_any_number_of_ranks(tmp_path):
    np.save("scan.npy", blobs((64, 64, 64)))
    (tmp_path / "scan.toml").write_text('phases = { 0 = 1, 1 = 10 }\ncell.image = "scan.npy"')
    alone = dh.run("scan.toml", "alone.h5")
    assert set(data_of(dh.load("alone.h5")).level_meshes) == {"residual"}
    assert summary_of("run", "scan.toml", ranks=2)["periodic_error"] == pytest.approx(alone.error(), rel=1e-3)
