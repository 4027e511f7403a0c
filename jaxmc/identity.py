"""What a user's function computes. Resuming, both caches and the cluster all ask here.

A function's name or address says nothing: it may read a global, a default or an array that has changed.

1. Trace it afresh, as JAX would to compile it.
2. Digest the program: every step, and every constant, in nested programs too.
3. If it has any custom derivative rule, digest its derivatives as well. A rule is no part of the program.

A callback, or an array whose values are not known yet, cannot be seen into. Such a function is *opaque*.
"""

import hashlib
import re
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

_LIBRARIES = tuple(str(Path(file).parent) for file in (jax.__file__, __file__))
_PLACES = re.compile(r"0x[0-9a-f]+| at \S+:\d+")  # addresses and lines, which differ between processes


class Identity(NamedTuple):
    digest: str  # of all that can be seen
    opaque: bool
    is_traced: bool = False  # it holds a value that JAX is differentiating or mapping over

    @property
    def key(self) -> str:
        """For a cache in memory. An opaque function never has the same one twice."""
        return uuid.uuid4().hex if self.opaque else self.digest


@cache
def _version_of_the_code() -> Any:
    """JAX remembers the trace of a branch, a loop's body or a jitted helper by its address, and by this.

    Making it has JAX trace the user's own programs once more, so that waits until it is needed.
    """
    return jax.make_user_context()


def traced_for(keys: Sequence[str]) -> AbstractContextManager[object]:
    """Within this, JAX reuses no trace that it made while the user's functions had other keys."""
    return _version_of_the_code()(tuple(keys)) if keys else nullcontext()


def traced_afresh() -> AbstractContextManager[object]:
    return traced_for([uuid.uuid4().hex])


def without_places(text: str) -> str:
    return _PLACES.sub("", text)


class _Reader:
    def __init__(self) -> None:
        self.digest, self.opaque = hashlib.sha256(), False
        self.has_rules = self.has_own_rules = self.is_traced = False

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
        self.is_traced |= isinstance(array, jax.core.Tracer)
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
            self.has_rules |= name.startswith("custom_")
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

    def read(*transformations: Callable[..., Any]) -> None:
        def transformed(given: Sequence[object]) -> object:
            return function(*given)

        for transform in transformations:
            transformed = transform(transformed)
        with suppress(TypeError, ValueError):  # a rule may serve one mode only
            reader.program(jax.make_jaxpr(transformed)(arguments))

    reader.text(settings)
    with traced_afresh():
        reader.program(jax.make_jaxpr(function)(*arguments))
        for differentiate in (jax.jacfwd, jax.jacrev) if reader.has_rules else ():
            read(differentiate)
        if reader.has_own_rules:  # a density is a slope already, and a rule may call another's function
            read(jax.jacfwd, jax.jacfwd)
    return Identity(reader.digest.hexdigest(), reader.opaque, reader.is_traced)
