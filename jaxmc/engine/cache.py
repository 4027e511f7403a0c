"""JAX's persistent compilation cache, which spares a small study most of its run time.

Only the command turns it on: in Python, JAX's settings are the user's.
"""

import os
import platform
from pathlib import Path

from platformdirs import user_cache_path

_MOST_BYTES = 1 << 29


def _private_folder() -> Path | None:
    """JAX runs what it finds in the cache, so nobody else may be able to write there."""
    chosen = os.environ.get("JAXMC_CACHE", "")
    if chosen.lower() == "off":
        return None
    # Code compiled for one machine may not run on another that shares the home folder.
    folder = Path(chosen or user_cache_path("jaxmc")) / f"compiled-{platform.node()}"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077)
    return None if shared or not os.access(folder, os.W_OK) else folder


def enable() -> None:
    """Through the environment, which JAX reads when it is first imported."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := _private_folder()):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_MOST_BYTES))
