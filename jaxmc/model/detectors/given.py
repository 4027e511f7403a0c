"""A `threshold`, a `target_pf` or an assumed link, in place of the detector's own choice."""

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.roots import find_root
from ...numerics.special import at_least, epsilon
from ..core.parameters import LinkParameters, per_symbol
from ..core.results import Decision
from ..core.status import needs_another_solver
from .base import CountDistribution, Detector, Receiver

THRESHOLDS = "#thresholds"  # among a link's values: `[points, slots, patterns, symbols - 1]`


class GivenThreshold(Detector):
    name = "threshold"
    seeks_least_error = False

    def decide(self, link: LinkParameters, counts: CountDistribution, receiver: Receiver) -> Decision:
        return counts.at(per_symbol(link.threshold))


class AssumedThresholds(Detector):
    name = "assumed"
    seeks_least_error = False

    def decide(self, link: LinkParameters, counts: CountDistribution, receiver: Receiver) -> Decision:
        return counts.at_each(jnp.moveaxis(link.values[THRESHOLDS], 0, -1))


class TargetFalseAlarms(Detector):
    """One threshold with that false-alarm rate. Where a noiseless slot makes it step, the side below."""

    name = "target_pf"
    seeks_least_error = False

    def decide(self, link: LinkParameters, counts: CountDistribution, receiver: Receiver) -> Decision:
        target = link.target_pf

        def shortfall(threshold: Array) -> tuple[Array, Decision]:
            """In log odds, which is near linear in both tails."""
            decision = counts.at(threshold)
            rates = receiver.passed_on(decision.rates).rates.binary
            tiny = float(jnp.finfo(target.dtype).tiny)
            alarm, reject = (at_least(link.frame.mean(x), tiny) for x in (rates.false_alarm, rates.reject))
            gap = jnp.log(reject) - jnp.log(alarm) + jnp.log(target) - jnp.log1p(-target)
            # A probe that another solver must redo ends the search, so that its status is kept.
            return jnp.where(needs_another_solver(decision.status), 0, gap), decision

        def probe(threshold: Array) -> tuple[Array, Array, Decision]:
            return jax.jvp(shortfall, (threshold,), (jnp.ones_like(threshold),), has_aux=True)

        def is_one_step(low: Array, high: Array) -> Array:
            return counts.is_whole() & (high - low < 1) & (counts.half_way(high) - counts.half_way(low) < 1.5)

        def solve() -> tuple[Array, Decision]:
            low, _, high = bracket = counts.bracket(link.frame)
            return find_root(probe, bracket, 4 * epsilon(target) * jnp.maximum(-low, high), is_one_step)

        return counts.at_root(lambda threshold: shortfall(threshold)[0], solve, target)
