"""Whether a link has results and, if not, why. The stage that fails says so itself."""

from enum import IntEnum

from ...numerics.lazy import Array, jnp
from ...parameters.parameter import Numbers
from .structure import Structure

STATUS = "#status"  # its name among a link's results


class Status(IntEnum):
    OK = 0
    CHANNEL = 1  # its taps are not finite
    STREAM = 2  # they add up to no limit
    OVERFLOW = 3
    TOO_MANY_COUNTS = 4  # for any table
    AMPLIFICATION = 5
    # Another solver, or a larger transform, may yet do these two.
    TOO_SMALL = 6
    SHALLOW_TABLE = 7
    # These three may hold at one β only.
    MOBILITY = 8  # the quadrature would need too many nodes
    PRIOR = 9  # one kind of error weighs too little to be resolved
    INACCURATE = 10
    TOO_MANY_PATTERNS = 11  # of earlier words; only a traced channel_memory gets this far
    TOO_MANY_POSITION_COUNTS = 12

    def unless(self, is_fine: Array) -> Array:
        return jnp.where(is_fine, 0, self.value).astype("int8")


def first_failure(first: Array, then: Array) -> Array:
    return jnp.where(first != 0, first, then)


def needs_another_solver(status: Numbers) -> Numbers:
    return (status == Status.TOO_SMALL.value) | (status == Status.SHALLOW_TABLE.value)


def explained(status: int, structure: Structure, precision: str) -> str:
    """For a link with results that are not finite."""
    statistics = f"{structure.statistics} statistics"
    return {
        Status.STREAM: "the channel's taps do not add up to a limit, so an endless stream has no steady "
        "state; set channel_memory",
        Status.OVERFLOW: "the result is not finite: a burst or the noise is too large or too small for "
        f"{precision}",
        Status.TOO_MANY_COUNTS: f"under {statistics}, this detector or modulation takes counts up to about "
        '30,000 (14,000 for mosk); use fewer molecules, or statistics = "gaussian"',
        Status.AMPLIFICATION: f"the relay amplifies too much for {statistics}, which take a mean count of up "
        "to 1e8 (1e5 in float32), and up to 1e5 for each molecule that the relay counts; lower "
        'amplification, or use statistics = "gaussian"',
        Status.MOBILITY: f"the nodes' walk needs more resolution than {statistics} allow; use fewer "
        "molecules, more noise, or a receiver that moves less",
        Status.TOO_MANY_PATTERNS: "the earlier words make too many patterns; lower channel_memory",
        Status.TOO_MANY_POSITION_COUNTS: "the formula of ppm sums over at most 300,000 counts; use fewer "
        'molecules, or simulate under statistics = "gaussian"',
        Status.PRIOR: f"beta is too near 0 or 1 for {statistics} to resolve the error rate",
        Status.INACCURATE: f"{statistics} cannot resolve the count's law to the accuracy that they promise"
        + "; try float64" * (precision != "float64"),
    }.get(Status(status)) or structure.channel_model.why_not_finite(precision)
