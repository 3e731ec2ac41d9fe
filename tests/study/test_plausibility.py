"""Likely mistakes earn a warning, and real materials earn none."""

import numpy as np
import pytest
from materials import ball, box, composite
from solids import solid

import defect_homog as dh
from defect_homog.study.plausibility import likely_mistakes
from defect_homog.study.reading import BUILT_IN

CARBON = {"E1": 230, "E2": 15, "G12": 15, "G23": 7, "nu12": 0.2}
WOOD = {"E1": 0.9, "E2": 0.5, "E3": 12, "G12": 0.04, "G13": 0.7, "G23": 0.6, "nu12": 0.4, "nu13": 0.03, "nu23": 0.02}


def isotropic(E, nu=0.3, **more):
    return {"E": E, "nu": nu, **more}


def pair(matrix, filler, **more):
    return solid([ball()], matrix=matrix, filler=filler, **more)


@pytest.mark.parametrize(
    ("material", "message"),
    [
        (pair(isotropic(3.5), isotropic(72e9)), "7.2e+10 in 'filler' and 3.5 in 'matrix'"),
        (pair(isotropic(3500), isotropic(72)), None),  # a polymer beside a foam, in MPa
        (pair(isotropic(3.5), isotropic(72_000), physics="plane stress"), "one unit"),
        (pair(isotropic(3.5e9), isotropic(72_000)), "one unit"),
        (pair(isotropic(2, 0.4999), isotropic(210e9)), "one unit"),
        (pair(isotropic(3.5, alpha=60), isotropic(72, alpha=5e-6)), "factor of 1e-6"),
        (pair(isotropic(3.5, alpha=60e-6), CARBON | {"alpha": [-0.5, 10e-6], "angle": 0}), "factor of 1e-6"),
        (pair(isotropic(3.5), CARBON), "phases.filler: is anisotropic"),
        (pair(isotropic(3.5, alpha=1), isotropic(72, alpha=[1, 9])), "phases.filler: is anisotropic"),
        (composite([ball()], dh.Defect()), "changes nothing"),
        (composite([ball()], [], [ball()]), "defects[1]: is the same"),
        (composite([ball()], dh.Defect(replace={"filler": "Filler"})), "changes nothing"),
        (composite([ball([0, 0])], []), "crosses the cell's boundary"),
        (composite([ball([0.5, 1]), ball(radius=0.1)], dh.Defect(replace={"filler": "matrix"})), "cell.shapes[0]"),
        (composite([ball([0.6, 0.4], 0.4)], [], lattice=[[1, 0], [0.5, 0.87]]), "crosses the cell's boundary"),
        (composite([ball()], matrix=0.013, filler=401), None),  # aerogel and copper
        (composite([ball()], matrix=2e-13, filler=6e4), None),  # epoxy and carbon, in S/m
        (pair(isotropic(1.5, 0.48), isotropic(210_000)), None),  # rubber and steel, in MPa, GPa and Pa
        (pair(isotropic(0.0015, 0.4999), isotropic(210)), None),
        (pair(isotropic(1.5e6, 0.45), isotropic(210e9), physics="plane stress"), None),
        (pair(isotropic(0.002, 0.2), isotropic(120)), None),  # aerogel and copper
        (pair(isotropic(2.5, 0.4), isotropic(1100)), None),  # a polymer and diamond
        (pair({"K": 30, "G": 20}, {"K": 2.5, "G": 2.5e-6}), None),  # rock and brine
        (pair(isotropic(3.5), isotropic(3.5e6)), None),  # a rigid body, as the manual advises
        (pair(isotropic(3.5), isotropic(1e-9)), None),
        (pair(isotropic(3.5, alpha=200e-6), CARBON | {"alpha": [-1e-8, 10e-6], "axes": [0, 0, 1]}), None),
        (pair(isotropic(3.5, alpha=200), isotropic(90, alpha=0.007)), None),  # glass ceramic, in 1e-6 / K
        (pair(isotropic(3.5), CARBON | {"angle": 0}), None),
        (pair(isotropic(3.5), CARBON, physics="plane stress"), None),
        (pair(isotropic(3.5), np.diag([230, 15, 15, 7, 15, 15])), "phases.filler: is anisotropic"),
        (pair(isotropic(3.5), np.diag([230, 15, 15, 7, 15, 15]) + 1), None),
        (pair(isotropic(3.5), WOOD), None),  # its grain is along z already
        (composite([ball(radius=0.5)], []), None),
        (composite([box([0.2, -0.1], [0.6, 1.1])], []), None),
        (composite([ball([0, 0]), ball(radius=0.2)], [ball([0, 0])]), None),
        *((dh.read_study(name), None) for name in BUILT_IN),
    ],
)
def test_only_a_likely_mistake_earns_a_warning(material, message):
    assert [message in warning for warning in likely_mistakes(material)] == ([True] if message else [])


def test_the_study_still_runs_and_its_result_keeps_the_warning_once():
    study = dh.Study(**dict(composite([box([0], [0.5])], dh.Defect(), dimension=1)), expansion={"N": 2})
    for _ in range(2):
        result = dh.run(study, "same.h5")
    assert not result.expansions[0].A1.any()
    assert sum("changes nothing" in warning for warning in dh.load("same.h5").warnings) == 1
