"""Decisions at one receiver: the threshold (Theorem 1, or one fixed count) and its rates, Eqs. (15)-(16)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .counts import Counts
from ....numerics.loops import implicit_root, mean_over_slots
from ....numerics.special import at_least, divide, epsilon, log_ratio, negligible, tails

_CERTAIN = 1e3  # standard deviations at which a tail is exactly 0; infinity would make NaN gradients


class Rates(NamedTuple):
    """How a node's decision depends on the source's symbol. Each has its own digits, however small."""

    detect: Array
    miss: Array
    false_alarm: Array
    reject: Array


class Decision(NamedTuple):
    """Decide 1 above `threshold`, which lies `z0` deviations above silence and `z1` above a burst."""

    threshold: Array
    z0: Array
    z1: Array
    dropped: Array  # Δ < 0: the rate jumps where this changes


def likelihood_ratio_test(counts: Counts, beta: Array, upstream: Rates) -> Decision:
    """Theorem 1 in the stable form of docs/model.md, with every row of its case table."""
    floor = negligible(beta)
    for_one = beta * upstream.detect - (1 - beta) * upstream.false_alarm  # A
    for_zero = (1 - beta) * upstream.reject - beta * upstream.miss  # B
    informed = (for_one > floor) & (for_zero > floor)
    # Each `where` on an input keeps an unused branch from making a NaN gradient.
    log_odds = log_ratio(
        jnp.where(informed, for_zero, 1),
        jnp.where(informed, for_one, 1),
        jnp.where(informed, 1 - 2 * beta, 0),
    )
    noiseless = counts.var0 < floor
    var0 = jnp.where(noiseless, 1, counts.var0)
    # A signal this faint gives the same digits as any fainter one, and dividing by it cannot overflow.
    signal = at_least(counts.signal, jnp.where(noiseless, floor, epsilon(beta) ** 2 * var0))
    added = signal * counts.spread
    var1 = var0 + added
    c = signal + divide(var1 * (log_ratio(var1, var0, added) + 2 * log_odds), signal)  # c/δμ
    discriminant = var0 + counts.spread * c  # Δ/(δμ·σ₀)²
    crosses = discriminant > 0

    silent = counts.signal <= 0
    always_one = (for_zero <= floor) | (informed & jnp.where(silent, beta > 0.5, ~noiseless & ~crosses))
    constant = always_one | ~informed | silent
    sigma0 = jnp.sqrt(var0)
    # The special cases go in before each division: XLA stores a quotient once, but would repeat a later
    # `where`, and all that feeds it, in every kernel that reads z.
    pinned = constant | noiseless
    z0 = divide(
        jnp.where(pinned, jnp.where(always_one, -_CERTAIN, _CERTAIN), c),
        jnp.where(pinned, 1, sigma0 + jnp.sqrt(jnp.where(crosses, discriminant, 1))),
    )
    offset = jnp.where(noiseless, 0, z0 * sigma0)
    var1 = jnp.where(noiseless, added, var1)
    z1 = divide(jnp.where(constant, z0, offset - signal), jnp.where(constant, 1, jnp.sqrt(var1)))
    threshold = jnp.where(constant, jnp.where(always_one, -jnp.inf, jnp.inf), counts.mean0 + offset)
    return Decision(threshold, z0, z1, informed & ~silent & ~noiseless & ~crosses)


def fixed_threshold(counts: Counts, threshold: Array) -> Decision:
    def deviations(mean: Array, variance: Array) -> Array:
        exact = variance < negligible(variance)
        z = (threshold - mean) * lax.rsqrt(jnp.where(exact, 1, variance))
        return jnp.where(
            exact, jnp.where(threshold < mean, -_CERTAIN, _CERTAIN), jnp.clip(z, -_CERTAIN, _CERTAIN)
        )

    z0, z1 = deviations(counts.mean0, counts.var0), deviations(counts.mean1, counts.var1)
    return Decision(jnp.broadcast_to(threshold, z0.shape), z0, z1, jnp.zeros(z0.shape, bool))


def rates_after(decision: Decision, upstream: Rates) -> Rates:
    hit, missed = tails(decision.z1)
    alarm, quiet = tails(decision.z0)
    return Rates(
        hit * upstream.detect + alarm * upstream.miss,
        missed * upstream.detect + quiet * upstream.miss,
        hit * upstream.false_alarm + alarm * upstream.reject,
        missed * upstream.false_alarm + quiet * upstream.reject,
    )


def threshold_for(target: Array, counts: Counts, upstream: Rates) -> Array:
    """The one count whose mean false-alarm rate is `target`, with implicit derivatives.

    A noiseless slot makes that rate step. For a target inside the step, this gives the side below it.
    """

    def excess(threshold: Array) -> Array:
        """In log odds, which is near linear in both tails; it falls as the threshold rises."""
        rates = rates_after(fixed_threshold(counts, threshold), upstream)
        tiny = float(jnp.finfo(target.dtype).tiny)
        alarm, reject = (at_least(mean_over_slots(x), tiny) for x in (rates.false_alarm, rates.reject))
        return jnp.log(alarm) - jnp.log(reject) - jnp.log(target) + jnp.log1p(-target)

    def solve() -> Array:
        reach = 40 * jnp.sqrt(counts.var1) + 1
        low, high = (counts.mean0 - reach).min(0), (counts.mean1 + reach).max(0)
        resolution = 4 * epsilon(target) * jnp.maximum(-low, high)

        def refine(state: tuple[Array, ...]) -> tuple[Array, ...]:
            step, low, high, guess, done = state
            value, slope = jax.jvp(excess, (guess,), (jnp.ones_like(guess),))
            low, high = jnp.where(value > 0, guess, low), jnp.where(value > 0, high, guess)
            newton = guess - value / slope
            found = (jnp.abs(newton - guess) <= resolution) & (jnp.abs(value) < 1e-3)
            closed = high - low <= resolution
            # Bisect every third step, so that a Newton step which creeps or cycles cannot stall the search.
            usable = (newton > low) & (newton < high) & (step % 3 != 2)
            proposal = jnp.where(
                found, newton, jnp.where(closed, high, jnp.where(usable, newton, (low + high) / 2))
            )
            return step + 1, low, high, jnp.where(done, guess, proposal), done | found | closed

        start: tuple[Array, ...] = (
            jnp.array(0),
            low,
            high,
            mean_over_slots(counts.mean0),
            jnp.zeros(low.shape, bool),
        )
        return lax.while_loop(lambda state: (state[0] < 200) & ~state[4].all(), refine, start)[3]

    return implicit_root(excess, solve, target)
