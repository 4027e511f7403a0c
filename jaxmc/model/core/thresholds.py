"""A link may ask for other thresholds than the best whole ones. Its values then hold the names below."""

from typing import NamedTuple, TypeVar

from ...numerics.lazy import Array, jnp
from .parameters import LinkParameters

KIND = "#kind_of_threshold"  # `[points]`: one of the three below
HELD_AT = "#held_at"  # `[points, slots]`; only a search for a design has it
REAL_SIZES = "#real_sizes"  # if it is there, a binomial burst's law is smooth in its size too
TRUE = 0  # the best whole threshold
SMOOTH = 1  # the best one, if it may lie between two counts
HELD = 2  # the one in `HELD_AT`, rounded
# Among the results of a link that has `HELD_AT`:
USED = "#used"  # `[slots, points]`: the thresholds
EXCESS = "#excess"  # `[points]`: above 0 where a held threshold is no longer the best
Parameters = TypeVar("Parameters", bound=LinkParameters)


class Thresholds(NamedTuple):
    kind: Array
    held: Array | None = None  # `[slots, points]`

    @classmethod
    def asked_by(cls, link: LinkParameters) -> "Thresholds | None":
        if KIND not in link.values:
            return None
        return cls(link.values[KIND], link.values[HELD_AT].T if HELD_AT in link.values else None)


def smoothed(link: Parameters) -> Parameters:
    """On the smooth curve through the scallops."""
    return link.updated({KIND: jnp.full_like(link.beta, SMOOTH), REAL_SIZES: None})
