"""Decisions on a Gaussian count: Theorem 1, or a given threshold."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ....numerics.loops import ends_a_stage
from ....numerics.special import (
    at_least,
    divide,
    epsilon,
    inverse_root,
    log_ratio,
    negligible,
    safe,
    stored_quotient,
    tails,
)
from ...core.results import Decision
from ...core.transitions import Rates, error_weights

_CERTAIN = 1e3  # standard deviations at which a tail is exactly 0; infinity would make NaN gradients
# A count whose mean and variance are below this is almost never anything but 0. Its normal curve is then no
# approximation at all: half of it lies above 0, however few molecules arrive.
_HARDLY_EVER = 1e-3


class Normals(NamedTuple):
    """`[rows, points]`. A burst adds `signal` to the mean and `signal * spread` to the variance."""

    mean0: Array
    var0: Array
    signal: Array
    spread: Array

    @property
    def mean1(self) -> Array:
        return self.mean0 + self.signal

    @property
    def var1(self) -> Array:
        return self.var0 + self.signal * self.spread

    @property
    def is_dead(self) -> Array:
        """Whether a burst leaves no trace in the count."""
        # Well above the subnormal numbers, which a CPU takes for 0 and a GPU does not.
        underflows = self.signal < float(jnp.finfo(self.signal.dtype).tiny) * 2.0**64
        return underflows | ((self.signal < _HARDLY_EVER) & (self.var0 < _HARDLY_EVER))

    def as_counted(self) -> "Normals":
        """With 0 for whatever is too small to count."""
        mean0, var0 = (jnp.where(jnp.abs(x) < negligible(x), 0, x) for x in (self.mean0, self.var0))
        return Normals(mean0, var0, jnp.where(self.is_dead, 0, self.signal), self.spread)


def _decision(threshold: Array, z0: Array, z1: Array, jumps: Array) -> Decision:
    """For a threshold that lies `z0` deviations above silence, and `z1` above a burst."""
    rates = ends_a_stage(Rates(*tails(z1), *tails(z0)))
    return Decision(threshold, rates, z0 == z1, jumps, jnp.zeros(z0.shape[-1], "int8"))


def likelihood_ratio_test(counts: Normals, beta: Array, upstream: Rates) -> Decision:
    """Theorem 1, rearranged so that it does not cancel on weak links:

    c = δμ² + σ₁² [log(σ₁²/σ₀²) + 2 log(B/A)]
    Δ = (δμ σ₀²)² + δv σ₀² c
    γ = μ₀ + σ₀² c / (δμ σ₀² + √Δ)
    """
    floor = negligible(beta)
    b, a = error_weights(beta, upstream)
    informed = (a > floor) & (b > floor)
    silent, noiseless = counts.is_dead, counts.var0 < floor

    var0 = safe(counts.var0, ~noiseless)
    sigma0 = jnp.sqrt(var0)
    # A signal this faint gives the same digits as any fainter one, and dividing by it cannot overflow.
    faint = epsilon(beta) ** 2 * jnp.where(var0 < 1, var0, sigma0)
    d_mean = at_least(counts.signal, jnp.where(noiseless, floor, faint))  # δμ
    d_var = d_mean * counts.spread  # δv
    var1 = var0 + d_var
    log_odds = log_ratio(safe(b, informed), safe(a, informed), safe(1 - 2 * beta, informed, 0))  # log(B/A)
    # On so weak a link the threshold sweeps over every count within a hair's breadth of A = B. That slope
    # cancels out of the error rate, but its rounding would not.
    is_a_step = (a + b) * d_mean < epsilon(beta) ** 0.5 * sigma0
    log_odds = jnp.where(is_a_step, lax.stop_gradient(log_odds), log_odds)
    c = d_mean + divide(var1 * (log_ratio(var1, var0, d_var) + 2 * log_odds), d_mean)  # c/δμ
    delta = var0 + counts.spread * c  # Δ/(δμ σ₀)²

    # The case table; the first row that matches applies.
    #   B ≤ 0     always 1
    #   A ≤ 0     always 0
    #   dead      the likelier symbol
    #   σ₀² = 0   1 above μ₀
    #   Δ < 0     always 1
    crosses = delta > 0
    unheard, no_root = ~informed | silent, ~(noiseless | crosses)
    constant = unheard | no_root
    always_one = jnp.where(informed, jnp.where(silent, beta > 0.5, no_root), b <= floor)

    sigma1 = jnp.sqrt(jnp.where(noiseless, at_least(d_var, floor**2), var1))
    certain = jnp.where(always_one, -_CERTAIN, _CERTAIN)
    z0 = stored_quotient(c, sigma0 + jnp.sqrt(safe(delta, crosses)), constant | noiseless, certain)
    offset = jnp.where(noiseless, 0, z0 * sigma0)  # γ - μ₀
    z1 = stored_quotient(offset - d_mean, sigma1, constant, z0)
    threshold = jnp.where(constant, jnp.where(always_one, -jnp.inf, jnp.inf), counts.mean0 + offset)
    return _decision(threshold, z0, z1, (no_root & ~unheard).astype(z0.dtype))


def fixed_threshold(counts: Normals, threshold: Array) -> Decision:
    def deviations(mean: Array, variance: Array) -> Array:
        exact = variance < negligible(variance)
        z = (safe(threshold, ~jnp.isinf(threshold)) - mean) * inverse_root(safe(variance, ~exact))
        return jnp.where(
            exact | jnp.isinf(threshold),
            jnp.where(threshold < mean, -_CERTAIN, _CERTAIN),
            jnp.clip(z, -_CERTAIN, _CERTAIN),
        )

    counts = counts.as_counted()
    z0, z1 = deviations(counts.mean0, counts.var0), deviations(counts.mean1, counts.var1)
    return _decision(jnp.broadcast_to(threshold, z0.shape), z0, z1, jnp.zeros_like(z0))
