"""The law of a Poisson count behind an amplifying relay: each burst is compound Poisson.

A molecule that the relay counts adds a Poisson count, whose generating function is 1 + u. So a burst of Q
has exp(Q Σ q u), over the relay's slots.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from .....numerics.angles import TURN
from .....numerics.special import divide
from ....core.status import Status
from ....signal.amplified import AmplifiedSlot, over_lags
from ....signal.bursts import Frequency, Tilt, log, mixture, polar, scaled
from ..room import LARGEST_COUNT
from .law import Law, Transform

_HEAVIEST = 1e5  # weight of one of the relay's molecules; the work grows in proportion to it


def _exp(z: Array) -> Array:
    return polar(jnp.exp(z.real), z.imag * (1 / TURN))


@dataclass
class Amplified(Law):
    def transform(self, s: Array, omega: Frequency | None, wanted: Array, tilted: Array) -> Transform:
        tilt, law = Tilt.of(s), self.signal.burst_law

        def factors(slot: AmplifiedSlot) -> Transform:
            taps, gain, beside = slot.taps[:, None, None], slot.relay.gain, slot.relay.signal.background[0]
            size, probability = (x[:, None, None] for x in slot.sent)
            own = jnp.arange(2, dtype=s.dtype)[:, None, None]
            probability = jnp.where(slot.lags[:, None, None, None] == 0, own, probability)
            u = jnp.expm1(law.cumulant(gain, taps, tilt))
            scale, silent, sent = mixture(probability, size * slot.through_the_relay(u))
            scale += log(silent + sent) + slot.by_lag(beside * u)
            if omega is None:
                return Transform(scale, None)
            turned = scaled(law.phasor(gain, taps, tilt, omega) - 1, 1 + u)  # u, less that on the real axis
            burst, share = _exp(scaled(slot.through_the_relay(turned), size)), divide(sent, silent + sent)
            mixed = lax.complex(1 - share + share * burst.real, share * burst.imag)
            return Transform(scale, mixed * _exp(slot.by_lag(scaled(turned, beside))))

        return over_lags(self.signal, self.rows, factors, Transform.times).times(self.background(tilt, omega))

    @property
    def sizes(self) -> Array:
        """The relay's mean burst after a 1, and what one more molecule would add to it."""
        assert self.signal.relay is not None
        return self.signal.bursts[0, :, 0, 1] + self.signal.relay.gain

    def is_affordable(self) -> Array:
        assert self.signal.relay is not None
        q = self.signal.response.q[0].max(1)
        fits = self.sizes.max(0) * q.sum(0) <= LARGEST_COUNT[q.dtype.name]
        return fits & (self.signal.relay.gain * q.max(0) <= _HEAVIEST)

    def status(self) -> Array:
        return Status.AMPLIFICATION.unless(self.is_affordable())

    def greatest_probability(self) -> Array:
        return jnp.ones((2, self.sizes.shape[1]), self.sizes.dtype)

    def is_always_zero(self) -> Array:
        return jnp.zeros((self.rows, 2, self.sizes.shape[1]), bool)
