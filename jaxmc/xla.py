"""The options that each kernel gives XLA, the compiler behind JAX. They change speed and rounding only."""

import os
from functools import cache


@cache
def is_before_0_12() -> bool:
    """Until then, XLA on a CPU stores every quotient that is read twice."""
    from jaxlib import __version__

    return tuple(map(int, __version__.split(".")[:2])) < (0, 12)


def unless_flagged(options: dict[str, str | bool]) -> dict[str, str | bool]:
    """Those that XLA_FLAGS leaves open, since a compiler option would override the user's flag."""
    flags = os.environ.get("XLA_FLAGS", "")
    return {name: value for name, value in options.items() if f"--{name}=" not in flags}


def options_in_force() -> bytes:
    """As XLA read them, whatever the environment says by now."""
    from jax.extend.backend import get_compile_options

    return get_compile_options(1, 1).SerializeAsString()
