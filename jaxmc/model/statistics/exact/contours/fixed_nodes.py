"""Between fixed nodes the bursts are independent, so their factors multiply."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from .....numerics.special import divide
from ..bursts import Frequency, Tilt, log, mixture
from .law import Law, Transform


@dataclass
class FixedNodes(Law):
    taps: Array  # q as `[lag, emission, lanes]`, with one emission if they are all alike

    def transform(self, s: Array, omega: Frequency | None, wanted: Array, tilted: Array) -> Transform:
        tilt = Tilt.of(s)

        def step(product: Transform, slot: Array, lag: Array) -> Transform:
            size, chance = self.emission(slot, lag)
            p = self.taps[lag, (slot - lag) % self.taps.shape[1]]
            scale, silent, sent = mixture(chance, self.burst.cumulant(size, p, tilt))
            total, phasor = silent + sent, None
            if omega is not None and product.phasor is not None:
                burst, share = self.burst.phasor(size, p, tilt, omega), divide(sent, total)
                phasor = product.phasor * lax.complex(1 - share + share * burst.real, share * burst.imag)
            return Transform(product.scale + scale + log(total), phasor)

        return self.over_lags(
            self.background(tilt, omega),
            step,
            lambda product: product,
            wanted,
            self.traffic.memory.max().astype(int),
        )

    def greatest_chance(self) -> Array:
        return jnp.stack([self.taps[1:].max((0, 1), initial=0), self.taps.max((0, 1))])
