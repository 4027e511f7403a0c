"""The Laplace transform of one link's response, without decay, and the times between which it is felt.

A pipe of mean speed u and radius a disperses by E = D + u²a²/48D. With w = √(u² + 4Es) and g = 2s/(u + w), it
multiplies the transform by exp(-g·length). The receiver multiplies it by ∫ exp(-gx) dx / w over its span.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ....numerics.angles import TURN, cos_sin
from ....numerics.joining import as_one_function
from ....numerics.loops import entry, fusion_barrier, with_part
from .network import Network

_NEGLIGIBLE = 22.0  # outside its span, a pipe's passage is less likely than e to minus this
_SHORT = 1e-4  # of g times the receiver's length; below, a difference would cancel


class Passages(NamedTuple):
    """One for each pipe on the way. The last pipe's ends where the receiver begins."""

    start: Array
    end: Array
    length: Array
    speed: Array
    dispersion: Array
    share: Array

    @classmethod
    def of(cls, network: Network, flow: Array, diffusion: Array, distance: Array) -> "Passages":
        speed, length = flow * network.speed, jnp.asarray(network.length).at[-1].set(distance)
        dispersion = diffusion + (speed * network.radius) ** 2 / (48 * diffusion)
        start, end, share = map(jnp.asarray, (network.start, network.end, network.share))
        return cls(start, end, length, speed, dispersion, share)


def span_of(pipes: Passages, nodes: int, receiver_length: Array) -> tuple[Array, Array]:
    """The first and the last time at which any path shows, bounded pipe by pipe."""
    spread, lengths = _NEGLIGIBLE * pipes.dispersion, (pipes.length, pipes.length.at[-1].add(receiver_length))
    near, far = (jnp.sqrt(spread + pipes.speed * x) + jnp.sqrt(spread) for x in lengths)
    times = jnp.stack([-((pipes.length / near) ** 2), (far / pipes.speed) ** 2], 1)  # the first negated

    def through(pipe: Array, latest: Array) -> Array:
        start, end = entry(pipes.start, pipe), entry(pipes.end, pipe)
        return with_part(
            latest, jnp.maximum(entry(latest, end), entry(latest, start) + entry(times, pipe)), (end, 0)
        )

    latest = lax.fori_loop(0, len(times), through, jnp.full((nodes, 2), -jnp.inf).at[0].set(0))[pipes.end[-1]]
    return -latest[0], latest[1]


def _root(real: Array, imaginary: Array) -> Array:
    """Of a number in the right half-plane. XLA's own complex functions are scalar code."""
    half = jnp.sqrt((jnp.sqrt(real * real + imaginary * imaginary) + real) / 2)
    return lax.complex(half, imaginary / (2 * half))


def _falling(z: Array) -> Array:
    """exp(-z)."""
    (cos, sin), size = cos_sin(z.imag * (-1 / TURN)), jnp.exp(-z.real)
    return lax.complex(size * cos, size * sin)


def _inverse(z: Array) -> Array:
    return z.conj() * (1 / (z.real**2 + z.imag**2))


def _exponent(pipe: Passages, s: Array) -> tuple[Array, Array]:
    """g and w."""
    w = _root(pipe.speed**2 + 4 * pipe.dispersion * s.real, 4 * pipe.dispersion * s.imag)
    return 2 * s * _inverse(pipe.speed + w), w


def transform(pipes: Passages, nodes: int, receiver_length: Array, s: Array) -> Array:
    """At complex `s`. One pass by falling pressure sums all the paths."""

    def through(number: Array, arrived: Array) -> Array:
        pipe = Passages(*(entry(x, number) for x in pipes))
        g = _exponent(pipe, s)[0]
        real, imaginary = fusion_barrier((g.real * pipe.length, g.imag * pipe.length))
        passed = _falling(lax.complex(real, imaginary)) * lax.complex(*entry(arrived, pipe.start))
        more = pipe.share * jnp.stack(fusion_barrier((passed.real, passed.imag)))
        return with_part(arrived, fusion_barrier(entry(arrived, pipe.end) + more), (pipe.end, 0, 0))

    released = jnp.zeros((nodes, 2, len(s))).at[0, 0].set(1)
    arrived = as_one_function(lambda: lax.fori_loop(0, len(pipes.start), through, released))
    g, w = _exponent(Passages(*(x[-1] for x in pipes)), s)
    z = g * receiver_length
    mean = jnp.where(
        z.real**2 + z.imag**2 < _SHORT**2, 1 - z / 2 + z * z / 6, (1 - _falling(z)) * _inverse(z)
    )
    return lax.complex(*arrived[pipes.end[-1]]) * mean * receiver_length * _inverse(w)
