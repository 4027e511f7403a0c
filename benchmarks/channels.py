"""A duct beside a passive sphere, and what exact statistics add to the wait for nodes that move in space."""

from functools import partial

import jaxmc

from .common import best_times, print_table
from .processes import from_cold, settings

_ENDS = {"distance": (2e-5, 2e-4), "flow": (1e-4, 1e-3), "diff_molecule": (1e-10, 1e-9)}
_RANGES = {name: {"from": low, "to": high, "scale": "log"} for name, (low, high) in _ENDS.items()}
_CHANNELS = ("passive", "duct")
_STILL = "topology=direct slot_duration=0.5 flow=1e-4 distance=20:100um"
_MOVING = (
    "topology=direct channel=mobile_passive distance=3um slot_duration=0.3 diff_molecule=2e-10 "
    "diff_source=1e-12 molecules=50:10:400"
)


def main(rounds: int = 3) -> None:
    fixed, sample = {"topology": "direct", "slot_duration": 0.5}, {"points": 1 << 16, "ranges": _RANGES}
    sweeps = [partial(jaxmc.sweep, fixed=fixed | {"channel": name}, sample=sample) for name in _CHANNELS]
    times = {
        "`passive`, then `duct`: 65,536 Gaussian links": best_times(sweeps, 1 + rounds),
        "the same: 81 links, nothing cached": from_cold(
            [settings(f"{_STILL} channel={name}") for name in _CHANNELS], rounds
        ),
        "`mobile_passive`, Gaussian and then Poisson: 36 links, nothing cached": from_cold(
            [settings(f"{_MOVING} statistics={name}") for name in ("gaussian", "poisson")], rounds
        ),
    }
    rows = [[title, f"{a:.2f} s", f"{b:.2f} s", f"{b / a:.1f}x"] for title, (a, b) in times.items()]
    print_table("Ducts, and motion in space.", ["", "the first", "the second", "ratio"], rows)
