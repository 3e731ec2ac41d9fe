"""The cache folder for finite element forms and C kernels that are compiled at run time, and the C compilers.

Loading compiled code runs it, so it is only loaded from a folder that nobody but the user and root can write to.
"""

import contextlib
import functools
import grp
import os
import pwd
import stat
import sysconfig
import tempfile
from pathlib import Path


def code_folder() -> Path:
    """The user's cache of compiled code if it is safe, and `process_folder()` if not. It may be read-only."""
    with contextlib.suppress(OSError, RuntimeError):  # the latter if the user has no home
        cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
        folder = (cache / "defect-homog" / "code").resolve()  # another user might redirect a link later on
        if all(map(_protects_its_entries, reversed(folder.parents))):
            folder.mkdir(mode=0o700, exist_ok=True)
            others_can_enter = folder.lstat().st_mode & (stat.S_IXGRP | stat.S_IXOTH)
            exposed = [folder, *(folder.rglob("*") if others_can_enter else ())]
            if all(map(_is_protected, exposed)) and os.access(folder, os.R_OK | os.X_OK):
                return folder
    return process_folder()


def c_compilers() -> list[str]:
    """The compiler commands to try in turn, since CC may name one that is no longer installed."""
    return list(dict.fromkeys(filter(None, [os.environ.get("CC"), "cc", sysconfig.get_config_var("CC")])))


def processor_features() -> set[str]:
    """The x86 instruction sets that this processor has, as Linux names them. Empty on other systems."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((set(line.partition(":")[2].split()) for line in lines if line.startswith("flags")), set())
    return set()


def process_folder() -> Path:
    """A private folder, which is removed when this process ends."""
    return Path(_temporary().name)


@functools.cache
def _temporary() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="defect-homog-")


def _protects_its_entries(folder: Path) -> bool:
    """Whether only root and the user can rename what the user keeps in this folder. It is made if missing."""
    if not folder.exists():
        folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # In a sticky folder, such as /tmp, all may add entries, but each user may touch only their own.
    is_sticky = status.st_mode & stat.S_ISVTX and status.st_uid in (0, os.geteuid())
    return stat.S_ISDIR(status.st_mode) and bool(is_sticky or _is_protected(folder))


def _is_protected(path: Path) -> bool:
    """Whether only root and the user can write to it."""
    status = path.lstat()
    if status.st_uid not in (0, os.geteuid()) or status.st_mode & stat.S_IWOTH:
        return False
    return not status.st_mode & stat.S_IWGRP or (_is_private_group(status.st_gid) and not _has_access_list(path))


def _is_private_group(group_id: int) -> bool:
    """Many systems give each user a group of the same name, and make new folders writable by it."""
    try:
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(group_id)
    except KeyError:
        return False
    return group.gr_name == user.pw_name and set(group.gr_mem) <= {user.pw_name}


def _has_access_list(path: Path) -> bool:
    """Whether it has a POSIX ACL. The group's permission bits then cover every user and group that it names."""
    return hasattr(os, "listxattr") and "system.posix_acl_access" in os.listxattr(path)
