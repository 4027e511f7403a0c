"""Between fixed nodes the bursts are independent, so their factors multiply."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
from jax import Array, lax

from .....numerics.special import divide
from ....signal.bursts import Frequency, Tilt, log, mixture
from ....signal.received import Burst, ReceivedSignal, SlotSignal
from ....signal.taps import Taps
from .law import FrameLaw, Transform


@dataclass
class FixedNodes(FrameLaw):
    signal: ReceivedSignal[Taps]

    def _if_sent(self, size: Array, burst: Burst, tilt: Tilt, omega: Frequency | None) -> Transform:
        law, samples = self.signal.burst_law, burst.by_sample

        def factor(p: Array) -> Transform:
            return Transform(law.cumulant(size, p, tilt), omega and law.phasor(size, p, tilt, omega))

        if samples is None or law.is_poisson:
            return factor(burst.tap)
        return lax.scan(lambda product, p: (product.times(factor(p)), None), factor(samples[0]), samples[1:])[
            0
        ]

    def transform(self, s: Array, omega: Frequency | None, wanted: Array, tilted: Array) -> Transform:
        tilt, emitters = Tilt.of(s), self.signal.emitters

        def step(product: Transform, slot: Array, lag: Array) -> Transform:
            def times(emitter: Array | int, product: Transform) -> Transform:
                size, probability = self.emission(emitter, slot, lag)
                burst = SlotSignal(self.signal, slot).burst(emitter, lag)
                cumulant, phasor = self._if_sent(size, burst, tilt, omega)
                scale, silent, sent = mixture(probability, cumulant)
                if phasor is not None:
                    share = divide(sent, silent + sent)
                    phasor = lax.complex(1 - share + share * phasor.real, share * phasor.imag)
                return product.times(Transform(scale + log(silent + sent), phasor).power(burst.copies))

            return times(0, product) if emitters == 1 else lax.fori_loop(0, emitters, times, product)

        return self.over_lags(self.background(tilt, omega), step, lambda product: product, wanted)

    def greatest_probability(self) -> Array:
        taps = self.signal.response
        taps = taps if taps.by_sample is None else replace(taps, q=taps.by_sample.max(3))
        return jnp.stack([q.max((0, 1, 2)) for q in (taps.isi, taps.q)])

    def is_free_of_isi(self, slots: Array) -> Array:
        earlier, later = SlotSignal(self.signal, slots).interfering()
        is_alone = self.signal.copies is None or self.signal.copies.sum(0) == 1
        return (earlier + later + 0 * slots == 0) & is_alone

    def lags(self, slot: Array) -> tuple[Array, Array]:
        return SlotSignal(self.signal, slot).lags()
