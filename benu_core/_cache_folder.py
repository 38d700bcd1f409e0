"""Where compiled kernels and cached pages lie."""

from __future__ import annotations

import os
import stat
import tempfile
from pathlib import Path


def cache_folder(name: str) -> Path | None:
    """A writable folder that is this user's alone, or None if the machine has none.

    It holds machine code and graph data, so a folder that others can write is passed over.
    """
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("BENU_CACHE_DIR") or Path(home_cache, "benu"), None):
        try:
            base = Path(root or Path(tempfile.gettempdir(), f"benu-{os.geteuid()}"))
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root is None and not _is_private(base):
                continue
            folder = base / f"{name}-{os.geteuid()}"
            folder.mkdir(mode=0o700, exist_ok=True)
            if _is_private(folder) and os.access(folder, os.W_OK):
                return folder
        except OSError:
            continue
    return None


def _is_private(folder: Path) -> bool:
    status = folder.lstat()
    return (
        stat.S_ISDIR(status.st_mode)
        and status.st_uid == os.geteuid()
        and not status.st_mode & 0o022
    )
