"""From one hop to a whole link: the hops, how each passes its chances on, and the results at the end."""

from typing import NamedTuple

from jax import Array


class Metrics(NamedTuple):
    """A link's performance. Probabilities are means over the reported symbols."""

    p_detect: Array
    p_miss: Array
    p_false_alarm: Array
    p_error: Array
    rate: Array  # bits per slot
    throughput: Array  # bits per second
