"""Start MPI, make sure that the launcher is its own, and keep the ranks in step when one of them fails."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from defect_homog.errors import InputError
from defect_homog.machine import Memory, memory_at_hand
from defect_homog.study.allocation import Resources

if TYPE_CHECKING:
    from mpi4py import MPI

#: Where launchers announce how many processes they started, most specific first. SLURM_NTASKS is not
#: among them: a batch script has it even when it starts a single process.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "PALS_LOCAL_SIZE", "SLURM_STEP_NUM_TASKS")


def world() -> "MPI.Intracomm":
    """COMM_WORLD, unless a foreign launcher has started this process as one of several lone copies."""
    name = next((name for name in _SIZES if os.environ.get(name, "").isdigit()), None)
    launched = int(os.environ[name]) if name and not os.environ.get("DEFECT_HOMOG_ALLOW_COPIES") else 1
    if name == "OMPI_COMM_WORLD_SIZE" and "mpi4py.MPI" not in sys.modules and _bundled_launcher():
        # MPICH aborts when it meets Open MPI's PMIx server, before we could explain. Start it alone instead.
        for variable in [variable for variable in os.environ if variable.startswith("PMIX_")]:
            del os.environ[variable]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")  # explained below
        from mpi4py import MPI

    if launched > 1 and MPI.COMM_WORLD.size == 1:
        vendor = MPI.get_vendor()[0]
        raise InputError(
            f"the launcher started {launched} processes ({name}), but {vendor} sees each as a separate one-rank "
            f"run; start them with {_bundled_launcher() or f'the mpirun of {vendor}'}, or under Slurm with "
            "srun --mpi=pmi2. If separate copies are what you want, set DEFECT_HOMOG_ALLOW_COPIES=1"
        )
    return MPI.COMM_WORLD


def _bundled_launcher() -> Path | None:
    folder = Path(sys.prefix, "bin")
    return folder / "mpirun" if (folder / "mpiexec.hydra").exists() else None


def wait_for_all(comm: "MPI.Comm", meanwhile: Callable[[], object] = lambda: None) -> None:
    """A barrier that sleeps, so that it leaves the core to others and lets signal handlers run."""
    request, pause = comm.Ibarrier(), 1e-4
    while not request.Test():
        meanwhile()
        time.sleep(pause)
        pause = min(2 * pause, 0.01)


def on_root[T](comm: "MPI.Comm", work: Callable[[], T]) -> T:
    """Do the work on rank 0, and give every rank its value or its exception."""
    if comm.size == 1:
        return work()
    outcome: T | Exception | None = None
    if comm.rank == 0:
        try:
            outcome = work()
        except Exception as error:
            outcome = error
    wait_for_all(comm)
    shared = comm.bcast(outcome)
    if isinstance(shared, Exception):
        raise outcome if isinstance(outcome, Exception) else shared
    return shared


def resources_of(comm: "MPI.Comm") -> Resources:
    """Those of the poorest rank, so that all ranks decide alike."""
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    memory = memory_at_hand()
    sizes, nodes, processes = zip(*comm.allgather((node.size, memory.node, memory.process)), strict=True)
    node.Free()
    return Resources(comm.size, max(sizes), Memory(min(nodes), min(processes)))
