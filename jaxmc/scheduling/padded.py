"""A batch of padded links. Its frame, its topology and its detector follow each link's own."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..model.core.frame import Frame
from ..model.core.parameters import Hop, LinkParameters
from ..model.core.results import Decision, LinkResult
from ..model.core.transitions import Transitions
from ..model.detectors import DETECTORS, Detector
from ..model.detectors.base import CountDistribution, Receiver
from ..model.detectors.given import THRESHOLDS
from ..model.pipeline.batch import Batch
from ..model.topologies.base import Formulas, Topology
from ..model.topologies.chain import Chain
from ..model.topologies.direct import Direct
from ..model.topologies.last_hop import LastHop
from .padding import Padding


@dataclass(frozen=True)
class _PaddedFrame(Frame):
    length: Array | int
    last_only: Array | bool

    @property
    def _is_last(self) -> Array:
        return jnp.arange(self.slots)[:, None] == self.length - 1

    @property
    def sent(self) -> Array:
        return jnp.arange(self.slots)[:, None] < self.length

    @property
    def reported(self) -> Array:
        return jnp.where(self.last_only, self._is_last, self.sent)

    def _sum(self, terms: Array, included: Array) -> Array:
        return super().total(jnp.where(included, terms, 0))

    def total(self, terms: Array) -> Array:
        return self._sum(terms, self.sent)

    def last(self, terms: Array) -> Array:
        return self._sum(terms, self._is_last)

    def mean(self, terms: Array, latency: Array | int = 0) -> Array:
        return self._sum(terms, self.reported) / jnp.where(self.last_only, 1, self.length + latency)


def _where(chosen: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(partial(jnp.where, chosen), first, second)


class _PaddedChain(Chain):
    """A link with fewer relays passes its symbols on untouched at the others."""

    def relays(self, link: LinkParameters) -> Array | int:
        return super().relays(link) if link.padding.relays is None else link.padding.relays

    def latency(self, link: LinkParameters) -> Array | int:
        return self.relays(link) + (0 if link.padding.relay_is_given is None else link.padding.relay_is_given)

    def entry(self, link: LinkParameters) -> Transitions:
        is_given, source = link.padding.relay_is_given, super().entry(link)
        return source if is_given is None else _where(is_given, LastHop().entry(link), source)

    def hops(self, link: LinkParameters) -> list[Hop]:
        (only,), is_given = Direct().hops(link), link.padding.relay_is_given
        only = only if is_given is None else _where(is_given, LastHop().hops(link)[0], only)
        if not link.structure.relays:
            return [only]
        first, *later = super().hops(link)
        return [first, *(_where(link.padding.relays == 0, only, hop) for hop in later)]

    def forward(self, link: LinkParameters, formulas: Formulas, hop: Array, before: LinkResult) -> LinkResult:
        present = (hop < self.relays(link)) | (hop == link.structure.relays)
        return _where(present, formulas.relay(hop, before, present), before)


class _EachItsOwn(Detector):
    def __init__(self, names: tuple[str, ...]) -> None:
        self._present = [DETECTORS[name] for name in names]
        vars(self)["seeks_least_error"] = all(detector.seeks_least_error for detector in self._present)
        vars(self)["has_one_threshold"] = any(detector.has_one_threshold for detector in self._present)

    def decide(self, link: LinkParameters, counts: CountDistribution, receiver: Receiver) -> Decision:
        places = jnp.array([list(DETECTORS).index(detector.name) for detector in self._present])
        chosen = jnp.argmax(places[:, None] == link.padding.detector, 0)
        options = [partial(detector.decide, link, counts, receiver) for detector in self._present]
        if len(chosen) == 1:
            return lax.switch(chosen[0], options)
        return jax.tree.map(
            lambda *each: jnp.choose(chosen, each, mode="clip"), *(decide() for decide in options)
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PaddedBatch(Batch):
    padding: Padding[Array] = field(default_factory=Padding)
    detectors: tuple[str, ...] = field(default=(), metadata={"static": True})  # that its links have

    @property
    def frame(self) -> Frame:
        slots, last_only = self.padding.slots, self.padding.last_only
        if slots is None and last_only is None:
            return super().frame
        length = self.slots if slots is None else slots
        return _PaddedFrame(
            self.slots, False, length, self.structure.reports_one if last_only is None else last_only
        )

    @property
    def samples_taken(self) -> Array | int:
        return super().samples_taken if self.padding.samples is None else self.padding.samples

    @property
    def topology(self) -> Topology:
        is_padded = self.padding.relays is not None or self.padding.relay_is_given is not None
        return _PaddedChain() if is_padded else super().topology

    @property
    def detector(self) -> Detector:
        is_given = self.threshold is not None or self.target_pf is not None or THRESHOLDS in self.values
        return super().detector if is_given or self.padding.detector is None else _EachItsOwn(self.detectors)


def padded(link: Batch, padding: Padding[Array], detectors: tuple[str, ...] = ()) -> Batch:
    return PaddedBatch(**vars(link), padding=padding, detectors=detectors)
