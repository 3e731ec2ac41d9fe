"""What started this process, as told by the environment. That also answers before MPI starts."""

import os
import sys
from importlib import metadata
from pathlib import Path

#: Where launchers announce how many processes they started, most specific first. SLURM_NTASKS is not
#: among them: a batch script has it even when it starts a single process.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "PALS_LOCAL_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
#: MPICH's mpirun sets this, and Slurm does not.
_HYDRA = "MPI_LOCALNRANKS"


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
    """Call it before MPI starts, which would abort or hang on them."""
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
    """Call it before MPI starts. Between nodes, the MPICH wheel's default, UCX, can leave a solve hanging."""
    found = os.environ
    if _HYDRA in found:
        spread = found[_HYDRA] != found.get("PMI_SIZE")
    else:
        spread = found.get("SLURM_STEP_NUM_NODES", "1") != "1"
    simulated = found.get("MPIR_CVAR_NUM_CLIQUES", "1") != "1"
    if (spread or simulated) and any(metadata.distributions(name="mpich")):
        found.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")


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
