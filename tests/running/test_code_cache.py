import grp
import os
import random
import shutil

from mpi4py import MPI  # the wheels find libmpi only if mpi4py loads it before DOLFINx

# isort: split
import dolfinx
import numpy as np
import pytest
import ufl

import defect_homog as dh
from defect_homog.base.code_cache import code_folder, process_folder, processor_features
from defect_homog.engines.fem.solver.compilation import compile_form
from defect_homog.engines.voxel import kernels

STRANGER = 54321


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "host/cache"))
    return tmp_path / "host/cache/defect-homog/code"


def test_the_folder_is_closed_to_others_whatever_the_umask(cache):
    before = os.umask(0)
    try:
        assert code_folder() == code_folder() == cache
    finally:
        os.umask(before)
    assert cache.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("level", range(4))
def test_a_folder_that_all_can_write_spoils_everything_below_it(cache, level):
    code_folder()
    [cache, *cache.parents][level].chmod(0o777)
    assert code_folder() == process_folder()
    assert process_folder().stat().st_mode & 0o777 == 0o700


def test_a_sticky_parent_is_safe(cache):
    code_folder()
    cache.parents[2].chmod(0o1777)
    assert code_folder() == cache


def test_folders_of_another_user_are_not_trusted(cache, monkeypatch):
    code_folder()
    if os.geteuid() == 0:  # root's own folders are trusted by all
        os.chown(cache, STRANGER, -1)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: STRANGER)
    assert code_folder() == process_folder()


def test_a_shared_group_is_not_trusted(cache, monkeypatch):
    code_folder()
    cache.parent.chmod(0o775)
    monkeypatch.setattr(grp, "getgrgid", lambda number: grp.struct_group(("laboratory", "x", number, [])))
    assert code_folder() == process_folder()


def test_a_link_is_judged_by_where_it_leads(cache, tmp_path):
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(0o777)
    (tmp_path / "host").symlink_to(tmp_path / "open")
    assert code_folder() == process_folder()


def test_a_folder_that_others_can_enter_is_trusted_only_if_they_can_change_nothing_in_it(cache):
    (code_folder() / "library.so").touch(0o644)
    cache.chmod(0o555)
    assert code_folder() == cache
    (cache / "library.so").chmod(0o666)
    assert code_folder() == process_folder()


def unseen_form():
    """One that no cache holds, with its value. It is the integral of a random constant over the unit interval."""
    mesh, value = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1), random.SystemRandom().random()
    return value * ufl.dx(domain=mesh), value


def make_read_only(cache, monkeypatch):
    """Root may write whatever the mode, so the answer that other users get is simulated too."""
    cache.chmod(0o500)
    monkeypatch.setattr(os, "access", lambda path, mode, **_: not mode & os.W_OK)


def test_forms_outlive_a_stale_cc_and_a_read_only_cache_needs_no_compiler(cache, tmp_path, monkeypatch):
    form, value = unseen_form()
    monkeypatch.setenv("CC", "/no/such/compiler")
    assert dolfinx.fem.assemble_scalar(compile_form(form)) == pytest.approx(value)
    assert os.environ["CC"] == "/no/such/compiler"
    shutil.rmtree(process_folder() / "compiling")
    make_read_only(cache, monkeypatch)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert dolfinx.fem.assemble_scalar(compile_form(form)) == pytest.approx(value)
    with pytest.raises(dh.ComputationError, match="needs a C compiler") as caught:
        dh.run(dh.read_study("rod", {"solver.engine": "fem"}))
    assert "contrast" not in str(caught.value)


def test_cached_kernels_serve_any_processor_that_has_their_instructions_and_no_other(cache, tmp_path, monkeypatch):
    def load_with(features):
        monkeypatch.setattr(kernels, "processor_features", lambda: features)
        return kernels.kernels.__wrapped__(np.float64)

    common = processor_features() & {"sse2", "avx"}
    monkeypatch.setenv("CC", "/no/such/compiler")
    load_with(common)
    make_read_only(cache, monkeypatch)
    monkeypatch.setenv("PATH", str(tmp_path))
    numbers = np.arange(4.0)
    for features in (common | {"hypervisor"}, processor_features()):
        assert load_with(features).dot(4, numbers, numbers) == 14
    if "avx" in common:
        with pytest.raises(dh.ComputationError, match="C compiler"):
            load_with({"sse2"})
