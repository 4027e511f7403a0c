"""What a channel is and which parameters it reads. The physics is in model/channels."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ....parameters import values
from ....errors import InputError
from ....parameters.common import CAPACITY_METRICS, CHANNELS, FINITE, PARAMETERS, Parameter, nearest

__all__ = ["Channel"]

# What a hop can hand to a channel, and the link's parameters that each input is made from.
HOP_INPUTS = {
    "distance": ("distance", "relay_position"),
    "diff_emitter": ("diff_source", "diff_relay"),
    "diff_receiver": ("diff_relay", "diff_destination"),
    "age": ("first_slot",),
    **{name: (name,) for name in ("diff_molecule", "flow", "decay_rate", "receiver_radius")},
}


@dataclass(frozen=True, kw_only=True)
class Channel:
    """Your own channel, from its hitting-time `density` or its `distribution` function.

    The function takes the time since release in seconds, then named inputs. It may ask for the hop's
    `distance`, `diff_molecule`, `diff_emitter`, `diff_receiver`, `flow`, `decay_rate`, `receiver_radius`
    and the emission's `age` in seconds. Any other argument needs a default, and becomes a parameter that
    can be set, swept, differentiated and optimised like the built-in ones.

    >>> def delay(t, distance, speed=1e-4):
    ...     return speed / distance * jnp.exp(-t * speed / distance)
    >>> link = Link(channel=Channel(density=delay), speed=2e-4)
    """

    density: Callable[..., Any] | None = None
    distribution: Callable[..., Any] | None = None
    name: str = field(default="")

    def __post_init__(self) -> None:
        if (self.density is None) == (self.distribution is None) or not callable(self._function):
            raise InputError("a Channel takes one function: either density=... or distribution=...")
        if not self.name:
            name = getattr(self._function, "__name__", "custom").strip("<>")
            object.__setattr__(self, "name", f"custom_{name}" if name in CHANNELS else name)
        if self.name in CHANNELS:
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
            taken = name in PARAMETERS or name in CAPACITY_METRICS or name in ("replace", "shape")
            if taken or name.startswith("_") or default is inspect.Parameter.empty:
                guess = nearest(name, {n: p for n, p in PARAMETERS.items() if n in HOP_INPUTS}, 0.8)
                problem = "has a name that jaxmc uses for something else" if taken else "needs a default"
                raise InputError(
                    f"channel {self.name}: the argument {name!r} {problem}"
                    + (f" (did you mean {guess!r}?)" if guess else "")
                    + f"; jaxmc supplies {', '.join(HOP_INPUTS)}"
                )
            checked = values.number(Parameter(name, name, None, FINITE), default)
            own[name] = Parameter(name, name, checked, FINITE)
        return own


def parse(value: Any) -> str | Channel:
    if callable(value):
        raise InputError("wrap the function: channel=jaxmc.Channel(density=...) or Channel(distribution=...)")
    return value if isinstance(value, Channel) else values.choice(PARAMETERS["channel"], value)


def name_of(channel: str | Channel) -> str:
    return channel if isinstance(channel, str) else channel.name


def inputs(channel: str | Channel) -> tuple[str, ...]:
    """The names of the arguments that the channel's functions take after the time."""
    return CHANNELS[channel] if isinstance(channel, str) else tuple(channel._arguments)


def arrival_parameters(channel: str | Channel) -> set[str]:
    """The continuous parameters that the channel's arrival probabilities can depend on."""
    return {"slot_duration"}.union(*(HOP_INPUTS.get(name, (name,)) for name in inputs(channel)))


def refuse_decay(channel: str | Channel) -> None:
    """Decay on a channel that does not model it would be ignored, which is worse than an error."""
    if "decay_rate" not in inputs(channel):
        raise InputError(
            f"the {name_of(channel)} channel does not model decay; leave decay_rate at 0, "
            "or use channel 'anchored' or 'sphere'"
        )


def why_not_finite(channel: str | Channel, precision: str) -> str:
    """The cause to report when a link's results are not finite."""
    if isinstance(channel, str):
        return f"the result is not finite: a parameter is too large or too small for {precision}"
    if channel.density is None:
        return f"channel {channel.name}: the distribution must be finite, never fall, and stay within 0 to 1"
    return (
        f"channel {channel.name}: the quadrature has not converged, or the density is negative, "
        "not finite or adds up to more than 1; if it is right but very rough, "
        "give its distribution function instead"
    )


def parameters_with(channels: Iterable[str | Channel]) -> dict[str, Parameter]:
    """The built-in parameters, and those of these channels."""
    own = (channel._own for channel in channels if isinstance(channel, Channel))
    return PARAMETERS | {name: parameter for table in own for name, parameter in table.items()}
