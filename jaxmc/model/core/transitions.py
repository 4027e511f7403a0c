"""The probability of each decision given each symbol, and how a hop passes that on: Eqs. (15)-(16).

`Rates` is a `TransitionMatrix` of two symbols. Its entries are four arrays, which keeps each in a flat loop.
"""

from typing import NamedTuple, TypeAlias

from ...numerics.lazy import Array, jnp


class Rates(NamedTuple):
    """`[slots, points]`. Each has its own digits, however small."""

    detect: Array
    miss: Array
    false_alarm: Array
    reject: Array

    @property
    def binary(self) -> "Rates":
        return self

    @property
    def entries(self) -> Array:
        rows = (self.reject, self.false_alarm), (self.miss, self.detect)
        return jnp.stack([jnp.stack(row, -2) for row in rows], -3)

    def after(self, upstream: "Transitions") -> "Rates":
        sent = upstream.binary
        return Rates(
            self.detect * sent.detect + self.false_alarm * sent.miss,
            self.miss * sent.detect + self.reject * sent.miss,
            self.detect * sent.false_alarm + self.false_alarm * sent.reject,
            self.miss * sent.false_alarm + self.reject * sent.reject,
        )


class TransitionMatrix(NamedTuple):
    entries: Array  # `[slots, sent, decided, points]`

    @property
    def binary(self) -> Rates:
        """Among its first two symbols."""
        return Rates(*(self.entries[:, sent, decided] for sent in (1, 0) for decided in (1, 0)))

    def after(self, upstream: "Transitions") -> "TransitionMatrix":
        """A receiver's matrix for the source's symbol, from this one for its own emitter's."""
        return TransitionMatrix((upstream.entries[:, :, :, None] * self.entries[:, None]).sum(2))


Transitions: TypeAlias = Rates | TransitionMatrix


def transitions_of(entries: Array) -> Transitions:
    return TransitionMatrix(entries).binary if entries.shape[1] == 2 else TransitionMatrix(entries)


def faultless(symbols: int, like: Array) -> Transitions:
    """Of a node that never errs, in any slot. `like` is `[points]`."""
    one, zero = jnp.ones_like(like)[None], jnp.zeros_like(like)[None]
    if symbols == 2:
        return Rates(one, zero, zero, one)
    return TransitionMatrix(jnp.eye(symbols, dtype=like.dtype)[None, :, :, None] * one)


def error_weights(beta: Array, upstream: Rates) -> tuple[Array, Array]:
    """B and A of Theorem 1: what a false alarm, and what a missed burst, adds to the error rate."""
    return (
        (1 - beta) * upstream.reject - beta * upstream.miss,
        beta * upstream.detect - (1 - beta) * upstream.false_alarm,
    )
