"""What the molecules of one burst share when the nodes move."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from ...numerics.special import inverse_root, tails


@dataclass(frozen=True)
class Mobility(ABC):
    """The nodes' separation, which all the molecules of a burst share. Variances are per slot, in m²."""

    distance: Array  # at time 0
    age: Array  # of the first emission, in slots
    wander: Array  # of the separation
    travel: Array  # of a molecule relative to the receiver
    shared: Array  # ρ: the part of that which is the receiver's own path
    pulse: Array | None = None  # these two are in slots
    window: Array | None = None

    dimensions: ClassVar[int] = 1

    @property
    def receiver_wander(self) -> Array:
        return self.shared * self.travel

    @abstractmethod
    def tap(self, separation: Array, lag: Array) -> Array:
        """The probability that a molecule released at this separation is counted `lag` slots later."""

    @abstractmethod
    def greatest_tap(self, lag: Array) -> Array:
        """At any separation, for a lag of 1 or more."""

    @abstractmethod
    def step_density(self, here: Array, there: Array, wall: Array) -> Array:
        """Of a step between two separations, up to a factor. In deviations of a step, with 0 at `-wall`."""

    @property
    def together(self) -> Array:
        """The probability that all the bursts in flight see one `path` in a slot, and not each its own.

        It is fitted to particles, which mostly lie between the two, and nearer the first for a slow receiver.
        The two hardly differ for a receiver that is nearly at rest, and the first is far quicker.
        """
        return (1 + 3 * self.shared**2) / 4 * jnp.clip((self.shared - 0.002) / 0.004, 0, 1)

    def score(self, tap: Array) -> Array:
        """The normal quantile of the tap given a path of 0. Far below any other for a tap of 0."""
        info = jnp.finfo(tap.dtype)
        quantile = ndtri(jnp.clip(tap, float(info.tiny) ** 0.8, 1 - info.epsneg))
        return jnp.where(tap > 0, quantile * inverse_root(1 - self.shared), -1e6)

    @property
    def loading(self) -> Array:
        """How far the score moves with the path."""
        # The floor changes no digit, and keeps the root differentiable for a receiver at rest.
        return jnp.sqrt((self.shared + jnp.finfo(self.shared.dtype).eps) / (1 - self.shared))

    def copula(self, tap: Array) -> Callable[[Array], Array]:
        """The tap given the receiver's path, for which a standard normal stands. Its mean is the tap."""
        score = self.score(tap)
        return lambda path: tails(score + self.loading * path)[1]
