"""Between fixed nodes the bursts are independent, so their factors multiply."""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import fold, terms_side_by_side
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
        tilt, emitters, slots = Tilt.of(s), self.signal.emitters, self.signal.slots
        start = self.background(tilt, omega)

        def factor(emitter: Array | int, slot: Array, lag: Array) -> Transform:
            size, probability = self.emission(emitter, slot, lag)
            burst = SlotSignal(self.signal, slot).burst(emitter, lag)
            cumulant, phasor = self._if_sent(size, burst, tilt, omega)
            scale, silent, sent = mixture(probability, cumulant)
            if phasor is not None:
                share = divide(sent, silent + sent)
                phasor = lax.complex(1 - share + share * phasor.real, share * phasor.imag)
            return Transform(scale + log(silent + sent), phasor).power(burst.copies)

        def step(product: Transform, slot: Array, lag: Array) -> Transform:
            return fold(Transform.times, partial(factor, slot=slot, lag=lag), emitters, emitters, product)

        def of_slot(slot: Array) -> Transform:
            (first, last), most = self.lags(slot), emitters * len(self.signal.response.lags)

            def by_number(number: Array | int) -> Transform:
                return factor(number % emitters, slot, first + number // emitters)

            return fold(Transform.times, by_number, emitters * (last - first + 1), most, start)

        if terms_side_by_side() == 1:
            return self.over_lags(start, step, lambda product: product, wanted)
        if self.rows == 1 or self.uniform is not True:
            return jax.vmap(of_slot)(jnp.arange(slots - self.rows, slots))
        by_lag = jax.vmap(partial(step, start.one(), jnp.array(slots - 1)))(jnp.arange(slots))
        return lax.associative_scan(Transform.times, by_lag).times(start)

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
