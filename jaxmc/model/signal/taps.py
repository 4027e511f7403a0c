"""An impulse response as a table of taps, for a frame or for a stream."""

from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.special import root_or_zero
from ..core.status import Status
from .emitters import of_every_emitter
from .endless import stream_of
from .impulse_response import ImpulseResponse

_LUMPS = 32
_KNOWN_LAGS = 12  # that a detector may know the symbols of, so no lump may stand there


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Taps:
    """`q` is `[emitters, lags, emissions or 1, points]`, from lag `-ahead` on. The rest are `[points]`."""

    q: Array
    rest: Array  # Σ q that no lag holds, for each emitter; it makes a Poisson background
    last_lag: Array  # that may hold any
    earlier: Array  # how many earlier and later symbols interfere
    later: Array
    status: Array
    ahead: int = field(metadata={"static": True})

    @property
    def lags(self) -> Array:
        return jnp.arange(self.q.shape[1]) - self.ahead

    @property
    def is_stationary(self) -> bool:
        """Whether each slot has the taps of the slot before, and one more."""
        return self.q.shape[2] == 1 and not self.ahead

    @property
    def isi(self) -> Array:
        """`q` without the wanted emitter's tap at lag 0."""
        return self.q.at[0, self.ahead].set(0)


def frame_taps(response: ImpulseResponse, slots: int) -> Taps:
    return of_every_emitter(partial(_frame_taps, slots=slots), response)


def _frame_taps(response: ImpulseResponse, slots: int) -> Taps:
    link, ahead, zero = response.link, response.ahead(slots - 1), jnp.zeros_like(response.hop.distance)
    q = response.over_lags(jnp.arange(-ahead, slots))
    last = zero + slots - 1 if link.channel_memory is None else jnp.minimum(link.channel_memory, slots - 1)
    later = jnp.minimum(jnp.ceil(link.receiver_delay / link.slot_duration), ahead) if ahead else zero
    status = Status.CHANNEL.unless(jnp.isfinite(q.sum((0, 1))))
    return Taps(q[None], zero[None], *lax.stop_gradient((last, last, later)), status, ahead)


def _stream_taps(response: ImpulseResponse) -> Taps:
    """The far symbols become a few equal bursts with their sum of squares, and a background."""
    stream = stream_of(response)
    lump = jnp.minimum(root_or_zero(stream.rest_squared / _LUMPS), stream.rest / _LUMPS)
    q, first = (
        jnp.pad(stream.q, ((0, _KNOWN_LAGS + _LUMPS), (0, 0))),
        jnp.maximum(stream.near, _KNOWN_LAGS) + 1,
    )
    lag = jnp.arange(len(q), dtype=q.dtype)[:, None] - stream.ahead
    q = jnp.where((lag >= first) & (lag < first + _LUMPS), lump, q)
    last = jnp.where(lump > 0, first + _LUMPS - 1, stream.near)
    earlier, later = (jnp.where(q != 0, side * lag, 0).max(0, initial=0) for side in (1, -1))
    rest = stream.rest - _LUMPS * lump
    return Taps(q[None, :, None], rest[None], last, earlier, later, stream.status, stream.ahead)


def taps_of(response: ImpulseResponse) -> Taps:
    if isinstance(response.arrivals, Taps):
        return response.arrivals
    link = response.link
    return (
        of_every_emitter(_stream_taps, response)
        if link.structure.is_steady
        else frame_taps(response, link.slots)
    )
