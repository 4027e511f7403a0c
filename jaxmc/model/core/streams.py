"""What an endless stream allows, and how much of it is kept. This needs no JAX."""

from collections.abc import Collection

from ...errors import InputError
from ..channels import Channel
from .structure import Structure

NEAR = 200  # earlier symbols that are kept one by one where all of them interfere


def as_a_stream(structure: Structure, longest_memory: float, has_no_limit: bool) -> Structure:
    """With room for the `longest_memory` that is finite. A frame's structure is left as it is."""
    if not structure.is_steady:
        return structure
    reach = max(longest_memory, NEAR * has_no_limit)
    if isinstance(structure.channel, Channel) and structure.channel.taps and has_no_limit:
        reach = max(reach, len(structure.channel.taps))
    # Few sizes, so that studies share kernels.
    return structure._replace(slots=1, reach=int(reach) // 8 * 8 + 8)


def check_stream(structure: Structure, per_slot: Collection[str]) -> None:
    if not structure.is_steady:
        return
    channel = structure.channel_model
    if "age" in channel.inputs:
        raise InputError(
            f'average = "steady" does not work on the {channel.name} channel: its nodes drift apart as '
            "they age, so "
            'there is no steady state; use average = "last", or a channel with fixed nodes such as "anchored"'
        )
    for name in per_slot:
        raise InputError(f'{name} differs slot by slot, which needs a frame; average = "steady" has none')
