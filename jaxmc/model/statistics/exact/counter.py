"""Binomial and Poisson counts behind the interface of a count model."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ....parameters.values import PerSlot
from ... import frame
from ...batch import Batch, per_symbol
from ...channels.arrivals import ages, both_ways, mean_arrivals, walk_of
from ...channels.endless import stream_of
from ...signalling.hearing import Hearing, Laws, Receiving
from ...topology.hops import distinct_hops, hop_of_kind
from ...topology.rates import Rates, stakes
from ..counter import Arrivals, Counter, Listening, Receiver, Results
from .bursts import BinomialBurst, Burst, PoissonBurst
from .lanes import Lanes, Traffic, Wandering
from .streams import unrolled
from .tables.counts import TableReceiver
from .tables.priors import over_priors
from .tables.symbols import heard_from_tables
from .tables.table import Table


class Taps(NamedTuple):
    # `[hops, lag, emission, points]`, with one emission if they are all alike. Moving nodes have none.
    q: Array | None
    stream: tuple[Array, Array] | None = None  # its `Unrolled` memory and background, `[hops, points]`
    patterns: Table | None = None  # of one link's first hop, during a search over β


def _differ_by_slot(*values: object) -> bool:
    return any(isinstance(value, PerSlot) for value in values)


class _ExactCounter(Counter):
    burst: ClassVar[Burst]

    def arrivals(self, link: Batch) -> Arrivals:
        if link.structure.channel_model.shares_separation:
            return Taps(None)
        if link.structure.is_steady:
            streams = [unrolled(stream_of(link, hop)) for hop in distinct_hops(link)]
            q, memory, background = (jnp.stack(parts) for parts in zip(*streams, strict=True))
            return Taps(q, (memory, background))
        emissions = link.slots if ages(link) else 1
        return Taps(jnp.stack([both_ways(link, hop, emissions) for hop in distinct_hops(link)]))

    def _lanes(self, link: Batch, arrivals: Taps, listening: Listening) -> Lanes:
        kind, upstream, wanted, only_last, _ = listening
        beta, shape, hop = link.beta, (link.slots, len(link.beta)), hop_of_kind(link, kind)
        background, noise = self.beside_the_bursts(link)
        size = per_symbol(hop.molecules)
        chance = jnp.clip(beta * upstream.detect + (1 - beta) * upstream.false_alarm, 0, 1)
        slots, lead = link.slots, None
        memory = jnp.full_like(beta, slots)
        if arrivals.q is not None and arrivals.stream is not None:
            slots, (memory, rest) = arrivals.q.shape[1], (x[kind] for x in arrivals.stream)
            background += (size * chance).ravel() * rest
        elif link.channel_memory is not None:
            memory = jnp.minimum(link.channel_memory, slots)
        if arrivals.q is not None and arrivals.q.shape[1] > slots:
            lead = jnp.minimum(
                jnp.ceil(jax.lax.stop_gradient(link.receiver_delay / link.slot_duration)), slots
            )
        size, chance = (jnp.broadcast_to(x, (slots, len(beta))) for x in (size, chance))
        traffic = Traffic(size, chance, memory, lead, background)

        def by_row(by_slot: Array | None) -> Array:
            return jnp.broadcast_to(True if by_slot is None else by_slot, shape)[-1 if only_last else 0 :]

        channel: Array | Wandering
        if arrivals.q is None:
            mean = mean_arrivals(link, hop, traffic.size, traffic.chance)
            channel = Wandering(walk_of(link, hop), mean[-1 if only_last else 0 :])
        else:
            channel = arrivals.q[kind]
        (a, b), wanted = map(by_row, stakes(beta, upstream)), by_row(wanted)
        weights = jnp.where(wanted[:, None], jnp.stack([b, a], 1), 0)
        least_error = by_row(beta * upstream.miss + (1 - beta) * upstream.false_alarm)
        return Lanes(
            traffic, channel, noise, weights, wanted, wanted & by_row(frame.reported(link)), least_error
        )

    def _any_lanes(self, link: Batch, kind: int) -> Lanes:
        """Of a hop between moving nodes, for what does not depend on the symbols."""
        anyone = Rates(*[jnp.zeros_like(link.beta)] * 4)
        return self._lanes(link, Taps(None), Listening(kind, anyone, frame.sent(link), False, False))

    def _has_like_emissions(self, link: Batch, arrivals: Taps) -> bool:
        """On the first hop."""
        like_taps = arrivals.q is None or (arrivals.q.shape[2] == 1 and link.receiver_delay is None)
        return like_taps and not _differ_by_slot(
            link.molecules, link.source_molecules, link.relay_pd, link.relay_pf
        )

    def receiver(self, link: Batch, arrivals: Arrivals, listening: Listening) -> Receiver:
        assert isinstance(arrivals, Taps)
        uniform = self._has_like_emissions(link, arrivals) and listening.kind == 0
        common = self.burst, self._lanes(link, arrivals, listening), uniform, link.slots, listening.each_slot
        if link.thorough:
            from .contours.counts import ContourCounts

            return ContourCounts(*common)
        return TableReceiver(
            *common, not _differ_by_slot(link.molecules, link.source_molecules), arrivals.patterns
        )

    def over_priors(
        self, search: Callable[[Batch, Arrivals], Results], link: Batch, arrivals: Arrivals
    ) -> Results:
        assert isinstance(arrivals, Taps)
        # Between fixed nodes a probe is quicker than clearing a table for it, so the links search together.
        if link.thorough or (arrivals.q is not None and link.structure.is_plain):
            return search(link, arrivals)
        first_hop = None
        if arrivals.q is None and self._has_like_emissions(link, arrivals):
            first_hop = self._any_lanes(link, 0)
        return over_priors(
            lambda one, taps, patterns: search(one, taps._replace(patterns=patterns)),
            link,
            arrivals,
            self.burst,
            first_hop,
        )

    def heard(self, link: Batch, hear: Callable[[Laws, Receiving], Hearing], receiving: Receiving) -> Hearing:
        return heard_from_tables(self.burst, hear, receiving, link.thorough)

    def is_too_fine(self, link: Batch) -> Array:
        if not link.structure.channel_model.shares_separation:
            return super().is_too_fine(link)
        from .contours.moving_nodes import is_too_fine

        kinds = range(len(distinct_hops(link)))
        return jnp.stack([is_too_fine(self._any_lanes(link, kind)) for kind in kinds]).any(0)

    def is_sound(self, link: Batch, arrivals: Arrivals) -> Array:
        assert isinstance(arrivals, Taps)
        return jnp.isfinite(link.distance if arrivals.q is None else arrivals.q.sum((0, 1, 2)))


class BinomialCounter(_ExactCounter):
    burst = BinomialBurst()


class PoissonCounter(_ExactCounter):
    burst = PoissonBurst()

    def beside_the_bursts(self, link: Batch) -> tuple[Array, None]:
        return link.noise_mean, None
