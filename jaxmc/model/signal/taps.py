"""An impulse response as a table of taps, for a frame or for a stream."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.loops import with_part
from ...numerics.special import root_or_zero, share_of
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
    by_sample: Array | None = None  # if q is a sum over several samples: with their axis before the points

    def changed(self, change: Callable[[Array], Array], ahead: int | None = None) -> "Taps":
        """By a function of the first three axes of `q`."""
        q, by_sample = jax.tree.map(change, (self.q, self.by_sample))
        return replace(self, q=q, by_sample=by_sample, ahead=self.ahead if ahead is None else ahead)

    @property
    def probability(self) -> Array:
        """With which a binomial count of mean q would have the right variance. It is q for one sample."""
        return self.q if self.by_sample is None else share_of((self.by_sample**2).sum(3), self.q)

    @property
    def lags(self) -> Array:
        return jnp.arange(self.q.shape[1]) - self.ahead

    @property
    def is_stationary(self) -> bool:
        """Whether each slot has the taps of the slot before, and one more."""
        return self.q.shape[2] == 1 and not self.ahead

    @property
    def greatest_weight(self) -> Array | int:
        """That a molecule at an amplifying relay adds to the mean count, `[points]`; see `amplified`."""
        return 0

    @property
    def isi(self) -> Array:
        """`q` without the wanted emitter's tap at lag 0."""
        return with_part(self.q, jnp.zeros_like(self.q[0, 0]), (0, self.ahead, 0, 0))


def frame_taps(response: ImpulseResponse, slots: int) -> Taps:
    return of_every_emitter(partial(_frame_taps, slots=slots), response)


def _frame_taps(response: ImpulseResponse, slots: int) -> Taps:
    link, ahead, zero = response.link, response.ahead(slots - 1), jnp.zeros_like(response.hop.distance)
    lags = jnp.arange(-ahead, slots)
    by_sample = response.by_sample(lags)[None] if response.has_several_samples else None
    q = response.over_lags(lags) if by_sample is None else by_sample[0].sum(2)
    last = zero + slots - 1 if link.channel_memory is None else jnp.minimum(link.channel_memory, slots - 1)
    later = jnp.minimum(jnp.ceil(link.receiver_delay / link.slot_duration), ahead) if ahead else zero
    status = Status.CHANNEL.unless(jnp.isfinite(q.sum((0, 1))))
    return Taps(q[None], zero[None], *lax.stop_gradient((last, last, later)), status, ahead, by_sample)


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
    taps = Taps(q[None, :, None], rest[None], last, earlier, later, stream.status, stream.ahead)
    if not response.has_several_samples:
        return taps
    is_taken = response.sample_times(response.slot())[1]
    near, far = response.by_sample(taps.lags), taps.q[0, :, :, None] * is_taken / is_taken.sum(0)
    return replace(taps, by_sample=jnp.where((lag <= stream.near)[:, None, None], near, far)[None])


def taps_of(response: ImpulseResponse) -> Taps:
    if isinstance(response.arrivals, Taps):
        return response.arrivals
    link = response.link
    return (
        of_every_emitter(_stream_taps, response)
        if link.structure.is_steady
        else frame_taps(response, link.slots)
    )
