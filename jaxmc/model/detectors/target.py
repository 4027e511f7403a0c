"""The one threshold whose mean false-alarm rate is `target_pf`, in place of the detector's own.

A noiseless slot makes that rate step. For a target inside the step, this gives the side below it.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.loops import implicit_root
from ...numerics.roots import find_root
from ...numerics.special import at_least, epsilon
from .. import frame
from ..batch import Batch
from ..statistics import COUNT_MODELS
from ..statistics.counter import Counts, Decision
from ..topology.ties import Relayed, passed_on
from .base import Detector


class TargetFalseAlarms(Detector):
    name = "target_pf"
    seeks_least_error = False

    def decide(self, link: Batch, counts: Counts, upstream: Relayed) -> Decision:
        target = link.target_pf

        def shortfall(threshold: Array) -> tuple[Array, Decision]:
            """In log odds, which is near linear in both tails."""
            decision = counts.at(threshold)
            rates = passed_on(decision.rates, counts.separation(), upstream).rates
            tiny = float(jnp.finfo(target.dtype).tiny)
            alarm, reject = (at_least(frame.mean(link, x), tiny) for x in (rates.false_alarm, rates.reject))
            return jnp.log(reject) - jnp.log(alarm) + jnp.log(target) - jnp.log1p(-target), decision

        def probe(threshold: Array) -> tuple[Array, Array, Decision]:
            return jax.jvp(shortfall, (threshold,), (jnp.ones_like(threshold),), has_aux=True)

        def is_one_step(low: Array, high: Array) -> Array:
            return counts.is_whole() & (high - low < 1) & (counts.half_way(high) - counts.half_way(low) < 1.5)

        def solve() -> tuple[Array, Decision]:
            low, _, high = bracket = counts.bracket()
            return find_root(probe, bracket, 4 * epsilon(target) * jnp.maximum(-low, high), is_one_step)

        if COUNT_MODELS[link.structure.statistics].reverse_mode:  # which cannot go through the search
            return counts.at(implicit_root(lambda x: shortfall(x)[0], lambda: solve()[0], target))
        decision = solve()[1]
        threshold = counts.half_way(decision.threshold)
        return decision._replace(threshold=threshold, jumps=threshold)
