import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests start more ranks than there are cores, so a waiting rank should sleep.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
os.environ["COLUMNS"] = "80"  # tables use the terminal's width

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("commands", "materials")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small(tmp_path):
    """A study file that asks for a little of everything."""
    from commands import SMALL

    path = tmp_path / "small.toml"
    path.write_text(SMALL)
    return path
