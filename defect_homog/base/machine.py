"""What this machine offers: threads, processor time, and memory under container and job limits."""

import contextlib
import os
import resource
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import psutil

#: Through these a user chooses the number of BLAS threads, most specific first.
THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")


def threads_per_rank() -> int:
    """One BLAS thread, since the ranks already occupy the cores, unless the user has asked for more."""
    chosen = {name: os.environ.get(name, "").partition(",")[0].strip() for name in THREAD_VARIABLES}
    if "PBS_JOBID" in os.environ and chosen["OMP_NUM_THREADS"] == os.environ.get("NCPUS"):
        del chosen["OMP_NUM_THREADS"]  # PBS sets both in every job, by default to all the requested cores
    return next((int(text) for text in chosen.values() if text.isdecimal() and int(text)), 1)


@contextlib.contextmanager
def limited_threads() -> Iterator[None]:
    """Limit every BLAS library to `threads_per_rank`, whether it is loaded already or only within this context."""
    from threadpoolctl import threadpool_limits

    count, before = threads_per_rank(), {name: os.environ[name] for name in THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(count)))
    try:
        with threadpool_limits(count):
            yield
    finally:
        for name in THREAD_VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(before)


def processor_seconds() -> float:
    """The processor time that this process and its children, such as Gmsh and the C compiler, have used so far."""
    seconds = sum(os.times()[:4])  # user and system time, of this process and of the children that have ended
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            seconds += sum(child.cpu_times()[:4])
    return seconds


@dataclass(frozen=True)
class Memory:
    """The bytes that may still be allocated."""

    node: float  #: by all ranks on this node together
    process: float  #: by one of them

    @classmethod
    def least(cls, memories: Iterable[Self]) -> Self:
        nodes, processes = zip(*((memory.node, memory.process) for memory in memories), strict=True)
        return cls(min(nodes), min(processes))


def memory_at_hand(ranks: int = 1) -> Memory:
    """The free memory of this node, assuming that it runs `ranks` ranks that each use as much as this one."""
    used = psutil.Process().memory_info()
    job = [limit - ranks * (used.rss - getattr(used, "shared", 0)) for limit in _slurm_limits()]
    node = min(psutil.virtual_memory().available, *_cgroup_headroom(), *job, float("inf"))
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    taken = (used.vms, getattr(used, "data", used.rss))
    headroom = [limit - size for limit, size in zip(limits, taken, strict=True) if limit != resource.RLIM_INFINITY]
    return Memory(max(node, 0), max(min([node, *headroom]), 0))


def _slurm_limits() -> Iterator[float]:
    """The job's limits in bytes. Slurm may enforce them by polling, and then no control group shows them."""

    def number(name: str) -> int:
        text = os.environ.get(name, "")
        return int(text) if text.isdigit() else 0

    for megabytes in (number("SLURM_MEM_PER_NODE"), number("SLURM_MEM_PER_CPU") * number("SLURM_CPUS_ON_NODE")):
        if megabytes:
            yield megabytes * 2**20


def _cgroup_headroom(
    membership: Path = Path("/proc/self/cgroup"), mount: Path = Path("/sys/fs/cgroup")
) -> Iterator[float]:
    """The limit minus the bytes in use, for this process's control group and each one above it (versions 1 and 2)."""
    for line in _read(membership).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            root, limit_file, used_key = mount, "memory.max", "anon"
        elif "memory" in controllers.split(","):
            root, limit_file, used_key = mount / "memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        path = Path(group.lstrip("/"))
        for folder in (root / level for level in (path, *path.parents)):
            limit = _read(folder / limit_file).strip()
            if limit.isdigit():
                statistics = dict(row.split() for row in _read(folder / "memory.stat").splitlines())
                yield int(limit) - int(statistics.get(used_key, 0))


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def format_bytes(count: float) -> str:
    return f"{count / 1e6:,.0f} MB" if count < 1e9 else f"{count / 1e9:,.1f} GB"
