"""Equal links side by side on a ring. Each emitter sends its own symbols, and the results are one link's."""

from collections.abc import Collection

from ...errors import InputError
from ..channels.ring import ON_A_RING
from ..channels.ring.geometry import MOST_SPHERES, RING_RADIUS
from ..core.interferers import OF_EACH
from ..core.structure import Extents, Structure
from ..modulations import MODULATIONS
from .direct import Direct
from .fusion.rules import RECEIVERS


class Parallel(Direct):
    name = "parallel"
    parameters = (RECEIVERS, RING_RADIUS)

    def check_channel(self, structure: Structure) -> None:
        if structure.channel not in ON_A_RING:
            raise InputError(
                f'topology = "{self.name}" is a ring of fixed spheres, so it needs the channel '
                f"{' or '.join(ON_A_RING)}; on others, use interferers"
            )

    def check(self, structure: Structure) -> None:
        if not MODULATIONS[structure.modulation].has_thresholds:
            raise InputError(
                f'topology = "{self.name}" does not work with modulation = "{structure.modulation}", since '
                "its links share one kind of molecule"
            )

    def sized(self, structure: Structure, extents: Extents) -> Structure:
        most = min((extents(RECEIVERS.name) or (0, MOST_SPHERES))[1], MOST_SPHERES)
        # Few sizes, so that studies share kernels.
        return structure._replace(has_ring=True, neighbours=1 << max(int(most) // 2 - 1, 0).bit_length())

    def why_unused(self, name: str, structure: Structure, given: Collection[str]) -> str | None:
        if name in (parameter.name for parameter in OF_EACH):
            return "parallel links hear only each other"
        return super().why_unused(name, structure._replace(has_interferers=False), given)
