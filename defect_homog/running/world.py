"""Start MPI, check that the launcher matches it, and provide collective calls that pass errors to all ranks."""

import functools
import logging
import pickle
import sys
import time
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from defect_homog.base.errors import InputError
from defect_homog.base.launchers import (
    announced_size,
    bundled_launcher,
    can_split_factorization_over_nodes,
    choose_network,
    forget_misleading_variables,
    transport,
)
from defect_homog.base.machine import Memory, memory_at_hand
from defect_homog.study.allocation import Node, Resources

if TYPE_CHECKING:
    from mpi4py import MPI

log = logging.getLogger(__name__)


def world() -> "MPI.Intracomm":
    """COMM_WORLD, or an InputError if another MPI's launcher has started several separate one-rank copies."""
    name, launched = announced_size() or ("", 1)
    if "mpi4py.MPI" not in sys.modules:
        forget_misleading_variables()
        choose_network()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")  # explained below
        from mpi4py import MPI

    if launched > 1 and MPI.COMM_WORLD.size == 1:
        vendor = MPI.get_vendor()[0]
        raise InputError(
            f"the launcher started {launched} processes ({name}), but {vendor} sees each as a separate one-rank "
            f"run; start them with {bundled_launcher() or f'the mpirun of {vendor}'}, or under Slurm with "
            "srun --mpi=pmi2. If separate copies are what you want, set DEFECT_HOMOG_ALLOW_COPIES=1"
        )
    if MPI.COMM_WORLD.rank == 0 and MPI.COMM_WORLD.size > 1:
        _report_transport()
    return MPI.COMM_WORLD


@functools.cache  # once in a process
def _report_transport() -> None:
    if name := transport():
        log.info("nodes communicate through %s", name)
    if not can_split_factorization_over_nodes():
        log.warning(
            "with this MPICH's UCX, a fem solve that is split over nodes may hang, so one is split only if its memory, "
            "its fields or solver.ranks_per_solve require that; to avoid UCX, unset FI_PROVIDER and set "
            "MPIR_CVAR_CH4_NETMOD=ofi"
        )


def wait_until(done: Callable[[], bool]) -> None:
    """Wait by polling and sleeping. Unlike a blocking MPI call, this frees the core and lets signal handlers run."""
    pause = 1e-4
    while not done():
        time.sleep(pause)
        pause = min(1.25 * pause, 0.01)


def wait_for_all(comm: "MPI.Comm") -> None:
    wait_until(comm.Ibarrier().Test)


def broadcast[T](comm: "MPI.Comm", value: T) -> T:
    """Rank 0's value, of any size. If it is an exception, or cannot be sent, every rank raises."""
    shared: Any = value
    if comm.size > 1:
        wait_for_all(comm)
        try:
            received = _large_messages(comm).bcast(picklable(value) if isinstance(value, Exception) else value)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            if comm.rank > 0:
                raise
            _large_messages(comm).bcast(picklable(error))  # the others are still waiting
            raise
        shared = value if comm.rank == 0 else received
    if isinstance(shared, Exception):
        raise shared
    return shared


def gather[T](comm: "MPI.Comm", value: T) -> list[T]:
    """Every rank's value, of any size, on rank 0. The others get an empty list."""
    return [value] if comm.size == 1 else _large_messages(comm).gather(value) or []


def _large_messages(comm: "MPI.Comm") -> "MPI.Comm":
    """The communicator, wrapped to send arrays in blocks, since before MPI 4 a message's count is limited to 2^31."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm)


def picklable(error: Exception) -> Exception:
    """The error, or failing that its text, in a form that another rank can receive."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(repr(error))


def on_root[T](comm: "MPI.Comm", work: Callable[[], T]) -> T:
    """Do the work on rank 0, and give every rank its value or its exception."""
    outcome: Any = None
    if comm.rank == 0:
        try:
            outcome = work()
        except Exception as error:
            outcome = error
    return broadcast(comm, outcome)


def ranks_by_node(comm: "MPI.Comm") -> list[list[int]]:
    """Collective. For each node, the list of its ranks. The node of rank 0 comes first."""
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED, key=comm.rank)
    first = node.bcast(comm.rank)
    node.Free()
    members: dict[int, list[int]] = {}
    for rank, name in enumerate(comm.allgather(first)):
        members.setdefault(name, []).append(rank)
    return list(members.values())


def resources_of(comm: "MPI.Comm") -> Resources:
    """Collective. The ranks and the free memory of every node."""
    nodes = ranks_by_node(comm)
    memories = comm.allgather(memory_at_hand(next(len(ranks) for ranks in nodes if comm.rank in ranks)))
    sizes = tuple(Node(len(ranks), Memory.least(memories[rank] for rank in ranks)) for ranks in nodes)
    return Resources(sizes, fem_across_nodes=can_split_factorization_over_nodes())
