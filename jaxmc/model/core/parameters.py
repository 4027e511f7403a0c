"""Links in the form that the formulas work on.

A parameter is a flat array of `points` values, and anything with a value for each symbol is
`[slots, points]`. Points stay on the last axis so that every kernel is one flat vector loop.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeAlias

from ...numerics.lazy import Array
from ...parameters.values import Several
from .frame import Frame
from .structure import Structure

Setting: TypeAlias = Array | Several


@dataclass(frozen=True)
class LinkParameters:
    """The built-in parameters are attributes: an array, `Several`, or None while unset."""

    values: dict[str, Any]
    own: dict[str, Array]  # the arguments of a user's channel
    structure: Structure = field(metadata={"static": True})

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["values"][name]
        except KeyError:
            raise AttributeError(name) from None

    @property
    def slots(self) -> int:
        return self.structure.slots

    @property
    def frame(self) -> Frame:
        return Frame(self.slots, self.structure.reports_one)

    @property
    def samples_taken(self) -> Array | int:
        """In each slot."""
        return self.structure.samples_in_a_slot

    @property
    def named(self) -> dict[str, Any]:
        """Every parameter, by the name that the user knows."""
        return self.values | self.own

    def updated(self, changes: Mapping[str, Setting | None]) -> Self:
        own = {name: value for name, value in changes.items() if name in self.own}
        values = {name: value for name, value in changes.items() if name not in own}
        return replace(self, values=self.values | values, own=self.own | own)  # type: ignore[arg-type]


class Hop(NamedTuple):
    """From one emitter to one receiver."""

    distance: Array
    diff_emitter: Array
    diff_receiver: Array
    molecules: Array  # `[slots or 1, points]`


def per_symbol(value: Setting) -> Array:
    """A parameter as `[slots or interferers, points]`, or `[1, points]` if it is the same for all."""
    return value.values.T if isinstance(value, Several) else value[None]
