"""`Batch`: links in the form that the model works on.

A parameter is a flat array of `points` values, and anything with a value for each symbol is
`[slots, points]`. Points stay on the last axis so that every kernel is one flat vector loop.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import jax
from jax import Array

from ..parameters.values import PerSlot
from .padding import Padding
from .structure import Structure

jax.tree_util.register_dataclass(PerSlot, data_fields=["values"], meta_fields=[])

Setting: TypeAlias = Array | PerSlot


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Batch:
    """The built-in parameters are attributes: an array, a `PerSlot`, or None while unset."""

    values: dict[str, Any]
    own: dict[str, Array]  # the parameters of a user's channel
    structure: Structure = field(metadata={"static": True})
    padding: Padding[Array] = field(default_factory=Padding)
    active: Array | None = None  # where False, a search has finished with the point, and any result will do
    # Which of a count model's solvers to use. The quick one gives NaN where it cannot vouch for a result.
    thorough: bool = field(default=False, metadata={"static": True})

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["values"][name]
        except KeyError:
            raise AttributeError(name) from None

    @property
    def slots(self) -> int:
        return self.structure.slots

    @property
    def named(self) -> dict[str, Any]:
        """Every parameter, by the name that the user knows."""
        return self.values | self.own

    def updated(self, changes: Mapping[str, Setting | None]) -> "Batch":
        own = {name: value for name, value in changes.items() if name in self.own}
        values = {name: value for name, value in changes.items() if name not in own}
        return replace(self, values=self.values | values, own=self.own | own)  # type: ignore[arg-type]


def per_symbol(value: Setting) -> Array:
    """A parameter as `[slots, points]`, or `[1, points]` if it is the same in every slot."""
    return value.values.T if isinstance(value, PerSlot) else value[None]
