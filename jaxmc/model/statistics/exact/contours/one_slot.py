"""The law of one slot under any scheme, with a row for each two neighbouring symbols.

Each other burst is a mixture over the alphabet. For two kinds of molecule it is the law of the difference of
their counts, so the first kind's factors are taken at 1/z.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import entry, fold
from ....signal.bursts import BurstLaw, Frequency, PoissonBurst, Tilt
from ....signal.received import Burst, SlotSignal
from ..counts import neighbours
from .law import Law, Mixture, Transform


def _factor(
    law: BurstLaw, size: Array, tap: Array, sign: Array, s: Array, omega: Frequency | None
) -> Transform:
    tilt, turned = Tilt.of(sign * s), omega and omega._replace(sine=sign * omega.sine)
    return Transform(law.cumulant(size, tap, tilt), turned and law.phasor(size, tap, tilt, turned))


@dataclass
class OneSlot(Law):
    slot: SlotSignal
    known_taps: Array  # `[lags, lanes]`
    known_sizes: Array

    @property
    def _has_two_kinds(self) -> bool:
        return len(self.signal.background) == 2

    @property
    def _signs(self) -> Array:
        """Of each symbol's molecules in the count."""
        return jnp.array([-1, 1] if self._has_two_kinds else [1] * (self.rows + 1), self.sizes.dtype)

    def _burst(self, number: Array) -> Burst:
        """The unknown ones, and then the known."""
        burst, beyond = self.slot.isi_burst(number), number - self.slot.isi_count()
        sizes = burst.sizes.sum(0)
        if not len(self.known_taps):
            return burst._replace(sizes=sizes)
        tap, size = (entry(known, jnp.maximum(beyond, 0)) for known in (self.known_taps, self.known_sizes))
        known = Burst(tap, size, burst.probabilities, None if burst.copies is None else jnp.ones_like(tap))
        return jax.tree.map(partial(jnp.where, beyond < 0), burst._replace(sizes=sizes), known)

    def transform(self, s: Array, omega: Frequency | None, wanted: Array, tilted: Array) -> Transform:
        law, own, signs = self.signal.burst_law, self.slot.own, self._signs

        def of_burst(number: Array | int) -> Transform:
            burst = self._burst(jnp.asarray(number))

            def add(symbol: Array, sums: Mixture) -> Mixture:
                factor = _factor(law, burst.sizes[symbol], burst.tap, signs[symbol], s, omega)
                return sums.plus(burst.probabilities[symbol], factor)

            sums = lax.fori_loop(0, len(signs), add, Mixture.empty(s.shape, s, omega), unroll=2)
            return sums.mean().power(burst.copies)

        product, *others = (
            _factor(PoissonBurst(), mean, jnp.ones_like(mean), sign, s, omega)
            for mean, sign in zip(self.signal.background, signs, strict=False)
        )
        product = product.times(others[0]) if others else product
        known, every = len(self.known_taps), self.signal.emitters * len(self.signal.response.lags)
        product = fold(Transform.times, of_burst, self.slot.isi_count() + known, every + known, product)
        size, sign = neighbours(own.sizes.sum(0))[:, :, None], neighbours(signs)[:, :, None, None]
        return product.times(_factor(law, size, own.tap, sign, s, omega))

    @property
    def sizes(self) -> Array:
        return self.signal.bursts.reshape(-1, self.signal.bursts.shape[-1])

    @property
    def smallest_burst(self) -> Array:
        """A small difference may hide any share of a burst."""
        smallest = jnp.where(self.sizes > 0, self.sizes, self.sizes.max(0)).min(0)
        return jnp.zeros_like(smallest) if self._has_two_kinds else smallest

    def greatest_probability(self) -> Array:
        return jnp.stack([self.signal.response.q.max((0, 1, 2))] * 2)

    def is_always_zero(self) -> Array:
        isi, own = self.slot.isi(), self.slot.own
        most = isi.greatest_means.sum(0) + (self.known_taps * self.known_sizes).sum(0)
        return most + self.signal.background.sum(0) + neighbours(own.sizes.sum(0)) * own.tap == 0
