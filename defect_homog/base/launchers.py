"""What the environment says about the MPI launcher and the network. All of it is known before MPI starts."""

import os
import re
import sys
from importlib import metadata
from pathlib import Path

#: Where launchers announce how many processes they started, most specific first. SLURM_NTASKS is not
#: among them: a batch script has it even when it starts a single process.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "PALS_LOCAL_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
#: MPICH's mpirun sets this, and Slurm does not.
_HYDRA = "MPI_LOCALNRANKS"
#: MPICH reads its network module from these, and the first that is set wins.
_NETMOD = ("MPIR_CVAR_CH4_NETMOD", "MPIR_PARAM_CH4_NETMOD", "MPICH_CH4_NETMOD")
#: The providers of the MPICH wheel's libfabric: those that work on any network, and those that need an RDMA device.
_IP_PROVIDERS, _RDMA_PROVIDERS = {"tcp", "sockets"}, {"verbs", "efa", "psm2"}


def announced_size() -> tuple[str, int] | None:
    """The variable in which a launcher says how many processes belong together, and that number."""
    if _copies_are_wanted() or _typed_in_a_slurm_shell():
        return None
    return next(((name, int(os.environ[name])) for name in _SIZES if os.environ.get(name, "").isdecimal()), None)


def is_first_rank() -> bool:
    names = (*_RANKS, "SLURM_PROCID") if "SLURM_STEP_NUM_TASKS" in os.environ else _RANKS
    return _copies_are_wanted() or next((os.environ[name] for name in names if name in os.environ), "0") == "0"


def bundled_launcher() -> Path | None:
    folder = Path(sys.prefix, "bin")
    return folder / "mpirun" if (folder / "mpiexec.hydra").exists() else None


def forget_misleading_variables() -> None:
    """Remove the variables of other launchers, on which MPI would abort or hang. Call it before MPI starts."""
    prefixes: tuple[str, ...] = ()
    if _typed_in_a_slurm_shell():
        prefixes = ("PMI_", "PMIX_")  # MPI would wait for the other tasks, whose shells have long exited
    elif _HYDRA in os.environ or bundled_launcher():
        # This MPICH aborts at the sight of a PMIx server. Its own mpirun leaves one in view where that is Slurm's
        # MpiDefault. Under any other launcher it now starts alone, and `world` can explain.
        prefixes = ("PMIX_",)
    for name in [name for name in os.environ if name.startswith(prefixes)]:
        del os.environ[name]


def choose_network() -> None:
    """Before MPI starts, make the MPICH wheel use libfabric between nodes, unless the site has chosen otherwise.

    In MPICH 5.0's default network module, UCX, a receive from MPI_ANY_SOURCE never completes if its message arrived
    first. MUMPS posts such receives, so a `fem` solve that is split over nodes would hang.
    """
    if not (_spans_nodes() and _has_mpich_wheel()) or _netmod() not in ("", "ofi"):
        return
    has_rdma = _has_rdma_device()
    providers = os.environ.get("FI_PROVIDER") or ("^sockets" if has_rdma else "tcp")  # sockets is deprecated
    available = _IP_PROVIDERS | (_RDMA_PROVIDERS if has_rdma else set())
    # A site's provider that is not available, such as Intel MPI's mlx, would abort MPI_Init. UCX then stays.
    if _netmod() == "ofi" or providers.startswith("^") or available & set(re.split("[,;]", providers.lower())):
        os.environ.update({_NETMOD[0]: "ofi", "FI_PROVIDER": providers})


def transport() -> str | None:
    """How the nodes of this job communicate, in words. None on one node."""
    if not _spans_nodes():
        return None
    if _netmod() == "ofi":
        return f"libfabric, with FI_PROVIDER={os.environ.get('FI_PROVIDER') or '(not set)'}"
    return "UCX" if _netmod() == "ucx" or _has_mpich_wheel() else "the MPI library's default transport"


def can_split_factorization_over_nodes() -> bool:
    """False where MUMPS would hang; see `choose_network`."""
    return not (transport() == "UCX" and _has_mpich_wheel())


def _netmod() -> str:
    return next((os.environ[name].lower() for name in _NETMOD if name in os.environ), "")


def _spans_nodes() -> bool:
    if os.environ.get("MPIR_CVAR_NUM_CLIQUES", "1") != "1":  # MPICH then simulates several nodes
        return True
    if _HYDRA in os.environ:
        return os.environ[_HYDRA] != os.environ.get("PMI_SIZE")
    return os.environ.get("SLURM_STEP_NUM_NODES", "1") != "1"


def _has_mpich_wheel() -> bool:
    return any(metadata.distributions(name="mpich"))


def _has_rdma_device() -> bool:
    return any(Path("/sys/class/infiniband").glob("*"))


def _copies_are_wanted() -> bool:
    return bool(os.environ.get("DEFECT_HOMOG_ALLOW_COPIES"))


def _typed_in_a_slurm_shell() -> bool:
    """`srun -n 4 --pty bash` announces four tasks, but a command in that shell is one process on its own."""
    found = os.environ
    if "SLURM_PTY_PORT" not in found or _HYDRA in found or "OMPI_COMM_WORLD_SIZE" in found:
        return False
    if found.get("SLURM_TASK_PID") == str(os.getpid()) or found.get("SLURM_PROCID", "0") != "0":
        return False  # srun started this very command
    # The tasks of an srun that was typed in the shell inherit its variables, but not its terminal.
    return "PMI_FD" not in found or _has_terminal()


def _has_terminal() -> bool:
    try:
        os.close(os.open(os.ctermid(), os.O_RDONLY))
    except OSError:
        return False
    return True
