"""Mutual information between a symbol and a decision, Eq. (17)."""

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.special import LOG2_E, at_least, epsilon, log_ratio, negligible
from ..core.transitions import Rates


def _divergence(given: Array, overall: Array) -> tuple[Array, Array]:
    """The log ratio of a decision's two probabilities, and its term of the divergence."""
    p, q = jnp.broadcast_arrays(given + negligible(given), overall + negligible(given))  # 0·log 0 is 0
    log = log_ratio(p, q, p - q)
    # The added q - p sums to 0 over the decisions. It cancels the rounding of q, which would otherwise swamp
    # the information of a weak link.
    return log, p * log - (p - q)


def matrix_information(prior: Array, matrix: Array) -> Array:
    """Bits per symbol, from `[symbols, points]` and `[slots, sent, decided, points]`."""
    overall = (prior[:, None] * matrix).sum(1, keepdims=True)
    # A decision between two close thresholds is a difference of tails, whose rounding is no information.
    up_to = jnp.cumsum(overall, 2)
    rounding = 64 * epsilon(matrix) * jnp.minimum(up_to - overall, up_to[:, :, -1:] - up_to)
    terms = jnp.where(jnp.abs(matrix - overall) < rounding, 0, _divergence(matrix, overall)[1])
    return at_least(LOG2_E * (prior[:, None] * terms).sum((1, 2)), 0)


def _terms(beta: Array, rates: Rates) -> tuple[Array, Array, Rates]:
    """The divergence of the decision given each symbol, in nats, and the log ratios behind them."""
    ones = rates.false_alarm + beta * (rates.detect - rates.false_alarm)
    zeros = rates.miss + (1 - beta) * (rates.reject - rates.miss)
    logs, parts = [], []
    for given, overall in zip(rates, (ones, zeros, ones, zeros), strict=True):
        log, part = _divergence(given, overall)
        logs.append(log)
        parts.append(part)
    return parts[0] + parts[1], parts[2] + parts[3], Rates(*logs)


@jax.custom_jvp
def mutual_information(beta: Array, rates: Rates) -> Array:
    """Bits per symbol; exactly 0 where the decision does not depend on the symbol."""
    given_one, given_zero, _ = _terms(beta, rates)
    return at_least(LOG2_E * (beta * given_one + (1 - beta) * given_zero), 0)


@mutual_information.defjvp
def _information_jvp(primals: tuple[Array, Rates], tangents: tuple[Array, Rates]) -> tuple[Array, Array]:
    """The terms from the change in the output distribution sum to 0, which leaves no division."""
    (beta, rates), (d_beta, d) = primals, tangents
    given_one, given_zero, logs = _terms(beta, rates)
    change = (
        (given_one - given_zero) * d_beta
        + beta * (logs.detect * d.detect + logs.miss * d.miss)
        + (1 - beta) * (logs.false_alarm * d.false_alarm + logs.reject * d.reject)
    )
    return mutual_information(beta, rates), jnp.asarray(LOG2_E * change)
