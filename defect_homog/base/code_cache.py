"""Where compiled code is kept. Loading it runs it, so it comes only from a folder that the user alone can write."""

import contextlib
import functools
import grp
import os
import pwd
import stat
import tempfile
from pathlib import Path


def code_folder() -> Path:
    """An existing folder that the user can write, and nobody else can enter or replace.

    It lies in the user's cache if that is safe and writable. If not, it lasts only as long as this process.
    """
    with contextlib.suppress(OSError, RuntimeError):  # the latter if the user has no home
        cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
        folder = (cache / "defect-homog" / "code").resolve()  # another user might redirect a link later on
        if all(map(_guards_its_entries, reversed(folder.parents))):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            if found.st_uid == os.geteuid() and not found.st_mode & 0o077 and os.access(folder, os.W_OK):
                return folder
    return process_folder()


def process_folder() -> Path:
    """A private folder, which is removed when this process ends."""
    return Path(_temporary().name)


@functools.cache
def _temporary() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="defect-homog-")


def _guards_its_entries(folder: Path) -> bool:
    """Whether only root and the user can rename what the user keeps in this folder. It is made if missing."""
    if not folder.exists():
        folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid not in (0, os.geteuid()):
        return False
    if found.st_mode & stat.S_ISVTX:  # as on /tmp: all may add entries, but each may touch only their own
        return True
    if found.st_mode & stat.S_IWOTH:
        return False
    return not found.st_mode & stat.S_IWGRP or (_is_personal(found.st_gid) and not _has_access_list(folder))


def _is_personal(group_id: int) -> bool:
    """Many systems give each user a group of the same name, and make new folders writable by it."""
    try:
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(group_id)
    except KeyError:
        return False
    return group.gr_name == user.pw_name and set(group.gr_mem) <= {user.pw_name}


def _has_access_list(folder: Path) -> bool:
    """If so, the group's bits stand for every user and group that the list names."""
    return hasattr(os, "listxattr") and "system.posix_acl_access" in os.listxattr(folder)
