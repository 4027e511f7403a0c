"""`Channel`: a law that a user supplies."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ....errors import InputError
from ....parameters import values
from ....parameters.common import COMMON
from ....parameters.names import nearest
from ....parameters.parameter import FINITE, Parameter
from ...columns import CAPACITY_METRICS
from ..base import HOP_INPUTS

# These sets never grow: a name that jaxmc gains yields to a user's channel that already has it.
_TAKEN_NAMES = ("mobile", "anchored", "sphere")
_TAKEN_ARGUMENTS = {
    *(p.name for p in COMMON if not p.yields),
    *CAPACITY_METRICS,
    "channel",
    "replace",
    "shape",
}


@dataclass(frozen=True, kw_only=True)
class Channel:
    """Your own channel.

    A function takes the time since release in seconds, then named inputs in SI, and returns a number. It may
    ask for the hop's `distance`, `diff_molecule`, `diff_emitter`, `diff_receiver`, `flow`, `decay_rate`,
    `receiver_radius` and the emission's `age` in seconds. Any other argument needs a default, and becomes a
    parameter that can be set, swept, differentiated and optimised like the built-in ones.

    Args:
        density: the hitting-time density, per second.
        distribution: or its integral, the share absorbed by then.
        name: what tables call the channel.

    >>> import jax.numpy as jnp, jaxmc
    >>> def delay(t, distance, speed=1e-4):
    ...     return 1 - jnp.exp(-t * speed / distance)
    >>> link = jaxmc.Link(channel=jaxmc.Channel(distribution=delay), speed=2e-4)
    >>> print(f"{jaxmc.arrival_probabilities(link)[0, 0]:.4f}")
    0.8647
    """

    density: Callable[..., Any] | None = None
    distribution: Callable[..., Any] | None = None
    name: str = field(default="")

    def __post_init__(self) -> None:
        if (self.density is None) == (self.distribution is None) or not callable(self._function):
            raise InputError("a Channel takes one function: either density=... or distribution=...")
        if not self.name:
            name = getattr(self._function, "__name__", "custom").strip("<>")
            object.__setattr__(self, "name", f"custom_{name}" if name in _TAKEN_NAMES else name)
        if self.name in _TAKEN_NAMES:
            raise InputError(f"{self.name!r} is the name of a built-in channel; choose another")
        self._own  # noqa: B018 (reading it checks the signature now, not in the middle of a sweep)

    @property
    def _function(self) -> Any:
        return self.density or self.distribution

    @cached_property
    def _arguments(self) -> dict[str, Any]:
        """The function's arguments after the time, with their defaults."""
        arguments = list(inspect.signature(self._function).parameters.values())
        if not arguments or any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments):
            raise InputError(f"channel {self.name}: the function must take the time, then named arguments")
        return {argument.name: argument.default for argument in arguments[1:]}

    @cached_property
    def _own(self) -> dict[str, Parameter]:
        own = {}
        for name, default in self._arguments.items():
            if name in HOP_INPUTS:
                continue
            taken = name in _TAKEN_ARGUMENTS
            if taken or name.startswith("_") or default is inspect.Parameter.empty:
                guess = nearest(name, {p.name: p for p in COMMON if p.name in HOP_INPUTS}, 0.8)
                problem = "has a name that jaxmc uses for something else" if taken else "needs a default"
                raise InputError(
                    f"channel {self.name}: the argument {name!r} {problem}"
                    + (f" (did you mean {guess!r}?)" if guess else "")
                    + f"; jaxmc supplies {', '.join(HOP_INPUTS)}"
                )
            checked = values.number(Parameter(name, name, None, FINITE), default)
            own[name] = Parameter(name, name, checked, FINITE)
        return own
