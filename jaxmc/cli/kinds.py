"""The studies that `jaxmc check` runs: one of each kind, with how closely a device must match the CPU."""

from typing import Any, NamedTuple

import numpy as np


class Kind(NamedTuple):
    study: dict[str, Any]
    links: int
    compared: str
    tolerance: float  # as a share of the value, or of the floor if that is more
    floor: float = 1e-12


def _spread(**ranges: tuple[float, float]) -> dict[str, Any]:
    return {
        "ranges": {name: {"from": low, "to": high, "scale": "log"} for name, (low, high) in ranges.items()}
    }


def _of_the_paper(fixed: dict[str, object], most: float = 1000, **sections: object) -> dict[str, Any]:
    sample = _spread(distance=(5e-7, 5e-6), slot_duration=(5e-3, 0.1), molecules=(10, most))
    return {"preset": "paper", "fixed": fixed, "sample": sample, **sections}


_RADIUS = {"receiver_radius": 5e-6}
_SPHERE: dict[str, object] = {"topology": "direct", "channel": "sphere", **_RADIUS, "statistics": "poisson"}
_TEXTBOOK = {"channel": "sphere", **_RADIUS, "diff_molecule": 79.4e-12}
_NARROW = _spread(distance=(2e-6, 8e-6), slot_duration=(0.1, 1), molecules=(50, 500))
_WIDE = _spread(distance=(1e-6, 1e-4), slot_duration=(0.01, 10), molecules=(1, 1e4))  # many are dead
_DESIGN = {"maximize": "rate", "free": {"beta": [0.1, 0.9]}}
_BEST = {"by": "noise_mean", "maximize": "throughput", "subject_to": {"p_error": {"max": 0.1}}}
_NOISE = {"noise_mean": {"from": 1, "to": 30, "points": 16}}
_FUSION = {"topology": "fusion", "receivers": 3, "ring_radius": np.inf}
_PARALLEL = {"topology": "parallel", "receivers": 2, "ring_radius": 1e-5, "statistics": "poisson"}
_RECEPTORS = {"channel": "passive", "statistics": "binding", "receptors": 500, "dissociation_constant": 6e18}
_HAMMING = {"code": "hamming", "statistics": "poisson", "channel_memory": 7}
_PIPES = [["in", "a", 0.01, 2e-5], ["a", "out", 0.01, 1.2e-5], ["a", "out", 0.018, 1.5e-5]]
_VESSELS = {"channel": {"pipes": _PIPES}, "diff_molecule": 5e-10, "distance": 5e-3, "receiver_length": 5e-4}
_FLOWS = _spread(flow=(5e-4, 1e-3), time=(10, 40))
# The slowest to compile come first.
KINDS = {
    "moving": Kind(_of_the_paper({"statistics": "binomial"}, 200), 16, "p_error", 2e-3),
    "wide": Kind({"fixed": _TEXTBOOK, "sample": _WIDE}, 1 << 10, "p_error", 1e-6, 1e-40),
    "known": Kind(_of_the_paper(_SPHERE | {"detector": "known"}), 64, "p_error", 1e-6),
    "default": Kind({"fixed": _TEXTBOOK, "sample": _NARROW}, 1 << 12, "p_error", 1e-6, 1e-40),
    "exact": Kind(_of_the_paper(_SPHERE), 1 << 10, "p_error", 1e-6),
    "fusion": Kind(_of_the_paper(_SPHERE | _FUSION, 200), 64, "p_error", 1e-6),
    "additive": Kind(_of_the_paper(_SPHERE | {"statistics": "additive"}), 64, "p_error", 1e-6),
    "parallel": Kind({"fixed": _TEXTBOOK | _PARALLEL, "sample": _NARROW}, 64, "p_error", 1e-5),
    "receptors": Kind({"fixed": _TEXTBOOK | _RECEPTORS, "sample": _NARROW}, 64, "p_error", 1e-6),
    "code": Kind({"fixed": _TEXTBOOK | _HAMMING, "sample": _NARROW}, 64, "p_bit_error", 1e-6),
    "optimize": Kind(_of_the_paper({}, optimize=_DESIGN), 16, "rate", 1e-4),
    "simulate": Kind(_of_the_paper(_SPHERE, simulate={"trials": 1000}), 64, "sim_p_error", 0.01, 0.1),
    "fit": Kind(
        {"fixed": {"channel": "sphere", **_RADIUS}, "sample": {"ranges": {"distance": [4e-6, 6e-6]}}},
        16,
        "rms",
        1e-6,
    ),
    "vessels": Kind({"task": "response", "fixed": _VESSELS, "sample": _FLOWS}, 64, "response", 1e-6, 1e-4),
    "capacity": Kind(_of_the_paper({}, task="capacity"), 1 << 12, "capacity", 1e-6),
    "gradients": Kind(
        _of_the_paper({}, gradients={"of": "rate", "wrt": "beta"}), 1 << 12, "d_rate_d_beta", 1e-6, 1e-6
    ),
    "reduce": Kind(_of_the_paper({}, grid=_NOISE, reduce=_BEST), 1 << 18, "throughput", 1e-8),
    "evaluate": Kind(_of_the_paper({}), 1 << 16, "p_error", 1e-8),
    "float32": Kind(_of_the_paper({}, precision="float32"), 1 << 16, "p_error", 1e-3, 0.01),
    "response": Kind(
        _of_the_paper({"channel": "passive", **_RADIUS}, task="response"), 1 << 12, "response", 1e-8
    ),
}


def study_of(name: str, multiple: int = 1) -> tuple[dict[str, Any], int]:
    """With its number of links. Its first rows are the same for any `multiple` of them."""
    study, links = KINDS[name].study, KINDS[name].links
    if "reduce" in study:
        points = links // study["grid"]["noise_mean"]["points"]
        return study | {"sample": study["sample"] | {"points": points}}, links
    if name == "fit":
        import pandas as pd

        times = np.linspace(0.02, 3, 200)
        trace = pd.DataFrame({"time": times, "signal": np.exp(-0.4 / times**0.5)})
        study = study | {"fit": {"data": trace, "free": ["diff_molecule", "gain"]}}
    return study | {"sample": study["sample"] | {"points": links * multiple}}, links * multiple
