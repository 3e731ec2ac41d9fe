import grp
import os

import pytest
from commands import command

from defect_homog.base.code_cache import code_folder, process_folder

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


def test_a_missing_compiler_is_named(cache):
    done = command("run", "rod", "--set", "solver.engine=fem", env={"CC": "no-such-compiler"}, status=1)
    assert "needs a C compiler" in done.stderr
    assert "contrast" not in done.stderr
