"""The generating function of a Poisson count behind an amplifying relay: each burst is compound Poisson.

A molecule that the relay counts adds a Poisson count, whose generating function is 1 + u. So a burst of Q
has exp(Q Σ q u), over the relay's slots.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.angles import TURN
from .....numerics.special import divide
from ....core.status import Status
from ....signal.amplified import AmplifiedSlot
from ....signal.bursts import Frequency, Tilt, log, mixture, polar, scaled
from ..room import LARGEST_COUNT
from .base import GeneratingFunction, Transform, of_background, under_each_hypothesis

_HEAVIEST = 1e5  # weight of one of the relay's molecules; the work grows in proportion to it


def _exp(z: Array) -> Array:
    return polar(jnp.exp(z.real), z.imag * (1 / TURN))


@dataclass(frozen=True)
class Amplified(GeneratingFunction):
    def _products(self, s: Array, omega: Frequency | None) -> Transform:
        """In the last slot, up to each lag from the source."""
        tilt, law, slot = (
            Tilt.of(s),
            self.signal.burst_law,
            AmplifiedSlot(self.signal, jnp.asarray(self.last)),
        )
        taps, gain, beside = slot.taps[:, None, None], slot.relay.gain, slot.relay.signal.background[0]
        size, probability = (x[:, None, None] for x in slot.sent)
        probability = under_each_hypothesis(probability, slot.lags[:, None, None, None] == 0)
        u = jnp.expm1(law.cumulant(gain, taps, tilt))
        scale, silent, sent = mixture(probability, size * slot.through_the_relay(u))
        factors = Transform(scale + log(silent + sent) + slot.by_lag(beside * u), None)
        if omega is not None:
            turned = scaled(law.phasor(gain, taps, tilt, omega) - 1, 1 + u)  # u, less that on the real axis
            burst, share = _exp(scaled(slot.through_the_relay(turned), size)), divide(sent, silent + sent)
            mixed = lax.complex(1 - share + share * burst.real, share * burst.imag)
            factors = factors._replace(phasor=mixed * _exp(slot.by_lag(scaled(turned, beside))))
        products = lax.associative_scan(Transform.times, factors)
        return products.times(of_background(self.signal.background[0], tilt, omega))

    def of_last_row(self, s: Array, omega: Frequency | None, is_far: Array) -> Transform:
        return jax.tree.map(lambda x: x[-1], self._products(s, omega))

    def of_uniform_rows(self, s: Array, omega: Frequency | None, is_far: Array) -> Transform:
        return jax.tree.map(lambda x: x[: self.rows], self._products(s, omega))

    def is_affordable(self) -> Array:
        assert self.signal.relay is not None
        q, gain = self.signal.response.q[0].max(1), self.signal.relay.gain
        # The relay's mean burst after a 1, and what one more molecule would add to it.
        size = self.signal.bursts[0, :, 0, 1].max(0) + gain
        return (size * q.sum(0) <= LARGEST_COUNT[q.dtype.name]) & (gain * q.max(0) <= _HEAVIEST)

    def status(self) -> Array:
        return Status.AMPLIFICATION.unless(self.is_affordable())
