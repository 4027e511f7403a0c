"""The parameters of a fusion centre, and how many votes each rule needs."""

from ....numerics.lazy import Array, jnp, lax
from ....parameters.parameter import PROBABILITY, REQUIRED, Interval, Parameter
from ...core.parameters import LinkParameters

RECEIVERS = Parameter(
    "receivers", "Receivers", None, Interval(1, 1000, whole=True), unset=REQUIRED, example=3
)
REPORT_ERROR = Parameter("report_error", "Probability that a vote is flipped", 0.0, PROBABILITY)
RULE = Parameter("fusion", "Fusion rule", "majority", ("majority", "or", "and", "sum"), or_up_to=1000)
# A voting rule is a number among a link's values, so that all of them share a kernel.
CODE, CODES = "#votes", {"majority": 0, "or": 1, "and": -1, "sum": 0}


def votes_needed(link: LinkParameters) -> Array:
    code, receivers = lax.stop_gradient((link.values[CODE], link.receivers))
    return jnp.where(code > 0, code, jnp.where(code < 0, receivers, jnp.floor(receivers / 2) + 1))
