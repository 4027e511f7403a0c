"""`Channel`: a law that a user supplies."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ....errors import InputError, place, show
from ....parameters import units, values
from ....parameters.common import COMMON
from ....parameters.names import nearest
from ....parameters.newer import FIRST_CHANNELS, TAKEN
from ....parameters.parameter import FINITE, PROBABILITY, Parameter
from ....parameters.sections import is_list, table
from ..base import HOP_INPUTS


def _checked_taps(taps: Any) -> tuple[float, ...]:
    if not is_list(taps) or len(taps) == 0:
        raise InputError(f"taps = {show(taps)} must be a list of at least one number from 0 to 1")
    tap = Parameter("tap", "", None, PROBABILITY)
    checked = []
    for lag, value in enumerate(taps):
        with place(f"taps, lag {lag}"):
            checked.append(float(values.number(tap, value)))
    return tuple(checked)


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
        presence: or, for a passive receiver, the share that is inside it at that time.
        taps: or no function but a list: the share counted in the slot of release, the next, and so on.
        units: the unit in which the function takes each parameter of its own, such as `{"speed": "m/s"}`.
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
    presence: Callable[..., Any] | None = None
    taps: Sequence[float] | None = None
    units: Mapping[str, str] | None = field(default=None, hash=False)
    name: str = field(default="")

    def __post_init__(self) -> None:
        laws = [law for law in (self.density, self.distribution, self.presence, self.taps) if law is not None]
        if len(laws) != 1 or not (self.taps is not None or callable(laws[0])):
            raise InputError(
                "a Channel takes one function, as density=..., distribution=... or presence=..., "
                "or else taps=[...]"
            )
        if not isinstance(self.name, str):
            raise InputError(f"a Channel's name must be text, not {show(self.name)}")
        if self.taps is not None:
            object.__setattr__(self, "taps", _checked_taps(self.taps))
        if not self.name:
            name = "taps" if self.taps else getattr(self._function, "__name__", "custom").strip("<>")
            object.__setattr__(self, "name", f"custom_{name}" if name in FIRST_CHANNELS else name)
        if self.name in FIRST_CHANNELS:
            raise InputError(f"{self.name!r} is the name of a built-in channel; choose another")
        if self.units is not None:
            with place(f"channel {self.name}: units"):
                object.__setattr__(
                    self, "units", table(self.units, [n for n in self._arguments if n not in HOP_INPUTS])
                )
        self._own  # noqa: B018 (reading it checks the signature now, not in the middle of a sweep)

    @property
    def _function(self) -> Any:
        return self.density or self.distribution or self.presence

    @property
    def _arguments(self) -> dict[str, Any]:
        """The function's arguments after the time, with their defaults, which %autoreload may replace."""
        if self.taps is not None:
            return {}
        arguments = list(inspect.signature(self._function).parameters.values())
        if not arguments or any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments):
            raise InputError(f"channel {self.name}: the function must take the time, then named arguments")
        return {argument.name: argument.default for argument in arguments[1:]}

    @property
    def _own(self) -> dict[str, Parameter]:
        arguments = self._arguments
        signature, own = self.__dict__.get("_parsed", (None, {}))
        if signature != repr(arguments):
            own = self._parameters_of(arguments)
            object.__setattr__(self, "_parsed", (repr(arguments), own))
        return own

    def _parameters_of(self, arguments: Mapping[str, Any]) -> dict[str, Parameter]:
        own = {}
        for name, default in arguments.items():
            if name in HOP_INPUTS:
                continue
            taken = name in TAKEN
            if taken or name.startswith("_") or default is inspect.Parameter.empty:
                guess = nearest(name, {p.name: p for p in COMMON if p.name in HOP_INPUTS}, 0.8)
                problem = "has a name that jaxmc uses for something else" if taken else "needs a default"
                raise InputError(
                    f"channel {self.name}: the argument {name!r} {problem}"
                    + (f" (did you mean {guess!r}?)" if guess else "")
                    + f"; jaxmc supplies {', '.join(HOP_INPUTS)}"
                )
            with place(f"channel {self.name}: units" if self.units else None):
                parameter = Parameter(
                    name, name, None, FINITE, units.checked((self.units or {}).get(name, "")), own=True
                )
            own[name] = replace(parameter, default=values.number(parameter, default))
        return own
