"""A count's tails, from its generating function M.

With w = s + iω, and at any x half-way between two counts,

    P(count > x) = (2/N) Re Σ M(w) exp(-wx) / (2 sinh(w/2))  +  1 / (1 + exp(sN))

summed over ω = (2k + 1)π/N below π, for a *period* N that holds the tilted law. That is a Fourier transform:
the trapezoid rule on a circle near the saddle point. The last term corrects for aliasing.

Large counts need few frequencies, because a pattern of symbols with a mean count of x has a spread of about
√x. So a wide law is *smoothed*: a low-pass window fades out the frequencies above π/g, for a resolution or
*grain* of g counts. That leaves its tails as they are, except near the patterns that are narrower than a few
grains.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.angles import TURN, cos_sin
from .....numerics.joining import as_one_function
from .....numerics.loops import for_at_most, part_of, values_in_a_step, with_part
from .....numerics.special import growth_of, tails
from ....signal.bursts import Frequency, polar, scaled
from .tilting import Count, Tilted

NOISE_REACH = 25  # deviations of the noise that is added on reading
_EDGE, _FADE = 0.85, 0.02  # where the frequencies fade, and how gently, as shares of π/g
_LEAST_SPREAD = 3.5  # in grains, of a pattern that the fade leaves alone
_RINGING = 128  # grains, over which it disturbs the tails around a narrower one
_LEAST_GRAIN = 4  # that is worth smoothing for
_COSTLY_BLOCK = 47  # frequencies at a time, which with the real axis make whole vectors
_RUN = 32  # frequencies whose phases are worked out once, in a direct sum


class Lattice(NamedTuple):
    origin: Array  # its first count, `[rows, links]`
    width: Array  # in counts; `[links]`, as the rest are
    period: Array
    grain: Array  # 1 if it is not smoothed
    can_be_finer: Array
    frequencies: Array  # that matter


def _least_variance(count: Count, tilt: Tilted, low: Array, high: Array) -> Array:
    """Of the tilted patterns that reach counts between these, `[rows, hypothesis, n, links]`."""
    noise, s = count.variance[:, :, None], tilt.s[:, None]
    reach = 8 * jnp.sqrt(noise)

    def of_molecules(mean: Array) -> Array:
        return jnp.maximum(mean, 0) * count.molecules.least_dispersion(tilt.s, mean)

    least = jnp.minimum(of_molecules(low - s * noise - reach), of_molecules(high - s * noise + reach))
    return lax.stop_gradient(least + noise - count.read_variance[:, :, None])


def lattice_for(
    count: Count, tilt: Tilted, wanted: Array, size: int, coarsest: Array, pooled: bool
) -> Lattice:
    """The `wanted` rows, `[rows, links]`, share one period. Pooled, they share their origin too."""
    matters, focus = wanted[:, None] & ~tilt.underflows, tilt.focus[:, None]

    def least(values: Array) -> Array:
        return jnp.where(matters, values[:, :, 0], jnp.inf).min((0, 1))

    margin = 2 + NOISE_REACH * lax.stop_gradient(jnp.sqrt(count.read_variance)).max(1)
    low = jnp.floor(jnp.where(matters, jnp.minimum(tilt.low, focus), focus).min(1) - margin)
    high = jnp.where(matters, jnp.maximum(tilt.high, focus), focus).max(1) + margin
    if pooled:
        low = jnp.broadcast_to(jnp.where(wanted, low, jnp.inf).min(0), low.shape)
    width = jnp.where(wanted, high - low + 1, 2).max(0)

    # A guess at a grain that resolves the thresholds from well below the focus to beyond it. It is checked.
    near = jnp.broadcast_to(focus, tilt.low.shape)[:, :, None]
    spread = jnp.sqrt(least(_least_variance(count, tilt, near / 5, 1.5 * near)))
    narrow = _least_variance(count, tilt, tilt.low[:, :, None], tilt.high[:, :, None])
    suited = jnp.maximum(
        jnp.minimum(spread / _LEAST_SPREAD, least(near) / (20 * _RINGING)),
        jnp.sqrt(least(narrow)) / _LEAST_SPREAD,
    )
    suited = jnp.minimum(jnp.minimum(suited, coarsest), width)
    finest = jnp.where(width <= size, 1, width / (size - _RINGING))
    grain = jnp.maximum(jnp.where(suited >= _LEAST_GRAIN, suited, 1), finest)
    period = jnp.where(grain > 1, width + _RINGING * grain, 2 ** jnp.ceil(jnp.log2(width)).astype(int))
    chord = jnp.sqrt(2 * count.accuracy.log_cutoff / least(narrow))  # 2 sin(ω/2), where the spectrum ends
    top = jnp.minimum(2 * jnp.arcsin(jnp.minimum(chord / 2, 1)), math.pi / grain)
    frequencies = jnp.nan_to_num(jnp.minimum(jnp.ceil(top / TURN * period), jnp.floor(period / 2)))
    origin = jnp.nan_to_num(low, posinf=0, neginf=0)
    return Lattice(origin, width, period, grain, grain > finest, jnp.minimum(frequencies, size // 2))


def _reciprocal_sinh(real: Array, turns: Array) -> Array:
    """1 / (2 sinh(real + 2πi·turns))."""
    cos, sin = cos_sin(turns)
    x, y = jnp.sinh(real) * cos, jnp.cosh(real) * sin
    return scaled(lax.complex(x, -y), 0.5 / (x * x + y * y))


def _blocks(lattice: Lattice, width: int) -> Array:
    return jnp.ceil(lattice.frequencies.max() / width).astype(int)


@dataclass(frozen=True)
class Spectrum:
    """It gives each hypothesis's tilted tail, `[rows, hypothesis, n, links]`.

    A *place* i stands for the threshold half-way above the count `origin` + i.
    """

    count: Count
    tilt: Tilted
    lattice: Lattice
    terms: Array  # of the sum at place 0

    @classmethod
    def of(cls, count: Count, tilt: Tilted, lattice: Lattice, size: int) -> "Spectrum":
        law, s, half = count.molecules, tilt.s[:, None], size // 2
        noise, first = (count.variance - count.read_variance)[:, :, None], lattice.origin[:, None, None] + 0.5
        width = _COSTLY_BLOCK if law.is_costly else min(half, values_in_a_step() // 16)

        def add_block(block: Array, terms: Array) -> Array:
            number = block * width + jnp.arange(width, dtype=s.dtype)[:, None]
            turns = (number + 0.5) / lattice.period
            scale, phasor = law(s, Frequency.of(turns), count.is_far)
            assert phasor is not None
            fade = jnp.where(lattice.grain > 1, tails((2 * turns * lattice.grain - _EDGE) / _FADE)[0], 1)
            magnitude = (
                growth_of(scale + 0.5 * noise * s * s) * jnp.exp(-0.5 * noise * (TURN * turns) ** 2) * fade
            )
            found = (
                phasor * polar(magnitude, (noise * s - first) * turns) * _reciprocal_sinh(s / 2, turns / 2)
            )
            return with_part(
                terms, jnp.where(number < lattice.frequencies, found, 0), (0, 0, block * width, 0)
            )

        most = -(-half // width)
        terms = jnp.zeros((law.rows, 2, most * width, s.shape[-1]), jnp.result_type(s, 1j))
        if law.is_costly:  # no accelerator is quick enough to spare its loops
            terms = lax.fori_loop(0, _blocks(lattice, width), add_block, terms)
        else:
            terms = as_one_function(lambda: for_at_most(most, _blocks(lattice, width), add_block, terms))
        return cls(count, tilt, lattice, terms[:, :, :half])

    def _bound(self, places: Array) -> Array:
        tilt, s = self.tilt, self.tilt.s[:, None]
        cumulant = tilt.cumulant - 0.5 * lax.stop_gradient(self.count.read_variance) * tilt.s**2
        log_bound = cumulant[:, :, None] - s * (self.lattice.origin[:, None, None] + places[:, None] + 0.5)
        return jnp.exp(jnp.minimum(log_bound, 0.9 * math.log(jnp.finfo(s.dtype).max)))

    def is_resolved(self, places: Array) -> Array:
        """Whether smoothing has left the tails there alone."""
        grain, counts = self.lattice.grain, self.lattice.origin[:, None, None] + places[:, None]
        low = jnp.maximum(counts - _RINGING * grain, self.tilt.low[:, :, None])
        high = jnp.minimum(counts + _RINGING * grain, self.tilt.high[:, :, None])
        is_wide = _least_variance(self.count, self.tilt, low, high) >= 0.99 * (_LEAST_SPREAD * grain) ** 2
        return is_wide | (grain == 1) | (low > high) | self.tilt.underflows[:, :, None]

    def errors_at(self, places: Array) -> Array:
        """Bounds on those of the tails, at `[rows, n, links]` places."""
        is_right = self.is_resolved(places) & ~self.tilt.underflows[:, :, None]
        is_right &= ((places >= 0) & (places <= self.lattice.width))[:, None]
        share = jnp.where(is_right, self.count.accuracy.rounding, 1)
        # A tail of whole counts starts half a count beyond its threshold.
        errors = share * self._bound(places) * jnp.exp(-jnp.abs(self.tilt.s[:, None]) / 2)
        return jnp.where(self.tilt.is_zero[:, :, None], 0, jnp.minimum(errors, 1))

    def _tails(self, sums: Array, places: Array) -> Array:
        tilt, period, is_upper = self.tilt, self.lattice.period, self.tilt.is_upper[:, None]
        found = jnp.where(is_upper, 2, -2) / period * sums * self._bound(places)
        found += jax.nn.sigmoid(-jnp.abs(tilt.s[:, None]) * period) * ~tilt.underflows[:, :, None]
        is_below_zero = self.lattice.origin[:, None, None] + places[:, None] < 0
        return jnp.where(tilt.is_zero[:, :, None], is_below_zero == is_upper, found)

    def over_the_period(self) -> tuple[Array, Array]:
        """Evenly spaced places, `[rows, size, links]`, and the tails there. This is the transform."""
        size = 2 * self.terms.shape[2]
        shares = jnp.arange(size, dtype=self.tilt.s.dtype)[:, None] / size
        sums = (jnp.fft.fft(self.terms, size, 2) * polar(jnp.ones_like(shares), -shares / 2)).real
        places = jnp.broadcast_to(shares * self.lattice.period, sums[:, 0].shape)
        return places, self._tails(sums, places)

    def at(self, places: Array) -> Array:
        """At a few `[rows, n, links]` places, by summing directly."""
        rows, _, half, links = self.terms.shape
        turns, width = -places[:, None] / self.lattice.period, min(half, values_in_a_step() // 4)

        def phases(numbers: Array) -> Array:
            return polar(jnp.ones((), turns.dtype), numbers.astype(turns.dtype)[:, None, None] * turns)

        within_a_run = phases(jnp.arange(_RUN) + 0.5)

        def add_block(block: Array, sums: Array) -> Array:
            terms = part_of(self.terms, (0, 0, block * width, 0), (rows, 2, width, links))
            runs = terms.reshape(rows, 2, -1, _RUN, links)
            each = jnp.einsum("rhakl,rknl->rhanl", runs, within_a_run, precision="highest")
            return sums + (each * phases(block * width + jnp.arange(0, width, _RUN))[:, None]).real.sum(2)

        nothing = jnp.zeros((rows, 2, *places.shape[1:]), places.dtype)
        return self._tails(
            for_at_most(half // width, _blocks(self.lattice, width), add_block, nothing), places
        )
