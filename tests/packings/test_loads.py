"""The peaks and the averages of the field in a random packing."""

import numpy as np
import pytest
from in_process import invoke
from materials import assert_close
from packed import DISCS, GLASS_PLY, with_packing

import defect_homog as dh

ALONG_X = {"loads": [{"name": "x", "gradient": [1, 0]}]}


def levels(result, **wanted):
    return [one for one in result.peak_quantiles if wanted.items() <= one.items()]


def test_particles_far_apart_have_the_peaks_of_a_single_one():
    """In and beside a disc that conducts k times better, the gradient is 2 / (k + 1) and 2 k / (k + 1)."""
    result = dh.run(with_packing(DISCS | ALONG_X | {"mesh": {"degree": 4}}, fraction=0.002, gap=8, count=5, samples=3))
    for phase, exact in (("fibre", 2 / 11), ("resin", 20 / 11)):
        (level,) = levels(result, phase=phase, measure="gradient", exceeded_in=0.1)
        assert level["value"] == pytest.approx(exact, rel=0.015)
        assert abs(level["value"] - exact) < level["error"]
    assert result.peaks == []
    assert any("rest on 15 particles" in one and "packing.samples" in one for one in result.warnings)


def test_the_phase_averages_add_up_to_the_load_and_debonded_fibres_raise_the_peaks():
    debonded = {"interfaces": [{"between": ["fibre", "resin"], "compliance": np.inf}]}
    load = {"name": "pull", "stress": [1, 0, 0, 0, 0, 0], "temperature": -50}
    study = GLASS_PLY | {"eta": [0, 0.25], "defects": [debonded], "loads": [load], "mesh": {"degree": 2}}
    result = dh.run(with_packing(study, fraction=0.4, gap=0.1, count=8, samples=2), "ply.h5")
    for eta in (0, 0.25):
        resin, fibre = (one["mean"] for one in result.phase_averages if one["eta"] == eta)
        assert_close(0.6 * np.array(resin) + 0.4 * np.array(fibre), load["stress"], 3e-3)
    sound, damaged = levels(result, phase="resin", measure="max_principal", exceeded_in=0.1)
    assert damaged["value"] > 3 > sound["value"]  # a debonded fibre acts as Kirsch's hole
    assert "exceeded in a share of the particles" in " ".join(invoke("show", "ply.h5").stdout.split())
    assert "peak_quantiles" in result.to_csv()
    assert result.plot("exceedance").axes
    invoke("fields", "ply.h5", "--load", "pull", "--sample", 1, "--eta", 0.25, "-o", "pull.vtu")


def test_loads_leave_the_tensor_as_it_is():
    study = with_packing(DISCS, count=6, samples=2) | {"mesh": {"degree": 2}}
    assert_close(dh.run(study | ALONG_X).predict(0), dh.run(study).predict(0), 1e-12)
