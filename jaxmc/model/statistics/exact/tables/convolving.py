"""Adding one burst to a table between fixed nodes, where bursts are independent and their pmfs convolve.

1. Go outward from the burst's likeliest count. Each term of its pmf is the one before times a simple ratio.
2. Add each few terms, times the pmf so far, to a row of sums. Stop where the terms fall below the cutoff.
3. Divide the sums by the total of the terms, and mix them with the pmf for a burst that is not sent.

Every term is positive, so the tails keep their digits down to the cutoff.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import entry, part_of, read_first, with_part
from .....numerics.special import at_least, divide, epsilon, safe
from ....signal.bursts import likely_span
from ....signal.received import ReceivedSignal
from ....signal.taps import Taps
from ...receiver import Receiver
from ..table import MARGIN

TERMS = 8  # of a burst's pmf at a time; so few stay in registers
_STRETCH = 64  # counts at a time
_NEAR = 8  # lags, all of whose bursts come together often enough to set the error rate
State = TypeVar("State")
Place = tuple[Array | int, Array | int]  # a row and a hypothesis
AddTerms = Callable[[Array, Array, Array], Array]  # to the sums, from the least count of the terms on


def full_log_cutoff(like: Array) -> float:
    """Beyond this, a probability underflows."""
    return 4 - math.log(jnp.finfo(like.dtype).tiny)


def first_log_cutoff(receiver: Receiver[Taps]) -> Array:
    """A guess at what the error rate needs, from how wide the eye is open, and tuned on wide ranges."""
    signal, taps, sizes = receiver.signal, receiver.signal.response, receiver.signal.bursts[0, -1, 0]
    q, background = taps.q[0, taps.ahead :, -1][: _NEAR + 1], signal.background[0]
    silent = sizes.max(0) * q[1 + receiver.known_symbols :].sum(0) + background
    opening = jnp.maximum(jnp.sqrt(jnp.abs(sizes[1] - sizes[0]) * q[0] + background) - jnp.sqrt(silent), 0)
    dispersion = 1 + taps.greatest_weight
    needed = jnp.minimum(0.75 * opening**2 / dispersion, -jnp.log(receiver.least_error[-1]))
    if not receiver.is_plain:  # each pattern has a table, so a second try costs more than a spare digit
        needed = jnp.maximum(needed / (1 + (0 if signal.noise is None else signal.noise.counting_error)), 24)
    return lax.stop_gradient(jnp.minimum(needed - math.log(epsilon(q)), full_log_cutoff(q)))


def truncation_error(bursts: Array | int, log_cutoff: Array) -> Array:
    """Each burst loses its two tails, and the table its top."""
    return jnp.where(log_cutoff < full_log_cutoff(log_cutoff), 3 * bursts * jnp.exp(-log_cutoff), 0)


class Step(NamedTuple):
    """`target` becomes `probability` times (`source` with the burst), plus `kept` times `base`."""

    source: Place
    base: Place
    target: Place
    size: Array
    tap: Array
    probability: Array
    kept: Array
    is_background: Array  # so it is a Poisson count, whatever the bursts are
    smaller: Array | float = 0.0  # the probability of a smaller burst in its place, or of none
    base_is_used: Array | bool = True
    sign: Array | int = 1  # -1 for a burst that counts downward
    ends_with_source: Array | bool = False  # no higher count is wanted
    is_repeat: Array | bool = False  # the step before had the same burst
    burst: tuple[Array, Array] | None = None  # its emitter and its lag


class Progress(NamedTuple):
    pmf: Array
    extent: Array  # the least and the greatest count at each place
    sums: Array  # all 0 between steps
    stored: Array | None = None  # the latest burst's pmf, if that is costly


class Convolved(NamedTuple):
    """The source with one burst, up to a factor."""

    sums: Array
    total: Array  # what they are to be divided by
    least: Array  # count that the burst adds
    greatest: Array
    one_more: Array  # the probability of a further molecule, which the sums lack
    stored: Array | None = None


class _Walk(NamedTuple):
    """Through a burst's counts: first up, and then down."""

    direction: Array  # 0 at the end
    place: Array  # the next count
    term: Array  # its term
    total: Array
    least: Array
    greatest: Array
    sums: Array


def for_each_copy(copies: Array | None, take: Callable[[State], State], state: State) -> State:
    """Like interferers each send the same burst."""
    return (
        take(state) if copies is None else lax.fori_loop(0, copies.astype(int), lambda _, x: take(x), state)
    )


def _over_stretches(low: Array, high: Array, change: Callable[[Array, Array], Array], array: Array) -> Array:
    """`change` is given the first count of each."""
    return lax.while_loop(lambda x: x[0] <= high, lambda x: (x[0] + _STRETCH, change(*x)), (low, array))[1]


def _stretch(array: Array, place: tuple[Array | int, ...], first: Array, width: int = _STRETCH) -> Array:
    return part_of(array, (*place, MARGIN + first), (*[1] * len(place), width)).reshape(width)


@dataclass(frozen=True)
class Convolver:
    signal: ReceivedSignal
    log_cutoff: Array
    end: Array  # of the counts in the table

    def holds(self, mean: Array) -> Array | bool:
        """Whether it has room for one burst with this mean."""
        return True

    def likely_span(self, mean: Array) -> tuple[Array, Array]:
        """Of any pattern of bursts with this mean."""
        return likely_span(mean, self.log_cutoff)

    def in_slot(self, slot: Array) -> "Convolver":
        return self

    def start(self, pmf: Array, sums: Array, origin: Array | int = 0) -> Progress:
        return Progress(pmf, jnp.full((len(pmf), 2, 2), origin, int), sums)

    def cutoffs(self) -> tuple[Array, Array]:
        """For a burst's terms, and for the table's. A burst that is never sent still has a derivative."""
        cutoff = jnp.exp(-self.log_cutoff)
        return cutoff, cutoff * lax.stop_gradient(self.signal.probabilities[:, :, 1:].min()) / (self.end + 1)

    def convolved(self, step: Step, add_terms: AddTerms, state: Progress, cutoff: Array) -> Convolved:
        is_binomial = ~step.is_background & (not self.signal.burst_law.is_poisson)
        trials = jnp.where(is_binomial, self.signal.burst_law.trials(step.size), step.size)
        miss = jnp.where(is_binomial, at_least(1 - step.tap, 0), 1)
        mean = lax.stop_gradient(trials * step.tap)
        # A small burst needs no walk down, if the walk up starts at 0.
        start = jnp.where((mean < TERMS) & (miss > 0.5), 0, mean).astype(int)
        # A burst that may well be missing, or smaller, has no say in any far lower tail.
        lower_cutoff = jnp.where(step.smaller > 1e-3, jnp.maximum(cutoff, epsilon(cutoff)), cutoff)

        # A count of k + 1 is `odds`·(trials - k)/(k + 1) times as likely as k. For Poisson, drop the - k.
        odds, fewer = divide(step.tap, safe(miss, miss > 0)), is_binomial.astype(mean.dtype)
        against = divide(miss, safe(step.tap, start > 0))
        below = against * start / safe(trials - fewer * (start - 1), start > 0)

        def next_terms(walk: _Walk) -> _Walk:
            is_up, last = walk.direction > 0, walk.place + walk.direction * (TERMS - 1)
            k, places = walk.place.astype(mean.dtype) - ~is_up, jnp.arange(TERMS, dtype=mean.dtype)
            left, right = trials - fewer * (k + walk.direction * places), k + 1 + walk.direction * places
            ratios = jnp.where(is_up, odds * at_least(left, 0), against * right) / jnp.where(
                is_up, right, left
            )
            terms = math.prod(
                (jnp.where(places > n, ratios[n], 1) for n in range(TERMS - 1)), start=walk.term
            )
            rising = jnp.where(walk.direction * step.sign > 0, terms, terms[::-1])
            sums = add_terms(walk.sums, jnp.minimum(step.sign * walk.place, step.sign * last), rising)
            term, total = (
                jnp.where(walk.direction * step.sign > 0, rising[-1], rising[0]) * ratios[-1],
                walk.total + rising.sum(),
            )
            goes_on = (term > jnp.where(is_up, cutoff, lower_cutoff)) & (last > 0)
            return _Walk(
                jnp.where(goes_on, walk.direction, jnp.where(is_up & (start > 0), -1, 0)),
                jnp.where(goes_on, last + walk.direction, start - 1),
                jnp.where(goes_on, term, below),
                total,
                jnp.clip(last, 0, walk.least),
                jnp.maximum(walk.greatest, last),
                sums,
            )

        one = jnp.ones_like(mean)
        first = _Walk(jnp.ones_like(start), start, one, 0 * one, start, start, state.sums)
        walk = lax.while_loop(lambda walk: walk.direction != 0, next_terms, first)
        return Convolved(walk.sums, walk.total, walk.least, walk.greatest, (step.size - trials) * step.tap)

    def take(self, step: Step, state: Progress, cutoffs: tuple[Array, Array]) -> Progress:
        source, base, old = (entry(state.extent, *place) for place in (step.source, step.base, step.target))
        last = jnp.where(step.ends_with_source, source[1], self.end.astype(int) - 1)

        def add_terms(sums: Array, least: Array, terms: Array) -> Array:
            def add(first: Array, sums: Array) -> Array:
                window = _stretch(state.pmf, step.source, first - least - TERMS + 1, _STRETCH + TERMS - 1)
                products = (terms[k] * window[TERMS - 1 - k :][:_STRETCH] for k in range(TERMS))
                return with_part(sums, sum(products, _stretch(sums, (), first)), [MARGIN + first])

            high = jnp.minimum(source[1] + least + TERMS - 1, last)
            return _over_stretches(jnp.maximum(source[0] + least, 0), high, add, sums)

        found = self.convolved(step, add_terms, state, cutoffs[0])
        ends = step.sign * found.least, step.sign * (found.greatest + 1)
        low = jnp.clip(source[0] + jnp.minimum(*ends), 0, last)
        high = jnp.minimum(source[1] + jnp.maximum(*ends), last)
        weight = step.probability / found.total

        def mix(first: Array, pmf: Array) -> Array:
            sent = weight * (1 - found.one_more) * _stretch(found.sums, (), first)
            sent += weight * found.one_more * _stretch(found.sums, (), first - step.sign)
            mixed = read_first(sent + step.kept * _stretch(pmf, step.base, first))
            return with_part(pmf, mixed, (*step.target, MARGIN + first))

        def clear(first: Array, sums: Array) -> Array:
            return with_part(sums, jnp.zeros(_STRETCH, sums.dtype), [MARGIN + first])

        least, greatest = jnp.minimum(low, base[0]), jnp.maximum(high, base[1])
        pmf = _over_stretches(jnp.minimum(least, old[0]), jnp.maximum(greatest, old[1]), mix, state.pmf)

        def is_spare(count: Array) -> Array:
            """Two more counts stay, for the derivatives of a burst that adds nothing."""
            return (count > base[1]) & (entry(pmf, *step.target, MARGIN + count - 2) < cutoffs[1])

        top = lax.while_loop(is_spare, lambda count: count - 1, greatest)
        # This waits for `top`, and so for the mixing. Otherwise XLA would copy the sums.
        sums = _over_stretches(low, jnp.maximum(high, top) + _STRETCH, clear, found.sums)
        extent = jnp.stack([jnp.where(step.base_is_used, least, low), top])
        return Progress(pmf, with_part(state.extent, extent, (*step.target, 0)), sums, found.stored)
