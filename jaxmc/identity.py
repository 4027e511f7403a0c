"""What a user's function computes. Resuming, both caches and the cluster all ask here.

A function's name or address says nothing: it may read a global, a default or an array that has changed.

1. Trace it afresh, as JAX would to compile it.
2. Digest the program: every step, and every constant, in nested programs too.
3. If it brings derivative rules of its own, digest its derivatives as well.

A callback, or an array whose values are not known yet, cannot be seen into. Such a function is *opaque*.
"""

import hashlib
import re
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

_LIBRARIES = tuple(str(Path(file).parent) for file in (jax.__file__, __file__))
_PLACES = re.compile(r"0x[0-9a-f]+| at \S+:\d+")  # addresses and lines, which differ between processes


class Identity(NamedTuple):
    digest: str  # of all that can be seen
    opaque: bool

    @property
    def key(self) -> str:
        """For a cache in memory. An opaque function never has the same one twice."""
        return uuid.uuid4().hex if self.opaque else self.digest


def without_places(text: str) -> str:
    return _PLACES.sub("", text)


class _Reader:
    def __init__(self) -> None:
        self.digest, self.opaque, self.has_own_rules = hashlib.sha256(), False, False

    def text(self, *parts: object) -> None:
        self.digest.update(without_places(repr(parts)).encode())

    def array(self, array: object) -> None:
        try:
            if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
                array = jax.random.key_data(array)
            values = np.asarray(array)
        except (TypeError, ValueError):  # a tracer, or a reference that may be written to
            values = np.array(None)
        self.opaque |= values.dtype == object
        self.text(values.dtype.name, values.shape)
        self.digest.update(b"" if values.dtype == object else values.tobytes())

    def setting(self, value: object) -> None:
        if isinstance(value, ClosedJaxpr | Jaxpr):
            self.program(value)
        elif isinstance(value, tuple | list):
            for item in value:
                self.setting(item)
        elif isinstance(value, np.ndarray | jax.Array):
            self.array(value)
        elif not callable(value) or isinstance(value, type):
            self.text(value)

    def program(self, program: ClosedJaxpr | Jaxpr) -> None:
        for constant in getattr(program, "consts", ()):
            self.array(constant)
        steps = getattr(program, "jaxpr", program)
        numbers: dict[object, int] = {}

        def variables(found: Iterable[object]) -> None:
            for variable in found:
                if isinstance(variable, Literal):
                    self.array(variable.val)
                else:
                    self.text(numbers.setdefault(variable, len(numbers)), getattr(variable, "aval", None))

        variables((*steps.constvars, *steps.invars))
        for step in steps.eqns:
            name = step.primitive.name
            self.opaque |= any(word in name for word in ("callback", "ffi", "debug"))
            if name.startswith("custom_") and (inner := step.params.get("call_jaxpr")):
                where = str(getattr(getattr(inner, "jaxpr", inner).debug_info, "func_src_info", ""))
                self.has_own_rules |= not any(library in where for library in _LIBRARIES)
            self.text(name)
            variables((*step.invars, *step.outvars))
            for key in sorted(step.params.keys() - {"name"}):
                self.text(key)
                self.setting(step.params[key])
        variables(steps.outvars)


def identify(function: Callable[..., object], *arguments: object, settings: object = None) -> Identity:
    """Of a function on arguments like these, at JAX's present precision. `settings` are digested as text."""
    reader = _Reader()
    reader.text(settings)
    # A new function each time, because JAX remembers the trace of one that it has seen.
    reader.program(jax.make_jaxpr(lambda *given: function(*given))(*arguments))
    for differentiate in (jax.jacfwd, jax.jacrev) if reader.has_own_rules else ():
        with suppress(TypeError, ValueError):  # a rule may serve one mode only
            reader.program(jax.make_jaxpr(differentiate(lambda given: function(*given)))(arguments))
    return Identity(reader.digest.hexdigest(), reader.opaque)


def digest_of_earlier_releases(function: Callable[..., object], *arguments: object) -> str:
    """What releases up to 0.2 recorded. It misses defaults and nested constants."""
    try:
        with jax.enable_x64(True):
            program = jax.make_jaxpr(lambda *given: function(*given))(*arguments)
        found = hashlib.sha256(without_places(str(program)).encode())
        for constant in program.consts:
            found.update(np.asarray(constant).tobytes())
    except (TypeError, ValueError):  # so those releases stored nothing for it
        return "none"
    return found.hexdigest()
