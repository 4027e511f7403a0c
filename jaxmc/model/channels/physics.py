"""The formulas of a channel, behind one interface. Times are in seconds, and inputs in SI by name."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

Inputs = Mapping[str, Array]


class Medium(NamedTuple):
    """What the particle simulator needs to know about a channel."""

    nodes_move: bool  # whether the nodes wander and ride the flow
    flow: Array | float = 0.0
    decay_rate: Array | float = 0.0
    radius: Array | None = None  # of a sphere in 3-D; None for a point on a line


class Physics(ABC):
    @abstractmethod
    def density(self, t: Array, inputs: Inputs) -> Array:
        """The slope of `response` in time: for an absorbing receiver, the hitting-time density."""

    @abstractmethod
    def response(self, t: Array, inputs: Inputs) -> Array:
        """The share of molecules absorbed by time `t`."""

    def tap(self, lag: Array, duration: Array, before: Array, inputs: Inputs) -> tuple[Array, Array]:
        """The share counted `lag` slots after release, and the running total given the one `before`."""
        total = self.response(jnp.broadcast_to((lag + 1) * duration, before.shape), inputs)
        return total - before, total

    def medium(self, link: Inputs) -> Medium:
        """From the link's parameters. A channel without one says so in `why_no_particles`."""
        raise NotImplementedError


class SlotwisePhysics(Physics):
    """For a law whose differences in time would lose digits, so it gives each slot's share directly."""

    @abstractmethod
    def between(self, start: Array, end: Array, inputs: Inputs) -> Array:
        """The share of molecules absorbed between two times."""

    def response(self, t: Array, inputs: Inputs) -> Array:
        return self.between(jnp.zeros_like(t), t, inputs)

    def tap(self, lag: Array, duration: Array, before: Array, inputs: Inputs) -> tuple[Array, Array]:
        start, end = (jnp.broadcast_to(n * duration, before.shape) for n in (lag, lag + 1))
        mass = self.between(start, end, inputs)
        return mass, before + mass
