"""The parameters of a fusion centre, and how many votes each rule needs."""

import numpy as np
from numpy.typing import ArrayLike

from ....errors import InputError
from ....numerics.lazy import Array, jnp, lax
from ....parameters.parameter import PROBABILITY, Interval, Parameter
from ...core.parameters import LinkParameters
from ..base import setting

RECEIVERS = Parameter("receivers", "Receivers", 3, Interval(1, 1000, whole=True), dormant=True)
REPORT_ERROR = Parameter("report_error", "Probability that a vote is flipped", 0.0, PROBABILITY, dormant=True)
RULE = Parameter("fusion", "Fusion rule", "majority", ("majority", "or", "and", "sum"), or_up_to=1000)
# A voting rule is a number among a link's values, so that all of them share a kernel.
CODE, CODES = "#votes", {"majority": 0, "or": 1, "and": -1, "sum": 0}


def votes_needed(link: LinkParameters) -> Array:
    code, receivers = lax.stop_gradient((link.values[CODE], setting(link, RECEIVERS)))
    return jnp.where(code > 0, code, jnp.where(code < 0, receivers, jnp.floor(receivers / 2) + 1))


def check_votes(rule: str, receivers: ArrayLike) -> None:
    if rule.isdigit() and int(rule) > (fewest := np.min(receivers)):
        raise InputError(f"fusion = {rule} needs more votes than there are receivers, which is {fewest:g}")
