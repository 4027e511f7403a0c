"""JAX's devices on this machine: which there are, and how much memory an accelerator has free."""

import logging
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec

from .errors import InputError, show

_SETTING = "JAXMC_DEVICE_MEMORY"
_IF_UNKNOWN = 8 << 30
_SIZE = re.compile(r"(?i)\s*(\d+\.?\d*)\s*([kmgt])(i?)b\s*")
_LEAST = 64 << 20
_ECHO_AT_THE_END = "import sys; sys.stderr.buffer.write(sys.stdin.buffer.read())"


def device_memory() -> int:
    """In bytes, on the accelerator that has least."""
    if not (written := os.environ.get(_SETTING)):
        return _free_memory()
    match = _SIZE.fullmatch(written)
    size = (
        float(match[1]) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2].lower()) + 1) if match else 0
    )
    if not _LEAST <= size < 2**60:
        raise InputError(f"{_SETTING} = {show(written)} must be a size of at least 64MiB, such as 8GiB")
    return int(size)


@cache
def _free_memory() -> int:
    """Asked once and rounded down, since another size of chunk would be another kernel to compile."""
    import jax

    found = [device.memory_stats() or {} for device in jax.local_devices()]
    free = min(one.get("bytes_limit", _IF_UNKNOWN) - one.get("bytes_in_use", 0) for one in found)
    return max(free >> 28 << 28, _LEAST)


class _Complaints(logging.Filter):
    """JAX logs a traceback for each plugin that fails to start."""

    def __init__(self) -> None:
        super().__init__()
        self.causes: list[str] = []

    def filter(self, record: logging.LogRecord) -> bool:
        if not record.exc_info or record.exc_info[1] is None:
            return True
        self.causes.append(str(record.exc_info[1]))
        return False


@contextmanager
def _held_back() -> Iterator[Callable[[], object]]:
    """What a plugin's own code writes to standard error meanwhile. Calling the result discards it.

    Another process holds it, because XLA ends this one on the spot over a flag that it does not know.
    """
    command = [sys.executable, "-I", "-S", "-c", _ECHO_AT_THE_END]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as keeper:
        assert keeper.stdin is not None
        real = os.dup(2)
        os.dup2(keeper.stdin.fileno(), 2)
        try:
            yield keeper.kill
        finally:
            os.dup2(real, 2)
            os.close(real)


@cache
def start_devices() -> str | None:
    """Start JAX. If a GPU plugin is installed and cannot work, this says why in one line."""
    import jax

    if find_spec("jax_plugins") is None:
        return None
    log, complaints = logging.getLogger("jax._src.xla_bridge"), _Complaints()
    log.addFilter(complaints)
    try:
        with _held_back() as discard:
            try:
                jax.local_devices()
            except RuntimeError as error:  # the plugin has loaded, and its backend has failed
                if jax.config.values["jax_platforms"]:  # so the user has asked for it
                    raise
                complaints.causes.append(str(error).partition(" (you may need")[0])
                jax.config.update("jax_platforms", "cpu")
            if jax.local_devices()[0].platform != "cpu" or not complaints.causes:
                return None
            discard()
    finally:
        log.removeFilter(complaints)
    cause = complaints.causes[0].strip().partition("\n")[0]
    if re.search(r"(?i)cuInit|no.device|driver", cause):
        cause = "no NVIDIA GPU and driver were found"
    return f"JAX's GPU plugin is installed but cannot start, so the CPU is used: {cause}"


@cache
def start_once() -> None:
    if complaint := start_devices():
        print(complaint, file=sys.stderr)
