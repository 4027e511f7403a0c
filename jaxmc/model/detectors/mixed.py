"""For a padded batch whose links have different detectors."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from ..batch import Batch
from ..statistics.counter import Counts, Decision
from ..topology.ties import Relayed
from . import DETECTORS, detectors_of
from .base import Detector


class EachItsOwn(Detector):
    name = "mixed"
    seeks_least_error = all(detector.seeks_least_error for detector in DETECTORS.values())

    def decide(self, link: Batch, counts: Counts, upstream: Relayed) -> Decision:
        present = detectors_of(link.structure)
        places = jnp.array([list(DETECTORS).index(detector.name) for detector in present])
        chosen = jnp.argmax(places[:, None] == link.padding.detector, 0)
        options = [partial(detector.decide, link, counts, upstream) for detector in present]
        if len(chosen) == 1:
            return lax.switch(chosen[0], options)
        return jax.tree.map(
            lambda *each: jnp.choose(chosen, each, mode="clip"), *(decide() for decide in options)
        )
