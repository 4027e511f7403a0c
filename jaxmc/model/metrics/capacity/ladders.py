"""Where a search over β looks first.

The rate is 0 wherever a constant decision wins. On a weak link it is a spike beside β = 0.5, and where
interference dominates it has further peaks near 0 and 1.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....numerics.special import epsilon
from ...core.results import LinkResult
from ...pipeline.batch import Batch

# A rung is (log odds of β, power). It moves toward β = 0.5 by that power of the best slot's contrast,
# p_detect - p_false_alarm at 0.5, which is about the width of the spike.
_BELOW = (
    (0.06, 1),
    (0.2, 1),
    (0.45, 1),
    (0.85, 1),
    (1.5, 1),
    (2.3, 0.9),
    (2.4, 0.4),
    (2.5, 0),
    (3.5, 0),
    (4.8, 0),
)
_ABOVE = ((0.05, 1), (0.15, 1), (0.35, 1), (0.8, 0.9), (1.4, 0.4), (2.2, 0), (3.4, 0))
ONE_HOP = np.array([*((-odds, power) for odds, power in _BELOW[::-1]), (0, 1), *_ABOVE])
# A chain's contrast is the product of its hops', which says less about the width: twice the rungs.
_CHAIN = np.insert(ONE_HOP, range(1, len(ONE_HOP)), (ONE_HOP[1:] + ONE_HOP[:-1]) / 2, axis=0)
# With a fixed threshold a narrow peak can be anywhere.
_EVERYWHERE = np.stack([np.sinh(np.arange(-40, 41) * 0.075), np.zeros(81)], axis=1)


def ladder_for(link: Batch) -> np.ndarray:
    if link.threshold is not None or link.target_pf is not None:
        return _EVERYWHERE
    return (
        _CHAIN if link.topology.hop_count(link.structure) > 1 or link.detector.has_one_threshold else ONE_HOP
    )


def contrast_of(result: LinkResult) -> Array:
    return result.relayed.rates.binary.detect - result.relayed.rates.binary.false_alarm


def spike_width(link: Batch, contrast: Array) -> Array:
    """Its logarithm, from each slot's contrast at β = 0.5."""
    return jnp.log(jnp.abs(jnp.where(link.frame.reported, contrast, 0)).max(0) + epsilon(contrast))


def rung(place: Array, log_width: Array) -> Array:
    return jax.nn.sigmoid(place[0] * jnp.exp(place[1] * log_width))
