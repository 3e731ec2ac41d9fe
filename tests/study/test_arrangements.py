import numpy as np
import pytest
from materials import COARSE, assert_close, ball, composite, engine_of, study_of

import defect_homog as dh

TWO_KINDS = composite([ball()], dh.Defect(name="gone", shapes=[]), dh.Defect(name="thin", shapes=[ball(radius=0.2)]))


def test_each_site_may_name_its_kind():
    states = np.array([[[1, 0], [0, 2]]])
    (expected,) = engine_of(TWO_KINDS, "fem").tensors(states, None)
    assert_close(dh.homogenize(TWO_KINDS, 2, {(0, 0): 1, (1, 1): 2}, mesh=COARSE), expected, 1e-9)
    tables = [{"N": 2, "defects": [[0, 0], [1, 1]], "kinds": kinds} for kinds in (["gone", "Thin"], [1, 1])]
    named, alike = dh.run(study_of(TWO_KINDS, mesh=COARSE, supercells=tables)).supercells
    assert_close(named, expected, 1e-9)
    assert alike[0, 0] < 0.98 * named[0, 0]


@pytest.mark.parametrize("kind", [3, -1, "thick"])
def test_an_unknown_kind_is_refused(kind):
    with pytest.raises(dh.InputError, match="there is no defect kind"):
        dh.homogenize(TWO_KINDS, 2, {(0, 0): kind})


def test_a_material_runs_as_a_study_of_its_periodic_tensor():
    assert_close(dh.run(TWO_KINDS).periodic, dh.homogenize(TWO_KINDS), 1e-9)
    with pytest.raises(dh.InputError, match="should be a Study"):
        dh.run(7)
