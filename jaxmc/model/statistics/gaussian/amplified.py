"""The true mean and variance of the count behind an amplifying relay."""

import jax.numpy as jnp
from jax import Array

from ....numerics.special import share_of
from ...signal.amplified import AmplifiedSlot, over_lags
from ...signal.received import ReceivedSignal
from ...signal.taps import Taps
from .detector import Normals


def _terms(slot: AmplifiedSlot) -> Array:
    """By lag: the ISI's mean and variance, and those of each molecule in the slot's own burst."""
    relay, noise = slot.relay, slot.signal.noise
    assert noise is not None
    weights, is_own = slot.weights, slot.lags[:, None] == 0
    thinning = (
        weights * slot.dispersions
    )  # the variance of what arrives, for each molecule that the relay counts
    sums = slot.through_the_relay(jnp.stack([weights, weights**2, thinning], 1))
    mean, squares, thinned = sums.swapaxes(0, 1)
    # An absorbing relay counts a molecule in one slot at most.
    variance = (
        squares
        + thinned
        - (mean**2 if relay.counts_once else slot.through_the_relay(weights**2, squared=True))
    )
    size, probability = slot.sent
    # The relay's counting error follows the symbol of its own slot, and the mean of every other.
    ahead = slot.signal.response.ahead
    heeded = jnp.where(is_own, weights[ahead] ** 2 * slot.first_taps(0)[ahead], 0)
    errors, sent = (
        noise.counting_error * probability * size * (squares - heeded),
        jnp.where(is_own, 0, probability),
    )
    beside = relay.signal.background[0]
    of_the_relay = slot.by_lag(
        weights**2 * (beside + noise.variance_beside(beside)) + thinning * (beside + noise.mean)
    )
    return jnp.stack(
        [
            sent * size * mean + slot.by_lag(weights * (beside + noise.mean)),
            sent * size * (variance + (1 - sent) * size * mean**2) + errors + of_the_relay,
            is_own * mean,
            is_own * (variance + noise.counting_error * heeded),
        ],
        1,
    )


def amplified_normals(signal: ReceivedSignal[Taps], rows: int) -> Normals:
    assert signal.noise is not None and signal.relay is not None
    mean, variance, own, own_variance = over_lags(signal, rows, _terms, jnp.add).swapaxes(0, 1)
    mean, variance, noise = mean + signal.background, variance + signal.background, signal.noise
    spread = share_of(own_variance, own) + noise.counting_error
    size = signal.relay.signal.bursts[0, -rows:, 0, 1]
    return Normals(mean + noise.mean, variance + noise.variance_beside(mean), size * own, spread)
