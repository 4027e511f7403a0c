"""A link's results at its own β."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...numerics.special import at_least
from ..core.results import LinkResult
from ..core.status import STATUS
from ..core.thresholds import EXCESS, USED
from ..modulations import MODULATIONS
from ..pipeline.assumptions import prior_of
from ..pipeline.batch import Batch
from ..pipeline.receiving import link_result, relay_molecules
from ..pipeline.words import word_result
from ..signal.impulse_response import Arrivals
from .information import matrix_information, mutual_information


class Metrics(NamedTuple):
    """A link's performance. Probabilities are means over the reported symbols."""

    p_detect: Array
    p_miss: Array
    p_false_alarm: Array
    p_error: Array
    rate: Array  # bits per slot
    throughput: Array  # bits per second


METRIC_NAMES = (*Metrics._fields, "threshold_opt", "p_bit_error", "relay_molecules", STATUS)


def symbol_information(link: Batch, result: LinkResult) -> Array:
    prior, rates = prior_of(link), result.relayed.rates
    bits = (
        mutual_information(prior[1], rates) if len(prior) == 2 else matrix_information(prior, rates.entries)
    )
    # A decision that ignores the burst carries exactly nothing, however an earlier hop's rates round.
    is_relayed = link.topology.hop_count(link.structure) > 1
    return jnp.where(result.hop.decision.is_constant, 0, bits) if is_relayed else bits


def information_rate(link: Batch, result: LinkResult) -> Array:
    """Eq. (18) before the maximum over β."""
    return (
        link.frame.mean(symbol_information(link, result), link.topology.latency(link))
        / link.structure.word_length
    )


def with_status(values: dict[str, Array], status: Array, like: Array) -> dict[str, Array]:
    """NaN where there is no result. The status is a float, so that it passes through derivatives."""
    sound = jnp.where(status == 0, 1, jnp.nan).astype(like.dtype)
    return {name: sound * value for name, value in values.items()} | {STATUS: status.astype(like.dtype)}


def metrics_of(link: Batch, result: LinkResult) -> dict[str, Array]:
    """The fields of `Metrics`, and those that some links add. `threshold_opt` is the last symbol's."""
    frame, rates, prior, rate = (
        link.frame,
        result.relayed.rates,
        prior_of(link),
        information_rate(link, result),
    )
    # Rounding must not lift a probability above 1.
    detect, miss, false_alarm = (-at_least(-frame.mean(x), -1) for x in rates.binary[:3])
    error = bit_error = prior[1] * miss + prior[0] * false_alarm
    if len(prior) > 2:
        bits = MODULATIONS[link.structure.modulation].wrong_bits(len(prior))[..., None]
        joint = frame.mean(rates.entries) * prior[:, None]
        error, bit_error = (
            (joint * (bits > 0)).sum((0, 1)),
            (joint * bits).sum((0, 1)) / float(np.log2(len(prior))),
        )
    found = Metrics(detect, miss, false_alarm, error, rate, rate / link.slot_duration)._asdict()
    found |= {"p_bit_error": bit_error, "threshold_opt": frame.last(result.hop.decision.threshold[:, 0, 0])}
    found["relay_molecules"] = relay_molecules(link)
    if (decision := result.hop.decision).excess is not None:
        used = jnp.broadcast_to(decision.threshold[:, 0, 0], (link.slots, len(rate)))
        found |= {USED: used, EXCESS: decision.excess.max(0)}
    return with_status(found, result.status, rate)


def metrics(link: Batch, arrivals: Arrivals) -> dict[str, Array]:
    return metrics_of(link, (word_result if link.structure.words else link_result)(link, arrivals))
