"""How much of an endless stream is kept. This needs no JAX."""

from ..channels import GivenLaw
from .structure import Structure

NEAR = 200  # earlier symbols that are kept one by one where all of them interfere


def as_a_stream(structure: Structure, longest_memory: float, has_no_limit: bool) -> Structure:
    """With room for the `longest_memory` that is finite. A frame's structure is left as it is."""
    if not structure.is_steady:
        return structure
    reach = max(longest_memory, NEAR * has_no_limit)
    if isinstance(structure.channel, GivenLaw) and structure.channel.taps and has_no_limit:
        reach = max(reach, len(structure.channel.taps))
    # Few sizes, so that studies share kernels.
    return structure._replace(slots=1, reach=int(reach) // 8 * 8 + 8)
