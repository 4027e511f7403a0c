"""The paper's chain on one page, in its order and with its equation numbers.

It calls the stages that every link goes through, for the paper's own link: a relay with given rates, one hop
between moving nodes, and Gaussian counts. `pipeline` takes the same steps for any link.
"""

from jax import Array

from .core.transitions import Rates
from .metrics.capacity.by_slope import best_beta
from .metrics.information import mutual_information
from .pipeline.assumptions import prior_of
from .pipeline.batch import Batch
from .pipeline.receiving import arrivals_of, signal_of
from .signal.sums import sums_of
from .statistics.gaussian.detector import Normals, likelihood_ratio_test
from .statistics.gaussian.solver import normals_from_sums


def hitting_time_density(link: Batch, t: Array, emission: Array, hop: int = -1) -> Array:
    """Eq. (1): that a molecule of this emission is absorbed `t` seconds after its release."""
    return link.structure.channel_model.physics().density(t, link.response(hop).inputs(emission))


def counts(link: Batch) -> Normals:
    """Eqs. (2)-(8): the mean and the variance of each slot's count, with a burst and without."""
    response = link.response()
    # Eq. (2): a count is the slot's own burst, the earlier ones, stray molecules and an error in counting.
    # As in the paper, the earlier symbols follow β, and not the relay's decisions.
    signal = signal_of(link, response, prior_of(link)[None], hop=0)
    # The integral of Eq. (1) over a slot is an arrival probability. Only a few sums of those are needed.
    arrivals = sums_of(response)
    return normals_from_sums(signal.with_response(arrivals))[0]


def detection_rates(link: Batch) -> Rates:
    """Eqs. (9)-(16): for the source's symbol in each slot. Eqs. (13) and (14) are their means."""
    relay = link.topology.entry(link).binary
    # Theorem 1, Eqs. (9)-(12): the threshold with the fewest errors.
    decision = likelihood_ratio_test(counts(link), link.beta, relay)
    # Eqs. (15) and (16): the relay may have erred before.
    return decision.rates.binary.after(relay)


def information_rate(link: Batch) -> Array:
    """Eq. (17), summed over the k symbols of a frame. They take k + 1 slots."""
    return mutual_information(link.beta, detection_rates(link)).sum(0) / (link.slots + 1)


def capacity(link: Batch) -> Array:
    """Eq. (18): the greatest rate over the prior β."""
    return information_rate(link.updated({"beta": best_beta(link, arrivals_of(link))}))
