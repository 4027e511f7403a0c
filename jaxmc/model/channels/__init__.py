"""The physics of each channel, one module for each name in `parameters.CHANNELS`.

A module's functions take time in seconds, then the channel's inputs by name, in SI:

- `density(t, ...)`: the hitting-time density.
- `distribution(t, ...)`: the chance of absorption by time `t`. Or, where differences of it would lose
  digits, `slot_mass(start, end, ...)`: the chance of absorption between two times.
- `medium(link)`: the `Medium` that particles move in, for the simulator.
"""

from importlib import import_module
from typing import Any, NamedTuple

from jax import Array

from .user.channel import Channel
from .user.physics import CustomPhysics


class Medium(NamedTuple):
    """What the particle simulator needs to know about a channel."""

    nodes_move: bool  # whether the nodes wander and ride the flow
    flow: Array | float = 0.0
    decay_rate: Array | float = 0.0
    radius: Array | None = None  # of an absorbing sphere in 3-D; None for a point on a line


def physics(channel: str | Channel) -> Any:
    return import_module(f".{channel}", __name__) if isinstance(channel, str) else CustomPhysics(channel)
