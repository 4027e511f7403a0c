"""What the molecules of one burst share when the nodes move."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from ...numerics.special import inverse_root, safe, tails
from .pulses import rise_over_pulse, smooth_mean_rise


class Walk(NamedTuple):
    """The nodes' separation, which all the molecules of a burst share. Variances are per slot, in m²."""

    distance: Array  # at time 0
    age: Array  # of the first emission, in slots
    wander: Array  # of the separation
    travel: Array  # of a molecule relative to the receiver
    shared: Array  # ρ: the part of that which is the receiver's own path
    pulse: Array | None = None  # in slots

    @property
    def receiver_wander(self) -> Array:
        return self.shared * self.travel

    def tap(self, separation: Array, lag: Array) -> Array:
        """The chance that a molecule released at this separation is absorbed `lag` slots later."""

        def absorbed(slots: Array) -> Array:
            return 2 * tails(jnp.abs(separation) * inverse_root(self.travel * slots))[0]

        def between(start: Array, end: Array) -> Array:
            return absorbed(end) - jnp.where(start == 0, 0, absorbed(safe(start, start > 0)))

        if self.pulse is None:
            return between(lag, lag + 1)
        start = lag + jnp.zeros_like(separation)
        return rise_over_pulse(between, partial(smooth_mean_rise, between), start, start + 1, self.pulse)

    @property
    def together(self) -> Array:
        """The chance that all the bursts in flight see one `path` in a slot, and not each its own.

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
