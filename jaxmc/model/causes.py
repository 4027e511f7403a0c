"""Why a link's results are not finite. Only a link that has failed is ever asked."""

from enum import IntEnum

import jax.numpy as jnp
from jax import Array

from .batch import Batch
from .channels.arrivals import by_lag
from .channels.endless import stream_of
from .statistics import COUNT_MODELS
from .structure import Structure
from .topology.hops import distinct_hops
from .topology.route import arrivals_of, counter_of, shares_separation


class Cause(IntEnum):
    """The first that applies is given."""

    CHANNEL = 0
    STREAM = 1
    OVERFLOW = 2
    TABLE = 3
    WALK = 4
    PRIOR = 5
    OTHER = 6


def cause_of(link: Batch) -> Array:
    counter, hops = counter_of(link), distinct_hops(link)
    taps = sum(by_lag(link, hop, 1).sum((0, 1)) for hop in hops)
    rest = sum(stream_of(link, hop).rest for hop in hops) if link.structure.is_steady else taps
    has_tables = COUNT_MODELS[link.structure.statistics].has_two_solvers and not shares_separation(link)
    applies = [
        ~jnp.isfinite(taps),
        ~jnp.isfinite(rest),
        ~counter.is_sound(link, arrivals_of(link)),
        jnp.full(link.beta.shape, has_tables and not link.structure.is_plain),
        counter.is_too_fine(link),
        (jnp.minimum(link.beta, 1 - link.beta) < 1e-4)
        & COUNT_MODELS[link.structure.statistics].has_two_solvers,
        link.beta == link.beta,
    ]
    return jnp.argmax(jnp.stack(applies), 0)


def explained(cause: int, structure: Structure, precision: str) -> str:
    statistics = structure.statistics
    if cause == Cause.STREAM:
        return (
            "the channel's taps do not add up to a limit, so an endless stream has no steady state; set "
            "channel_memory"
        )
    if cause == Cause.OVERFLOW:
        return f"the result is not finite: a burst or the noise is too large or too small for {precision}"
    if cause == Cause.TABLE:
        return (
            f"under {statistics} statistics, this detector or modulation takes counts up to about 30,000 "
            '(14,000 for mosk); use fewer molecules, or statistics = "gaussian"'
        )
    if cause == Cause.WALK:
        return (
            f"the nodes' walk needs more resolution than {statistics} statistics allow; "
            "use fewer molecules, more noise, or a receiver that moves less"
        )
    if cause == Cause.PRIOR:
        return f"beta is too near 0 or 1 for {statistics} statistics to resolve the error rate"
    if cause == Cause.OTHER and COUNT_MODELS[statistics].has_two_solvers:
        advice = "; try float64" * (precision != "float64")
        return (
            f"{statistics} statistics cannot resolve the count's law to the accuracy that they "
            f"promise{advice}"
        )
    return structure.channel_model.why_not_finite(precision)
