"""A link's results, from what its destination receives."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...numerics.special import at_least
from .. import frame
from ..batch import Batch
from ..modulations import MODULATIONS
from ..statistics.counter import Arrivals, Decision
from . import Metrics
from .information import mutual_information, table_information
from .passage import Passage, by_formula, passage, prior_of, rates_in
from .route import Reception, counter_of, follow

METRIC_NAMES = (*Metrics._fields, "threshold_opt", "p_bit_error")


def reception_in(found: Passage) -> Reception:
    if found.plain is not None:
        return found.plain
    rates, thresholds = rates_in(found.decided), jnp.clip(found.thresholds, -1e9, 1e9)
    blind = (found.thresholds == found.thresholds[:, :1, :1]).all((1, 2)) & jnp.isinf(
        found.thresholds[:, 0, 0]
    )
    jumps = thresholds.sum((1, 2)) + jnp.clip(found.relays, -1e9, 1e9).sum((0, 2))
    decision = Decision(jnp.zeros_like(jumps), rates, blind, jumps)
    return Reception(decision, rates, None, found.decided if found.decided.shape[1] > 2 else None)


def reception(link: Batch, arrivals: Arrivals) -> Reception:
    """At the destination."""
    if link.structure.is_plain:
        return follow(link, arrivals, link.structure.hops - 1, False, lambda _: None)[0]
    return reception_in(passage(link, arrivals, by_formula(link, every=False)))


def symbol_information(link: Batch, received: Reception) -> Array:
    if received.table is None:
        bits = mutual_information(prior_of(link)[1], received.rates)
    else:
        bits = table_information(prior_of(link), received.table)
    # A decision that ignores the burst carries exactly nothing, however an earlier hop's rates round.
    return bits if link.structure.hops == 1 else jnp.where(received.decision.blind, 0, bits)


def information_rate(link: Batch, received: Reception) -> Array:
    return frame.bits_per_slot(link, symbol_information(link, received))


def soundness(link: Batch, arrivals: Arrivals) -> Array:
    """1, or NaN for points whose results cannot be trusted."""
    return jnp.where(counter_of(link).is_sound(link, arrivals), 1, jnp.nan).astype(link.beta.dtype)


def _errors(link: Batch, table: Array) -> tuple[Array, Array]:
    """The shares of symbols and of bits that are wrong."""
    symbols = link.structure.symbols
    bits = MODULATIONS[link.structure.modulation].wrong_bits(symbols)[..., None]
    joint = frame.mean(link, table) * prior_of(link)[:, None]
    return (joint * (bits > 0)).sum((0, 1)), (joint * bits).sum((0, 1)) / float(np.log2(symbols))


def metrics(link: Batch, arrivals: Arrivals) -> dict[str, Array]:
    """The fields of `Metrics`, `p_bit_error`, and the last symbol's threshold as `threshold_opt`."""
    return metrics_of(link, arrivals, reception(link, arrivals))


def metrics_of(link: Batch, arrivals: Arrivals, received: Reception) -> dict[str, Array]:
    """The same, for a caller that has the last hop's reception already."""
    # Rounding must not lift a probability above 1.
    detect, miss, false_alarm = (-at_least(-frame.mean(link, x), -1) for x in received.rates[:3])
    rate = information_rate(link, received)
    if received.table is None:
        zero, one = prior_of(link)
        error = bit_error = one * miss + zero * false_alarm
    else:
        error, bit_error = _errors(link, received.table)
    found = Metrics(detect, miss, false_alarm, error, rate, rate / link.slot_duration)._asdict()
    found["p_bit_error"] = bit_error
    found["threshold_opt"] = frame.last_of(link, received.decision.threshold)
    sound = soundness(link, arrivals)
    return {name: sound * value for name, value in found.items()}
