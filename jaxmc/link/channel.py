"""`Channel`: a user's own, whose names must not be those that jaxmc uses."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..model.channels import CHANNELS, GivenLaw
from ..model.channels.base import HOP_INPUTS
from ..parameters import Parameter
from .columns import ADDED, CAPACITY_METRICS
from .parameters import PARAMETERS

_TAKEN = {*PARAMETERS, *CAPACITY_METRICS, *ADDED, "preset", "replace", "shape"} - set(HOP_INPUTS)


class Channel(GivenLaw):
    """Your own channel.

    A function takes the time since release in seconds, then named inputs in SI, and returns a number. It may
    ask for the hop's `distance`, `diff_molecule`, `diff_emitter`, `diff_receiver`, `flow`, `decay_rate`,
    `receiver_radius` and the emission's `age` in seconds. Any other argument needs a default and a name of
    its own. It becomes a parameter that can be set, swept, differentiated and optimised like the others.

    Args:
        density: the hitting-time density, per second.
        distribution: or its integral, the share absorbed by then.
        presence: or, for a passive receiver, the share that is inside it at that time.
        taps: or no function but a list: the share counted in the slot of release, the next, and so on.
        pipes: or a network of vessels, each `[from, to, length, radius]`.
        dispersion: "taylor" takes every pipe as well mixed, however short it is.
        units: the unit in which the function takes each parameter of its own, such as `{"speed": "m/s"}`.
        name: what tables call the channel.

    >>> import jax.numpy as jnp, jaxmc
    >>> def delay(t, distance, speed=1e-4):
    ...     return 1 - jnp.exp(-t * speed / distance)
    >>> own = jaxmc.Channel(distribution=delay)
    >>> link = jaxmc.Link(channel=own, distance="1 um", slot_duration="10 ms", speed=2e-4)
    >>> print(f"{jaxmc.arrival_probabilities(link)[0, 0]:.4f}")
    0.8647
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.name in CHANNELS:
            raise InputError(f"{self.name!r} is the name of a built-in channel; choose another")

    @property
    def _default_name(self) -> str:
        return f"custom_{name}" if (name := super()._default_name) in CHANNELS else name

    def _parameters_of(self, arguments: Mapping[str, Any]) -> dict[str, Parameter]:
        for name in sorted(_TAKEN & set(arguments)):
            raise InputError(
                f"channel {self.name}: the argument {name!r} has a name that jaxmc uses for something else; "
                f"rename it. jaxmc supplies {', '.join(HOP_INPUTS)}"
            )
        return super()._parameters_of(arguments)
