"""One hop's counts, from its bursts: both `[slots, kinds, lanes]`.

Poisson bursts add up to one Poisson count, so a slot takes one draw. A binomial burst is shared out among the
slots that it reaches, which takes a draw for each lag.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from ...model.channels.mobile_passive.mobility import InSpace
from ...model.core.structure import Structure
from ...model.detectors.legs import Leg, by_symbol
from ...model.statistics import COUNT_MODELS
from ...numerics.joining import on_a_cpu
from ...numerics.loops import entry, fusion_barrier, part_of, sum_of, with_part
from ...numerics.randomness import Source
from ...numerics.samplers import binomial, poisson
from ...numerics.special import at_least, negligible
from .sources import BACKGROUND, BURSTS, MOLECULES, NOISE, OTHERS, RECEIVERS, Paths, keyed
from .walks import in_space, on_a_line

State = TypeVar("State")
_STENCIL, _MOST_STENCILLED = 16, 512  # lags: at a time, and before a Fourier transform is quicker
_VALUES = 4096  # at a time


class Drawing(NamedTuple):
    """How a link's counts are drawn."""

    counts_once: bool  # the slots compete for a burst's molecules
    nodes_move: bool  # and a burst's molecules share their separation
    is_ring: bool = False
    skips_background: bool = False  # it is known to be 0 on these links
    near: tuple[int, int] | None = None  # the least and greatest lag; those outside make a Poisson count

    @classmethod
    def of(cls, structure: Structure, **settings: Any) -> "Drawing":
        nodes_move = COUNT_MODELS[structure.statistics].follows_motion(structure)
        return cls(structure.channel_model.physics().counts_once, nodes_move, **settings)


def _lags_in_use(leg: Leg) -> tuple[Array, Array]:
    """As places among the taps: the first, and the one after the last."""
    places, used = jnp.arange(len(leg.taps))[:, None], leg.taps != 0
    return jnp.where(used, places, len(places)).min(), jnp.where(used, places + 1, 0).max()


def _over_lags(
    leg: Leg,
    like: Array,
    is_ring: bool,
    at_lag: Callable[[Array, State], tuple[Array, State]],
    state: State,
) -> Array:
    """The sum in each slot of what `at_lag(place, state)` says that each emission adds at that lag."""
    slots, ahead = len(like), leg.ahead

    def add(place: Array, carry: tuple[Array, State]) -> tuple[Array, State]:
        arriving, state = at_lag(place, carry[1])
        return with_part(
            carry[0], part_of(carry[0], (place, 0, 0), like.shape) + arriving, (place, 0, 0)
        ), state

    longer = jnp.zeros((slots + len(leg.taps) - 1, *like.shape[1:]), like.dtype)
    longer = lax.fori_loop(*_lags_in_use(leg), add, (longer, state))[0]
    before, within, after = jnp.split(longer, [ahead, ahead + slots])
    return within.at[: len(after)].add(after).at[slots - ahead :].add(before) if is_ring else within


def _tap(leg: Leg, place: Array) -> Array:
    return entry(leg.taps, place)[:, None, None]


def _slots_at_a_time(bursts: Array) -> int:
    """On a CPU, as many as stay in its cache."""
    return -(-len(bursts) // max(bursts.size // _VALUES, 1)) if on_a_cpu() else len(bursts)


def expected(leg: Leg, bursts: Array, is_ring: bool) -> Array:
    """The mean counts."""
    slots, lags = len(bursts), len(leg.taps)
    if leg.taps.shape[1] > 1:
        return _over_lags(leg, bursts, is_ring, lambda place, _: (bursts * _tap(leg, place), None), None)
    taps = jnp.pad(leg.taps[:, 0], (0, -lags % _STENCIL))
    ends = (len(taps) - 1 - leg.ahead, leg.ahead), (0, 0), (0, 0)
    padded = jnp.pad(bursts, ends, "wrap" if is_ring else "constant")
    if lags > _MOST_STENCILLED:
        size = 1 << (len(padded) - 1).bit_length()
        spectrum = jnp.fft.rfft(padded, size, 0) * jnp.fft.rfft(taps, size)[:, None, None]
        return at_least(jnp.fft.irfft(spectrum, size, 0)[len(taps) - 1 : len(padded)], 0)

    rows, (low, high) = slots if is_ring else _slots_at_a_time(bursts), _lags_in_use(leg)
    shape = rows, *bursts.shape[1:]

    def some_slots(piece: Array, means: Array) -> Array:
        start = jnp.minimum(piece * rows, slots - rows)

        def add(number: Array, total: Array) -> Array:
            first = start + len(taps) - (number + 1) * _STENCIL
            weights = part_of(taps, [number * _STENCIL], [_STENCIL])[::-1]
            terms = (weights[k] * part_of(padded, (first + k, 0, 0), shape) for k in range(_STENCIL))
            return sum_of(terms, total)

        stop = high if is_ring else jnp.minimum(high, start + rows + leg.ahead)  # no burst precedes a frame
        found = lax.fori_loop(low // _STENCIL, -(-stop // _STENCIL), add, jnp.zeros(shape, bursts.dtype))
        return with_part(means, found, (start, 0, 0))

    return lax.fori_loop(0, -(-slots // rows), some_slots, jnp.zeros_like(bursts))


def _caught(flying: Array, probability: Array, largest: Array, needed: Array | int, source: Source) -> Array:
    """Binomial draws for the first `needed` emissions at least."""
    slots, width, rows = len(flying), flying[0].size, _slots_at_a_time(flying)

    def draw(number: Array, caught: Array) -> Array:
        first = jnp.minimum(number * rows, slots - rows)
        sizes, probabilities = (
            part_of(x, (first, 0, 0), (min(rows, len(x)), *x.shape[1:])) for x in (flying, probability)
        )
        found = binomial(source._replace(skipped=first * width), sizes, probabilities, largest)
        return with_part(caught, found, (first, 0, 0))

    return lax.fori_loop(0, -(-needed // rows), draw, jnp.zeros_like(flying))


def _shared_out(leg: Leg, bursts: Array, source: Source, drawing: Drawing) -> Array:
    """A multinomial draw is a run of binomials, each on the molecules still in flight."""
    largest, slots = jnp.maximum(jnp.ceil(leg.bursts.max()), bursts.max()), len(bursts)

    def at_lag(place: Array, state: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        (flying, left), q = state, _tap(leg, place)
        probability = jnp.clip(q / at_least(left, negligible(q)), 0, 1)
        # What the later emissions add at this lag falls after the frame's end.
        needed = slots if drawing.is_ring else jnp.minimum(slots + leg.ahead - place, slots)
        caught = _caught(flying, probability, largest, needed, source._replace(draw=place))
        return caught, (flying - caught, left - q) if drawing.counts_once else state

    return _over_lags(leg, bursts, drawing.is_ring, at_lag, (bursts, jnp.ones_like(_tap(leg, jnp.array(0)))))


def _between_moving_nodes(
    leg: Leg, bursts: Array, source: Source, paths: Paths, caught: Callable[[Source, Array], Array]
) -> Array:
    """Each slot, and each sample, gets its molecules from a burst as if it were the only one."""
    assert leg.mobility is not None
    walk = in_space if isinstance(leg.mobility, InSpace) else on_a_line
    tap_at, samples = walk(leg, bursts, source, paths), leg.samples

    def at_lag(lag: Array, _: None) -> tuple[Array, None]:
        def of_sample(sample: Array) -> Array:
            probability = fusion_barrier(jnp.clip(jnp.nan_to_num(tap_at(lag, sample)), 0, 1))
            return caught(
                keyed(source.branch(MOLECULES), OTHERS, sample if samples > 1 else None)._replace(draw=lag),
                probability,
            )

        return _over_samples(of_sample, samples, bursts), None

    return _over_lags(leg, bursts, False, at_lag, None)


def _over_samples(function: Callable[[Array], Array], samples: int, like: Array) -> Array:
    if samples == 1:
        return function(jnp.array(0))
    return lax.fori_loop(0, samples, lambda sample, total: total + function(sample), jnp.zeros_like(like))


def released(leg: Leg, sizes: Array, source: Source) -> Array:
    """The whole molecules that leave, for bursts of these sizes."""
    if leg.signal.burst_law.is_poisson:
        return poisson(source.branch(BURSTS), sizes)
    whole = jnp.floor(sizes)
    return whole + (source.branch(BURSTS).uniform(sizes.shape, sizes.dtype) < sizes - whole)


def arrived(
    leg: Leg, sizes: Array, source: Source, drawing: Drawing, paths: Paths
) -> tuple[Array | float, Array | None]:
    """The molecules that are drawn, and the mean of any that are left to the slot's Poisson count."""
    if not leg.signal.burst_law.is_random:
        return expected(leg, sizes, drawing.is_ring), None
    if leg.signal.burst_law.is_poisson:
        if not drawing.nodes_move:
            return 0.0, expected(leg, sizes, drawing.is_ring)
        return 0.0, _between_moving_nodes(leg, sizes, source, paths, lambda _, tap: sizes * tap)
    bursts, far = released(leg, sizes, source), None
    if drawing.nodes_move:
        return _between_moving_nodes(
            leg, bursts, source, paths, lambda own, tap: binomial(own, bursts, tap)
        ), None
    if drawing.near is not None:
        low, high = max(drawing.near[0] + leg.ahead, 0), drawing.near[1] + leg.ahead + 1
        if low > 0 or high < len(leg.taps):
            far = expected(leg.with_taps(lambda q: q.at[:, low:high].set(0)), sizes, drawing.is_ring)
            leg = leg.with_taps(lambda q: q[:, low:high], leg.ahead - low)

    def of_sample(sample: Array) -> Array:
        own = keyed(source.branch(MOLECULES), OTHERS, sample if leg.samples > 1 else None)
        return _shared_out(leg.of_sample(sample), bursts, own, drawing)

    return _over_samples(of_sample, leg.samples, bursts), far


Arrived = Callable[[Leg, Array, Source, Drawing, Paths], tuple[Array | float, Array | None]]


def with_noise(
    leg: Leg, sent: Array, molecules: Array | float, pooled: Array | None, source: Source, drawing: Drawing
) -> Array:
    """What the receiver counts, given what has `arrived`."""
    signal, counts = leg.signal, jnp.asarray(molecules)
    shape, dtype = (len(sent), len(signal.background), sent.shape[1]), leg.taps.dtype
    has_background = signal.has_background and not drawing.skips_background
    if not signal.burst_law.is_random:
        counts += signal.background[:, None]
        if signal.receptors:
            bound = signal.receptors.occupancy(counts)[0]
            counts = binomial(source.branch(NOISE), jnp.broadcast_to(signal.receptors.number, shape), bound)
    elif signal.burst_law.is_poisson or has_background or pooled is not None:
        mean = signal.background[:, None] + (0 if pooled is None else pooled)
        counts += poisson(source.branch(BACKGROUND), jnp.broadcast_to(mean, shape))
    if signal.noise is None or leg.noise_variance is None:
        return counts
    variance = by_symbol(leg.noise_variance, sent)
    return counts + signal.noise.mean + jnp.sqrt(variance) * source.branch(NOISE).normal(shape, dtype)


def counted(
    leg: Leg,
    sent: Array,
    source: Source,
    drawing: Drawing,
    receiver: Array | None = None,
    bursts: Array | None = None,
    arrived: Arrived = arrived,
) -> Array:
    """From the emitter's symbols, `[slots, lanes]`, or its `bursts`. Receivers share all symbols."""
    copies, own = leg.signal.copies, leg if leg.signal.copies is None else leg.of_emitter(0)
    here, place = keyed(source, RECEIVERS, receiver), 0 if receiver is None else receiver
    bursts = by_symbol(own.bursts, sent) if bursts is None else bursts
    molecules, pooled = arrived(own, bursts, here, drawing, Paths(source, here, (0, place)))
    if copies is None:
        return with_noise(leg, sent, molecules, pooled, here, drawing)

    def with_interferer(number: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        """Each has symbols of its own, and a key."""
        other = leg.of_emitter((jnp.cumsum(copies) <= number).sum())
        its = keyed(source, OTHERS, number)
        symbols = drawn_symbols(
            other.probabilities[..., None], (len(sent), sent.shape[1]), its.branch(OTHERS)
        )
        drawn, mean = arrived(
            other,
            by_symbol(other.bursts, symbols),
            keyed(its, RECEIVERS, receiver),
            drawing,
            Paths(its, here, (number, place)),
        )
        return sums[0] + drawn, sums[1] + (0 if mean is None else mean)

    zeros = jnp.zeros((len(sent), leg.bursts.shape[1], sent.shape[1]), leg.taps.dtype)
    start = zeros + molecules, zeros + (0 if pooled is None else pooled)
    molecules, every = lax.fori_loop(1, jnp.nan_to_num(copies.sum()).astype(int), with_interferer, start)
    return with_noise(leg, sent, molecules, None if pooled is None else every, here, drawing)


def drawn_symbols(probabilities: Array, shape: tuple[int, int], source: Source) -> Array:
    """`probabilities` are `[slots or 1, symbols, lanes or 1]`."""
    return source.choice(shape, list(probabilities.swapaxes(0, 1)))
