"""Tuning XLA, the compiler behind JAX, for the whole process. This changes speed and rounding only."""

import os
from functools import cache

_JOINING = "xla_cpu_small_while_loop_byte_threshold"
_EXTRA_OPTIONS = "--xla_backend_extra_options"
# A loop that touches less than this in a step is too short to share among threads. Joining longer ones too
# would leave the compiler one large function, which it cannot share among threads either.
_MOST_JOINED_BYTES = 1 << 18


@cache
def is_before_0_12() -> bool:
    """Until then, XLA on a CPU stores every quotient that is read twice."""
    from jaxlib import __version__

    return tuple(map(int, __version__.split(".")[:2])) < (0, 12)


def join_small_loops() -> None:
    """Have XLA compile a small loop as one function, and not call each of its steps from the runtime.

    XLA takes this only from the environment, when JAX first computes. The user's own extra options stand.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    # Flags that do not start with a dash name a file of them.
    if _EXTRA_OPTIONS not in flags and flags.lstrip()[:1] in ("", "-"):
        os.environ["XLA_FLAGS"] = f"{flags} {_EXTRA_OPTIONS}={_JOINING}={_MOST_JOINED_BYTES}".lstrip()


def unless_flagged(options: dict[str, str | bool]) -> dict[str, str | bool]:
    """Those that XLA_FLAGS leaves open, since a compiler option would override the user's flag."""
    flags = os.environ.get("XLA_FLAGS", "")
    return {name: value for name, value in options.items() if f"--{name}=" not in flags}


def options_in_force() -> bytes:
    """As XLA read them, whatever the environment says by now."""
    from jax.extend.backend import get_compile_options

    return get_compile_options(1, 1).SerializeAsString()


def joins_small_loops() -> bool:
    """Older versions do not, if JAX had computed before jaxmc was imported."""
    return not is_before_0_12() or _JOINING.encode() in options_in_force()
