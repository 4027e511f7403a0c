"""Padding lets links of several structures share one kernel.

The kernel is compiled for a structure that holds them all, and each link brings its own sizes and choices as
values. A symbol's results do not depend on later slots, so spare slots are just left out of every sum.
"""

from typing import Generic, NamedTuple, TypeVar

Values = TypeVar("Values")  # one link's number, or an array of many links'


class Padding(NamedTuple, Generic[Values]):
    """A field is None if all the links agree with the kernel's structure in it."""

    slots: Values | None = None
    relays: Values | None = None  # those that the model works out
    relay_is_given: Values | None = None  # so the model starts at a relay's rates, and not at the source
    last_only: Values | None = None  # only the last symbol is reported
    detector: Values | None = None  # its place in `DETECTORS`
