"""The threshold behind `target_pf`, for any count model."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.loops import implicit_root
from ...numerics.special import at_least, epsilon
from .. import frame
from ..batch import Batch
from ..statistics.counter import Counts
from ..topology.ties import Relayed, passed_on


def threshold_for(link: Batch, counts: Counts, upstream: Relayed) -> Array:
    """The one count whose mean false-alarm rate is `target_pf`, with implicit derivatives.

    A noiseless slot makes that rate step. For a target inside the step, this gives the side below it.
    """

    target = link.target_pf

    def excess(threshold: Array) -> Array:
        """In log odds, which is near linear in both tails; it falls as the threshold rises."""
        rates = passed_on(counts.at(threshold).rates, counts.separation(), upstream).rates
        tiny = float(jnp.finfo(target.dtype).tiny)
        alarm, reject = (at_least(frame.mean(link, x), tiny) for x in (rates.false_alarm, rates.reject))
        return jnp.log(alarm) - jnp.log(reject) - jnp.log(target) + jnp.log1p(-target)

    def solve() -> Array:
        moments = counts.moments()
        reach = 40 * jnp.sqrt(moments.var1) + 1
        low, high = (moments.mean0 - reach).min(0), (moments.mean1 + reach).max(0)
        resolution = 4 * epsilon(target) * jnp.maximum(-low, high)

        def refine(state: tuple[Array, ...]) -> tuple[Array, ...]:
            step, low, high, guess, done = state
            value, slope = jax.jvp(excess, (guess,), (jnp.ones_like(guess),))
            low, high = jnp.where(value > 0, guess, low), jnp.where(value > 0, high, guess)
            newton = guess - value / slope
            found = (jnp.abs(newton - guess) <= resolution) & (jnp.abs(value) < 1e-3)
            closed = (high - low <= resolution) | (
                counts.is_whole() & (high - low < 1) & (counts.half_way(high) - counts.half_way(low) < 1.5)
            )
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
            frame.mean(link, moments.mean0),
            jnp.zeros(low.shape, bool),
        )
        return lax.while_loop(lambda state: (state[0] < 200) & ~state[4].all(), refine, start)[3]

    return counts.half_way(implicit_root(excess, solve, target))
