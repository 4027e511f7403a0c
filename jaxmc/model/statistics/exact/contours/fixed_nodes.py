"""Between fixed nodes the bursts are independent, so their factors multiply."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from .....numerics.special import divide
from ....signal.bursts import Frequency, Tilt, log, mixture
from ....signal.received import ReceivedSignal, SlotSignal
from ....signal.taps import Taps
from .law import FrameLaw, Transform


@dataclass
class FixedNodes(FrameLaw):
    signal: ReceivedSignal[Taps]

    def transform(self, s: Array, omega: Frequency | None, wanted: Array, tilted: Array) -> Transform:
        tilt, law, emitters = Tilt.of(s), self.signal.burst_law, self.signal.emitters

        def step(product: Transform, slot: Array, lag: Array) -> Transform:
            def times(emitter: Array | int, product: Transform) -> Transform:
                size, probability = self.emission(emitter, slot, lag)
                p, _, _, copies = SlotSignal(self.signal, slot).burst(emitter, lag)
                scale, silent, sent = mixture(probability, law.cumulant(size, p, tilt))
                total, phasor = silent + sent, None
                if omega is not None:
                    burst, share = law.phasor(size, p, tilt, omega), divide(sent, total)
                    phasor = lax.complex(1 - share + share * burst.real, share * burst.imag)
                return product.times(Transform(scale + log(total), phasor).power(copies))

            return times(0, product) if emitters == 1 else lax.fori_loop(0, emitters, times, product)

        return self.over_lags(self.background(tilt, omega), step, lambda product: product, wanted)

    def greatest_probability(self) -> Array:
        return jnp.stack([q.max((0, 1, 2)) for q in (self.signal.response.isi, self.signal.response.q)])

    def is_free_of_isi(self, slots: Array) -> Array:
        earlier, later = SlotSignal(self.signal, slots).interfering()
        is_alone = self.signal.copies is None or self.signal.copies.sum(0) == 1
        return (earlier + later + 0 * slots == 0) & is_alone

    def lags(self, slot: Array) -> tuple[Array, Array]:
        return SlotSignal(self.signal, slot).lags()
