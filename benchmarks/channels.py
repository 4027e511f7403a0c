"""A duct beside a passive sphere, and what exact statistics add to the wait for nodes that move in space."""

from functools import partial

from .common import best_times, print_table, sweep
from .processes import from_cold, settings

_ENDS = {"distance": (2e-5, 2e-4), "flow": (1e-4, 1e-3), "diff_molecule": (1e-10, 1e-9)}
_RANGES = {name: {"from": low, "to": high, "scale": "log"} for name, (low, high) in _ENDS.items()}
_CHANNELS = (
    {"channel": "passive", "receiver_radius": 5e-6},
    {"channel": "duct", "duct_radius": 1e-5, "receiver_length": 1e-5},
)
_STILL = "topology=direct slot_duration=0.5 flow=1e-4 distance=20:100um"
_MOVING = (
    "topology=direct channel=mobile_passive distance=3um slot_duration=0.3 diff_molecule=2e-10 "
    "receiver_radius=5um diff_source=1e-12 molecules=50:10:400"
)


def main(rounds: int = 3) -> None:
    fixed, sample = {"topology": "direct", "slot_duration": 0.5}, {"points": 1 << 16, "ranges": _RANGES}
    sweeps = [partial(sweep, fixed=fixed | channel, sample=sample) for channel in _CHANNELS]
    times = {
        "`passive`, then `duct`: 65,536 Gaussian links": best_times(sweeps, 1 + rounds),
        "the same: 81 links, nothing cached": from_cold(
            [settings(" ".join([_STILL, *(f"{k}={x}" for k, x in one.items())])) for one in _CHANNELS], rounds
        ),
        "`mobile_passive`, Gaussian and then Poisson: 36 links, nothing cached": from_cold(
            [settings(f"{_MOVING} statistics={name}") for name in ("gaussian", "poisson")], rounds
        ),
    }
    rows = [[title, f"{a:.2f} s", f"{b:.2f} s", f"{b / a:.1f}x"] for title, (a, b) in times.items()]
    print_table("Ducts, and motion in space.", ["", "the first", "the second", "ratio"], rows)
