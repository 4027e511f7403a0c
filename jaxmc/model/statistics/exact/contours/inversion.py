"""A count's tails on a window of thresholds, from its generating function M.

Write the count as Y + a Gaussian *blur*, where Y lives on a lattice of spacing h. With w = s + iω, Y's tail
is

    P(Y > x) = (2/N) Re Σ M_Y(w) exp(-wx) h / (2 sinh(wh/2))  +  1 / (1 + exp(sN))

summed over ω = (2k + 1)π/N below π/h, at any x half-way between lattice points, for a period N that holds the
tilted law. With h = 1 and narrow noise, Y is the molecules and the blur is the noise. A wide law is smooth,
so it has the same tails as a coarser lattice with a blur of its own. Either way a short grid of Y's tails
gives the count's at any threshold nearby, and only frequencies up to about 1/√count matter.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.angles import TURN, cos_sin
from .....numerics.loops import fusion_barrier
from .....numerics.special import growth_of, normal_between, root_or_zero, stored_quotient, tails
from ....signal.bursts import Frequency, Tilt, polar, scaled
from ..counts import RIPPLE
from .contour import Contour, Count, signs

_WIDEST_BLUR, _OWN_BLUR = (
    2.5,
    1.5,
)  # in spacings: the most noise that is applied as it is, and what hides a lattice
_MOST_FREQUENCIES = 1 << 22


class Band(NamedTuple):
    """The frequencies that matter, in radians, `[rows, hypothesis, lanes]`."""

    edge: Array  # they fade out around here
    fade: Array
    top: Array
    ringing: Array  # how far, in counts, the fade spreads a narrow pattern


class TailGrid(NamedTuple):
    """The smaller tail of Y, `[rows, hypothesis, entries, lanes]`. The rest broadcast to that."""

    tail: Array
    error: Array  # a bound on its error
    blur: Array  # a standard deviation, in spacings
    shift: Array  # a steep tail is reached from this many entries nearer to its mean
    upper: Array  # which tail it is
    edges: Array  # of the cells that the blur can reach from a threshold's own, `[stencil + 1, 1]`

    @property
    def stencil(self) -> int:
        return len(self.edges) - 1

    @property
    def cells(self) -> int:
        return self.tail.shape[2] - self.stencil + 1


def band_between(count: Count, contour: Contour, lowest: Array, highest: Array) -> Band:
    """For thresholds between these two, `[rows, lanes]`.

    Patterns that reach a count of x have a variance of at least x·dispersion, so their spectra are narrow.
    Narrower patterns lie well away from x, and a smooth fade removes them without ringing that far.
    """
    limit, variance = (2 * count.accuracy.log_cutoff) ** 0.5, lax.stop_gradient(count.variance)
    drag, reach = contour.s * variance, limit * jnp.sqrt(variance)
    variance = jnp.where(variance > _WIDEST_BLUR**2, variance, 0)  # narrower noise is not in the grid
    least_dispersion = count.law.signal.burst_law.dispersion(
        count.law.greatest_probability(), Tilt.of(contour.s)
    )

    def least_variance(low: Array, high: Array) -> Array:
        """Of patterns whose mean lies between these. A small mean holds no large share of any burst."""
        share = (high - drag + reach) / count.law.smallest_burst
        dispersion = lax.stop_gradient(jnp.fmax(least_dispersion, jnp.clip(1 - share, 0, 1)))
        return dispersion * jnp.maximum(low - drag, 0) + variance

    def radians(chord: Array) -> Array:
        return 2 * jnp.arcsin(jnp.minimum(chord / 2, 1))

    whole_law = radians(limit * lax.rsqrt(least_variance(contour.low, contour.high)))
    unfaded = jnp.minimum(whole_law, limit * lax.rsqrt(variance))
    fade = 1.2 * limit / jnp.maximum(lowest[:, None] - drag - reach, 1)
    near = least_variance(lowest[:, None] - reach, 2 * highest[:, None] + reach)
    edge = radians(limit * jnp.sqrt(1.4 / near + fade**2))
    fades = edge + limit * fade < 0.75 * unfaded  # it costs a longer period
    top = jnp.where(fades, edge + limit * fade, unfaded)
    return Band(jnp.where(fades, edge, jnp.inf), fade, top, jnp.where(fades, limit / fade, 0))


def widest_spacing(band: Band) -> Array:
    """With a margin, or taking the blur out would lift what the band leaves off."""
    return jnp.maximum(jnp.floor(math.pi / 1.2 / band.top.max(1)), 1)


def _reciprocal_sinh(real: Array, turns: Array) -> Array:
    """1 / (2 sinh(real + 2πi·turns))."""
    cos, sin = cos_sin(turns)
    x, y = jnp.sinh(real) * cos, jnp.cosh(real) * sin
    return scaled(lax.complex(x, -y), 0.5 / (x * x + y * y))


def _real_series(
    real: Array, imaginary: Array, step: tuple[Array, Array], first: tuple[Array, Array]
) -> Array:
    """Re Σ c_k·first·step^k for each entry, by Horner's rule. Real arithmetic keeps it one vector loop."""
    x, y = real[:, :, -1:], imaginary[:, :, -1:]
    for k in reversed(range(real.shape[2] - 1)):
        x, y = (
            x * step[0] + (real[:, :, k : k + 1] - y * step[1]),
            y * step[0] + (imaginary[:, :, k : k + 1] + x * step[1]),
        )
    return x * first[0] - y * first[1]


def tabulate(
    count: Count, contour: Contour, first: Array, spacing: Array, cells: int, active: Array
) -> TailGrid:
    """For thresholds in `cells` steps of `spacing` from `first`. Both are whole numbers, `[rows, lanes]`.

    A coarse lattice cannot show the steps between whole counts, so it gives the tails half-way along them.
    `active` is `[rows, hypothesis, lanes]`.
    """
    s, h, variance = contour.s[:, None], spacing[:, None, None], count.variance[:, :, None]
    is_noise = (h == 1) & (variance <= _WIDEST_BLUR**2)
    blur = jnp.where(is_noise, root_or_zero(variance), _OWN_BLUR)
    blur_variance = jnp.where(is_noise, variance, (blur * h) ** 2)
    drag = lax.stop_gradient(s * blur_variance)  # how far the tilt moves the blur
    shift = jnp.round(drag / h)
    reach = math.ceil(7.5 * (_WIDEST_BLUR if count.noisy else _OWN_BLUR))
    entry = jnp.arange(cells + 2 * reach, dtype=s.dtype)[:, None]
    x = first[:, None, None] + (entry - reach - shift + 0.5) * h
    low, high = contour.low[:, :, None] - drag, contour.high[:, :, None] - drag

    # Entries that no blur reaches may hold anything.
    spare = jnp.maximum(reach - 1 - jnp.ceil(7.5 * lax.stop_gradient(blur)), 0) * h
    start, end = x[:, :, :1] + spare, x[:, :, -1:] - spare
    needed = active[:, :, None] & (end >= low) & (start <= high)
    span = jnp.maximum(high - jnp.maximum(start, low), jnp.minimum(end, high) - low)
    band = band_between(count, contour, first - 2 * spacing, first + (cells + 2) * spacing)
    band = jax.tree.map(lambda b: b[:, :, None], band)
    period = 2 * jnp.ceil(jnp.where(needed, span + band.ringing, 0).max((0, 1, 2)) / 2 + 1)
    top = jnp.minimum(band.top, math.pi / h) / TURN
    frequencies = jnp.where(needed, top, 0).max((0, 1, 2)) * period
    affordable = frequencies <= _MOST_FREQUENCIES
    turn_step, block_size = cos_sin(-x / period), count.law.frequencies

    def add_block(block: Array, total: Array) -> Array:
        turns = (block * block_size + jnp.arange(block_size, dtype=s.dtype)[:, None] + 0.5) / period
        omega = TURN * turns
        scale, phasor = count.law.transform(s, Frequency.of(turns), active.any((1, 2)), count.tilted)
        assert phasor is not None
        rest = variance - blur_variance  # the noise that is left in Y; negative if the blur is wider
        size = growth_of(scale + 0.5 * variance * s * s) * jnp.exp(-0.5 * rest * omega**2)
        size *= h * tails((omega - band.edge) / band.fade)[0]
        terms = phasor * polar(size, rest * s * turns) * _reciprocal_sinh(s * h / 2, turns * h / 2)
        half_way = lax.complex(*jnp.broadcast_arrays(s, omega)) * _reciprocal_sinh(s / 2, turns / 2)
        terms = fusion_barrier(terms * jnp.where((h > 1) & (variance < RIPPLE), half_way, 1))
        real, imaginary = (
            stored_quotient(part, period / 2, turns >= top, 0) for part in (terms.real, terms.imag)
        )
        return total + _real_series(real, imaginary, turn_step, cos_sin(-x * turns[0]))

    blocks = jnp.ceil(jnp.where(affordable, frequencies, 0).max() / block_size).astype(int)
    total = lax.fori_loop(0, blocks, add_block, jnp.zeros_like(x))

    side = jnp.where(s == 0, signs(s)[:, None], jnp.sign(s))
    log_bound = contour.log_bound(x) - 0.5 * blur_variance * s * s
    bound = jnp.exp(jnp.minimum(log_bound, 0.9 * jnp.log(jnp.finfo(s.dtype).max)))
    tail = side * bound * total + jax.nn.sigmoid(-side * s * period)
    tail = jnp.where(x > high, side < 0, jnp.where(x < low, side > 0, tail))
    always_zero = count.law.is_always_zero()[:, :, None] & is_noise
    error = lax.stop_gradient(
        count.accuracy.rounding * bound * jnp.exp(jnp.where(h == 1, -jnp.abs(s) / 2, 0))
    )
    tail = jnp.where(affordable, jnp.where(always_zero, (x < 0) == (side > 0), tail), jnp.nan)
    tail, error = fusion_barrier((tail, jnp.where(always_zero, 0, error)))
    return TailGrid(
        tail,
        error,
        blur,
        shift,
        side > 0,
        jnp.arange(-reach, reach + 2, dtype=s.dtype)[:, None],
    )


def blur_weights(grid: TailGrid, fraction: Array) -> Array:
    """How much each entry of a stencil counts, for a threshold this far through the stencil's middle cell."""
    return normal_between(grid.edges - grid.shift - fraction, grid.blur, -2)


def both_tails(grid: TailGrid, smaller: Array) -> tuple[Array, Array]:
    """The probabilities of a count above the threshold, and of one that is not."""
    return jnp.where(grid.upper, smaller, 1 - smaller), jnp.where(grid.upper, 1 - smaller, smaller)


def tails_at(grid: TailGrid, stencil: Array, fraction: Array) -> tuple[Array, Array]:
    return both_tails(grid, (stencil * blur_weights(grid, fraction)).sum(-2, keepdims=True))


def clean_tails_at(
    grid: TailGrid, stencil: Array, errors: Array, fraction: Array
) -> tuple[Array, Array, Array]:
    """Both tails and their error, without the stencil's axis. A tail below its error is only rounding."""
    weights = blur_weights(grid, fraction)
    smaller, error = ((entries * weights).sum(-2, keepdims=True) for entries in (stencil, errors))
    smaller = jnp.where(smaller <= error, 0, jnp.where(1 - smaller <= error, 1, smaller))
    above, below = both_tails(grid, smaller)
    return above[..., 0, :], below[..., 0, :], lax.stop_gradient(error[..., 0, :])
