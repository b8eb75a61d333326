"""Where compiled kernels and FFTW wisdom are kept."""

import logging
import os
import re
import shutil
import stat
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

log = logging.getLogger(__name__)

_NOWHERE = Path(os.devnull)  # nothing can be read or made under it
_KEPT_UNUSED = 7 * 86_400  # seconds; two versions that are both in use keep their kernels
_KERNEL_FOLDER = re.compile(r"kernels-[0-9a-f]{12}")
_KERNEL_FILE = re.compile(
    r".*\.(kernel|nb[ic])(\.tmp\.\w+)?"
)  # earlier releases wrote the last two


def cache_folder() -> Path:
    """The folder for what is slow to make and safe to delete. Writing to it may still fail."""
    return _first_usable(os.environ.get("RETINEX_CACHE_DIR", ""))


@cache
def kernel_folder(parent: Path, digest: str) -> Path | None:
    """The folder for one version's kernels, if it can be written. Clears out other versions'."""
    folder = parent / f"kernels-{digest}"
    if not _make_writable(folder):
        return None
    with suppress(OSError):
        os.utime(folder)
    for other in parent.glob("kernels-*"):
        with suppress(OSError):  # another process is clearing it too
            if other != folder and _is_abandoned(other):
                shutil.rmtree(other)
    return folder


@cache
def _first_usable(chosen: str) -> Path:
    wanted = Path(chosen) if chosen else _usual_folder()
    if wanted is not None and _make_writable(wanted):
        return wanted
    if chosen:
        log.warning("the cache folder %s cannot be written; change RETINEX_CACHE_DIR", chosen)
    return _private_temporary_folder() or _NOWHERE


def _usual_folder() -> Path | None:
    """None for a user with no home, for whom "~" would be a folder in the working directory."""
    try:
        folder = user_cache_path("retinex-stream", appauthor=False)
    except (KeyError, OSError, RuntimeError):
        return None
    return folder if folder.is_absolute() else None


def _private_temporary_folder() -> Path | None:
    """Kernels are code, so a folder that another user could have filled is not taken."""
    if sys.platform == "win32":
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"retinex-stream-{os.geteuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    is_ours = stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid()
    return folder if is_ours and not found.st_mode & 0o077 else None


def _make_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _is_abandoned(folder: Path) -> bool:
    """The parent may be any folder of the user's, so only what holds kernels alone counts."""
    return (
        _KERNEL_FOLDER.fullmatch(folder.name) is not None
        and time.time() - folder.lstat().st_mtime > _KEPT_UNUSED
        and all(path.is_dir() or _KERNEL_FILE.fullmatch(path.name) for path in folder.rglob("*"))
    )
