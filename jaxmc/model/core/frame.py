"""Which of a frame's symbols are reported. Terms are `[slots, ..., points]`."""

from dataclasses import dataclass

from ...numerics.lazy import Array, jnp


@dataclass(frozen=True)
class Frame:
    slots: int
    only_last: bool

    @property
    def sent(self) -> Array:
        """The slots that hold a symbol, `[slots, points or 1]`."""
        return jnp.ones((self.slots, 1), bool)

    @property
    def reported(self) -> Array:
        return jnp.arange(self.slots)[:, None] == self.slots - 1 if self.only_last else self.sent

    def total(self, terms: Array) -> Array:
        from ...numerics.loops import sum_over_slots

        return sum_over_slots(terms)

    def last(self, terms: Array) -> Array:
        return terms[-1]

    def mean(self, terms: Array, latency: Array | int = 0) -> Array:
        """Over the reported symbols. A `latency` in slots lengthens a frame, but not a single symbol."""
        return self.last(terms) if self.only_last else self.total(terms) / (self.slots + latency)
