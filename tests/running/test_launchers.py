"""The environments here are those that Slurm 22.05 and MPICH 5's mpirun really give, and that OpenPBS's source sets."""

import json
import os

import pytest
from commands import TWO_NODES, command, python, sets

from defect_homog.base import launchers
from defect_homog.base.machine import THREAD_VARIABLES, threads_per_rank
from defect_homog.study.allocation import UNKNOWNS_PER_RANK

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_TASK_PID": "1"}
SHELL = STEP | {"SLURM_PTY_PORT": "35253"}
PMIX = {"PMIX_NAMESPACE": "slurm.pmix.1.0", "PMIX_RANK": "0"}
PMI = {"PMI_SIZE": "4", "PMI_RANK": "0", "PMI_FD": "10"}
PBS = {"PBS_JOBID": "7.server", "NCPUS": "32", "OMP_NUM_THREADS": "32"}


@pytest.mark.parametrize(
    ("found", "terminal", "size", "forgotten"),
    [
        pytest.param(SHELL, True, None, {}, id="typed in a shell"),
        pytest.param(SHELL | PMI, True, None, PMI, id="typed in a shell, pmi2"),
        pytest.param(SHELL | PMIX, True, None, PMIX, id="typed in a shell, pmix"),
        pytest.param(SHELL | PMI | {"SLURM_TASK_PID": "self"}, True, 4, {}, id="started by srun --pty"),
        pytest.param(SHELL | PMI, False, 4, {}, id="started by srun from such a shell"),
        pytest.param(SHELL | PMI | PMIX | {"MPI_LOCALNRANKS": "4"}, True, 4, PMIX, id="mpirun from such a shell"),
        pytest.param(STEP | PMI, False, 4, {}, id="srun --mpi=pmi2"),
    ],
)
def test_who_belongs_together(monkeypatch, found, terminal, size, forgotten):
    found = {name: str(os.getpid()) if value == "self" else value for name, value in found.items()}
    monkeypatch.setattr(os, "environ", dict(found))
    monkeypatch.setattr(launchers, "_has_terminal", lambda: terminal)
    assert (launchers.announced_size() or [None, None])[1] == size
    launchers.forget_misleading_variables()
    assert found.keys() - os.environ.keys() == forgotten.keys()


def test_mpirun_starts_where_slurm_offers_pmix():
    script = "from defect_homog.running.world import world; print(world().size)"
    assert python("-c", script, ranks=2, env=PMIX).stdout.count("2") == 2


@pytest.mark.parametrize("found", [{"OMPI_COMM_WORLD_SIZE": "4"}, STEP | PMIX], ids=["Open MPI", "srun --mpi=pmix"])
def test_a_foreign_launcher_is_refused_with_the_cure(small, found):
    done = command("run", small, env=found, status=2)
    assert "separate one-rank" in done.stderr
    assert "mpirun" in done.stderr
    assert not small.with_suffix(".h5").exists()


def test_a_lone_process_in_a_batch_script_is_no_foreign_launch(monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_NTASKS": "4", "SLURM_PROCID": "0"})
    assert launchers.announced_size() is None


@pytest.mark.parametrize(
    ("found", "threads"),
    [
        ({}, 1),
        (PBS, 1),
        (PBS | {"OMP_NUM_THREADS": "4"}, 4),
        (PBS | {"OPENBLAS_NUM_THREADS": "2"}, 2),
        ({"MKL_NUM_THREADS": "3"}, 3),
        ({"OMP_NUM_THREADS": "4,2"}, 4),
        ({"OMP_NUM_THREADS": "", "MKL_NUM_THREADS": "0"}, 1),
    ],
)
def test_threads_are_one_unless_the_user_chose(monkeypatch, found, threads):
    monkeypatch.setattr(os, "environ", found)
    assert threads_per_rank() == threads


def test_the_limit_reaches_libraries_that_load_later(monkeypatch):
    script = """
import os, numpy, threadpoolctl
from defect_homog.base.machine import limited_threads
with limited_threads():
    import scipy.linalg
    print(*(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))
print("OPENBLAS_NUM_THREADS" in os.environ)
"""
    for name in THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    *threads, left_set = python("-c", script, env=PBS | {"MKL_NUM_THREADS": "1"}).stdout.split()
    assert set(threads) == {"1"}
    assert left_set == "False"


SPREAD = PMI | {"MPI_LOCALNRANKS": "3"}
TCP = "libfabric, with FI_PROVIDER=tcp"


@pytest.mark.parametrize(
    ("found", "has_rdma", "transport"),
    [
        ({}, False, None),
        (PMI | {"MPI_LOCALNRANKS": "4"}, False, None),
        (SPREAD, False, TCP),
        (SPREAD, True, "libfabric, with FI_PROVIDER=^sockets"),
        (PMI | {"SLURM_STEP_NUM_NODES": "2"}, False, TCP),
        (PMI | {"MPI_LOCALNRANKS": "4", "MPIR_CVAR_NUM_CLIQUES": "2"}, False, TCP),
        (SPREAD | {"MPIR_CVAR_CH4_NETMOD": "ucx"}, False, "UCX"),
        (SPREAD | {"MPIR_PARAM_CH4_NETMOD": "ucx"}, False, "UCX"),
        (SPREAD | {"MPICH_CH4_NETMOD": "UCX"}, False, "UCX"),
        (SPREAD | {"MPICH_CH4_NETMOD": "ofi", "FI_PROVIDER": "cxi"}, False, "libfabric, with FI_PROVIDER=cxi"),
        (SPREAD | {"MPICH_CH4_NETMOD": "ofi"}, False, TCP),
        (SPREAD | {"FI_PROVIDER": "mlx"}, True, "UCX"),
        (SPREAD | {"FI_PROVIDER": "verbs"}, False, "UCX"),
        (SPREAD | {"FI_PROVIDER": "verbs;ofi_rxm"}, True, "libfabric, with FI_PROVIDER=verbs;ofi_rxm"),
    ],
)
def test_several_nodes_use_libfabric_unless_the_site_chose_otherwise(monkeypatch, found, has_rdma, transport):
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", environment := dict(found))
        patch.setattr(launchers, "_has_rdma_device", lambda: has_rdma)
        launchers.choose_network()
        assert launchers.transport() == transport
    assert environment.items() >= found.items()


def test_a_provider_that_is_not_bundled_leaves_ucx_with_no_solve_split_over_nodes(small):
    """Without that precaution, the one large solve here would be split, since the second rank has nothing to do."""
    changes = sets(solver__engine="fem", supercells="[{N=40}]")
    done = command("check", small, *changes, "--json", ranks=2, env=TWO_NODES | {"FI_PROVIDER": "mlx"})
    assert "nodes communicate through UCX" in done.stderr
    largest = json.loads(done.stdout)["series"][-1]
    assert largest["unknowns"] > 2 * UNKNOWNS_PER_RANK
    assert largest["ranks_per_solve"] == 1
