"""The response of a network, from a table that inverts its transform on vertical lines.

Paths may differ by decades in time, so the table has *bands*, each a few times as long as the one before. A
band is one FFT over twice its length. It is damped, so that what comes later does not wrap round, and
tapered, so that what came earlier and is too sharp for it stays where it is.
"""

import math
from dataclasses import dataclass
from functools import cache, partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....numerics.distinct import once_for_equal_points
from ....numerics.loops import sum_over_slots, with_part
from ....numerics.special import at_least, horner
from ..physics import Inputs, SampledPhysics
from .network import Network
from .sizes import BANDS, GEOMETRY, transform_size
from .transform import Passages, span_of, transform

_TABLE, _FIRST, _LAST, _RATIO, _PEAK = "_table", "_first", "_last", "_ratio", "_peak"
_LEAST_RATIO = 3.0
_DAMPING = 19.0  # over a period, as a power of e
_CUT, _CUT_WIDTH, _KEPT = 0.6, 0.033, 0.8125  # of the highest frequency; beyond the last, nothing is left
_STENCIL = 10  # entries that an interpolation reads
_REMAINDER = 2.5e-4  # its error amid them, over their highest difference
_TOLERANCE = 1e-6  # of the peak


@cache
def _taper(size: int) -> np.ndarray:
    frequencies = np.arange(_KEPT * size / 2) / (size / 2)
    return np.array([math.erfc((one - _CUT) / (_CUT_WIDTH * 2**0.5)) / 2 for one in frequencies])


def _steps_in_a_band(size: int) -> int:
    """Its row of the table goes on for half a stencil."""
    return size // 2 - _STENCIL


def _tabulated(
    network: Network, flow: Array, diffusion: Array, distance: Array, length: Array
) -> dict[str, Array]:
    pipes, size = Passages.of(network, flow, diffusion, distance), transform_size(network)
    nodes, steps = int(network.end.max()) + 1, _steps_in_a_band(size)
    first, last = span_of(lax.stop_gradient(pipes), nodes, lax.stop_gradient(length))
    ratio = jnp.maximum((last / first) ** (1 / BANDS), _LEAST_RATIO)
    entries, taper = np.arange(size // 2), _taper(size)
    # The highest difference of the entries shows what an interpolation between them misses.
    differences = [(-1) ** n * math.comb(_STENCIL, n) * _REMAINDER for n in range(_STENCIL + 1)]

    def with_band(band: Array, state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        table, height, peak, error = state
        step = first * ratio ** (band + 1) / steps
        s = (_DAMPING + 2j * np.pi * jnp.arange(len(taper))) / (size * step)
        damped = jnp.fft.irfft(transform(pipes, nodes, length, s) * taper, size)[: size // 2]
        row = damped * np.exp(_DAMPING * entries / size) / step
        held, is_used = lax.stop_gradient(row), (entries >= steps / ratio) & (entries <= steps)
        middle = _STENCIL // 2
        missed = sum(weight * jnp.roll(held, n - middle) for n, weight in enumerate(differences))
        held, missed = jnp.where(is_used, held, 0), jnp.where(is_used, jnp.abs(missed), 0)
        peak = jnp.where(held.max() > height, held.argmax() * step, peak)
        return (
            with_part(table, row, (band, 0)),
            jnp.maximum(height, held.max()),
            peak,
            jnp.maximum(error, missed.max()),
        )

    bands = jnp.minimum(jnp.nan_to_num(jnp.ceil(jnp.log(last / first) / jnp.log(ratio))), BANDS).astype(int)
    start = jnp.zeros((BANDS, size // 2)), 0 * first, first, 0 * first
    table, height, peak, error = lax.fori_loop(0, bands, with_band, start)
    is_resolved = (error <= _TOLERANCE * height) & (ratio < steps / _STENCIL) & (flow > 0)
    return {
        _TABLE: table,
        _FIRST: first,
        _LAST: last,
        _RATIO: jnp.where(is_resolved, ratio, jnp.nan),
        _PEAK: peak,
    }


@cache
def _lagrange() -> np.ndarray:
    """Each entry's weight as a polynomial in the place from the stencil's middle, `[powers, entries]`."""
    return np.linalg.inv(np.vander(np.arange(_STENCIL) - (_STENCIL - 1) / 2, increasing=True))


@dataclass
class VesselPhysics(SampledPhysics):
    network: Network

    def prepared(self, inputs: Inputs) -> dict[str, Array]:
        found = once_for_equal_points(partial(_tabulated, self.network), *(inputs[name] for name in GEOMETRY))
        return found | {_TABLE: jnp.moveaxis(found[_TABLE], -1, 0).ravel()}

    def response(self, t: Array, inputs: Inputs) -> Array:
        first, last, ratio = lax.stop_gradient([inputs[name] for name in (_FIRST, _LAST, _RATIO)])
        size, is_felt = transform_size(self.network), (t > first) & (t < last)
        within = jnp.where(is_felt, t, last) / first
        band = jnp.clip(jnp.ceil(jnp.log(lax.stop_gradient(within)) / jnp.log(ratio)) - 1, 0, BANDS - 1)
        place = within * (_steps_in_a_band(size) * jnp.exp(-(band + 1) * jnp.log(ratio)))
        whole = jnp.floor(place)
        row = jnp.arange(len(first)) * BANDS + jnp.nan_to_num(band).astype(int)
        start = row * (size // 2) + jnp.nan_to_num(whole).astype(int) - (_STENCIL // 2 - 1)
        in_front = (_STENCIL, *[1] * start.ndim)
        entries = inputs[_TABLE].at[start + jnp.arange(_STENCIL).reshape(in_front)].get(mode="clip")
        weights = horner(list(_lagrange().astype(place.dtype).reshape(-1, *in_front)), place - whole - 0.5)
        share = at_least(jnp.where(is_felt, sum_over_slots(weights * entries), 0), 0)
        is_resolved = jnp.isfinite(ratio)
        return jnp.where(is_resolved, share * jnp.exp(-inputs["decay_rate"] * t), jnp.nan)

    def near_peak(self, duration: Array, inputs: Inputs) -> Array:
        return inputs[_PEAK]
