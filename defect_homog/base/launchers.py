"""What the environment says about the MPI launcher and the network. All of it is known before MPI starts."""

import os
import re
import sys
from importlib import metadata
from pathlib import Path

#: Where launchers announce how many processes they started, most specific first. SLURM_NTASKS is not
#: among them: a batch script has it even when it starts a single process.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "PALS_LOCAL_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
#: Hydra, which is MPICH's mpirun, sets this to the number of ranks on the node. Slurm does not set it.
_HYDRA_VARIABLE = "MPI_LOCALNRANKS"
#: MPICH reads its network module from these, and the first that is set wins.
_NETMOD_VARIABLES = ("MPIR_CVAR_CH4_NETMOD", "MPIR_PARAM_CH4_NETMOD", "MPICH_CH4_NETMOD")
#: The providers of the MPICH wheel's libfabric: those that work on any network, and those that need an RDMA device.
_IP_PROVIDERS, _RDMA_PROVIDERS = {"tcp", "sockets"}, {"verbs", "efa", "psm2"}


def announced_size() -> tuple[str, int] | None:
    """The variable in which a launcher says how many processes belong together, and that number."""
    if _copies_are_wanted() or _typed_in_a_slurm_shell():
        return None
    names = (name for name in _SIZE_VARIABLES if os.environ.get(name, "").isdecimal())
    return next(((name, int(os.environ[name])) for name in names), None)


def is_first_rank() -> bool:
    names = (*_RANK_VARIABLES, "SLURM_PROCID") if "SLURM_STEP_NUM_TASKS" in os.environ else _RANK_VARIABLES
    return _copies_are_wanted() or next((os.environ[name] for name in names if name in os.environ), "0") == "0"


def bundled_launcher() -> Path | None:
    """The mpirun that the MPICH wheel installed in this Python environment, if any."""
    folder = Path(sys.prefix, "bin")
    return folder / "mpirun" if (folder / "mpiexec.hydra").exists() else None


def forget_misleading_variables() -> None:
    """Remove the variables of other launchers, on which MPI would abort or hang. Call it before MPI starts."""
    prefixes: tuple[str, ...] = ()
    if _typed_in_a_slurm_shell():
        prefixes = ("PMI_", "PMIX_")  # MPI would wait for the other tasks, whose shells have long exited
    elif _HYDRA_VARIABLE in os.environ or bundled_launcher():
        # The MPICH wheel aborts if these variables announce a PMIx server, and Hydra passes them on where Slurm's
        # MpiDefault is PMIx. Under another launcher each process then starts alone, which running/world.py reports.
        prefixes = ("PMIX_",)
    for name in [name for name in os.environ if name.startswith(prefixes)]:
        del os.environ[name]


def choose_network() -> None:
    """Before MPI starts, make the MPICH wheel use libfabric between nodes, unless the site has chosen otherwise.

    In MPICH 5.0's default network module, UCX, a receive from MPI_ANY_SOURCE never completes if its message arrived
    first. MUMPS posts such receives, so a `fem` solve that is split over nodes would hang.
    """
    if not (_spans_nodes() and _has_mpich_wheel()) or _network_module() not in ("", "ofi"):
        return
    has_rdma = _has_rdma_device()
    providers = os.environ.get("FI_PROVIDER") or ("^sockets" if has_rdma else "tcp")  # sockets is deprecated
    available = _IP_PROVIDERS | (_RDMA_PROVIDERS if has_rdma else set())
    # A site's provider that is not available, such as Intel MPI's mlx, would abort MPI_Init. UCX then stays.
    if _network_module() == "ofi" or providers.startswith("^") or available & set(re.split("[,;]", providers.lower())):
        os.environ.update({_NETMOD_VARIABLES[0]: "ofi", "FI_PROVIDER": providers})


def transport() -> str | None:
    """How the nodes of this job communicate, in words. None on one node."""
    if not _spans_nodes():
        return None
    if _network_module() == "ofi":
        return f"libfabric, with FI_PROVIDER={os.environ.get('FI_PROVIDER') or '(not set)'}"
    return "UCX" if _network_module() == "ucx" or _has_mpich_wheel() else "the MPI library's default transport"


def can_split_factorization_over_nodes() -> bool:
    """False where MUMPS would hang; see `choose_network`."""
    return not (transport() == "UCX" and _has_mpich_wheel())


def _network_module() -> str:
    return next((os.environ[name].lower() for name in _NETMOD_VARIABLES if name in os.environ), "")


def _spans_nodes() -> bool:
    if os.environ.get("MPIR_CVAR_NUM_CLIQUES", "1") != "1":  # MPICH then simulates several nodes
        return True
    if _HYDRA_VARIABLE in os.environ:
        return os.environ[_HYDRA_VARIABLE] != os.environ.get("PMI_SIZE")
    return os.environ.get("SLURM_STEP_NUM_NODES", "1") != "1"


def _has_mpich_wheel() -> bool:
    return any(metadata.distributions(name="mpich"))


def _has_rdma_device() -> bool:
    return any(Path("/sys/class/infiniband").glob("*"))


def _copies_are_wanted() -> bool:
    """Whether the user means the launcher's processes to run as independent copies, and not as one MPI job."""
    return bool(os.environ.get("DEFECT_HOMOG_ALLOW_COPIES"))


def _typed_in_a_slurm_shell() -> bool:
    """`srun -n 4 --pty bash` announces four tasks, but a command in that shell is one process on its own."""
    environment = os.environ
    if "SLURM_PTY_PORT" not in environment or _HYDRA_VARIABLE in environment or "OMPI_COMM_WORLD_SIZE" in environment:
        return False
    if environment.get("SLURM_TASK_PID") == str(os.getpid()) or environment.get("SLURM_PROCID", "0") != "0":
        return False  # srun started this very command
    # The tasks of an srun that was typed in the shell inherit its variables, but not its terminal.
    return "PMI_FD" not in environment or _has_terminal()


def _has_terminal() -> bool:
    try:
        os.close(os.open(os.ctermid(), os.O_RDONLY))
    except OSError:
        return False
    return True
