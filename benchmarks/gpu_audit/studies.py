"""The studies that are audited, with their budgets on an H100."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special


class Audited(NamedTuple):
    study: dict[str, Any]
    links: int
    launches: int  # the budgets, for each 65,536 links
    waits: int
    is_short: bool = False  # in the set that CI runs


def _ranges(**ends: tuple[float, float]) -> dict[str, object]:
    return {name: {"from": low, "to": high, "scale": "log"} for name, (low, high) in ends.items()}


def _study(ranges: dict[str, object], fixed: dict[str, object], **sections: object) -> dict[str, Any]:
    return {"preset": "paper", "fixed": fixed, "sample": {"ranges": ranges}, **sections}


def _sphere(sections: dict[str, object] | None = None, **changes: object) -> dict[str, Any]:
    ranges = _ranges(
        distance=(1e-6, 3e-5), slot_duration=(0.01, 10), molecules=(10, 1e4), noise_mean=(0.01, 100)
    ) | ({"beta": [0.1, 0.9]} if "modulation" not in changes else {})
    fixed = {
        "topology": "direct",
        "channel": "sphere",
        "receiver_radius": 5e-6,
        "statistics": "poisson",
        "diff_molecule": 79.4e-12,
    }
    return _study(ranges, {n: x for n, x in (fixed | changes).items() if x is not None}, **sections or {})


def _moving(sections: dict[str, object] | None = None, **fixed: object) -> dict[str, Any]:
    ranges = _ranges(
        distance=(5e-7, 1e-5),
        slot_duration=(1e-3, 0.1),
        molecules=(10, 300),
        diff_relay=(1e-12, 1e-9),
        diff_destination=(1e-13, 1e-9),
    )
    return _study(ranges, fixed, **sections or {})


def _fits() -> dict[str, Any]:
    time = np.linspace(0.02, 3, 256)
    signal = 0.5 * special.erfc(5e-6 / np.sqrt(4e-10 * time)) + np.random.default_rng(0).normal(0, 0.003, 256)
    fit = {"data": pd.DataFrame({"time": time, "signal": signal}), "free": ["diff_molecule", "gain"]}
    return _study(_ranges(distance=(2e-6, 8e-6)), {"channel": "sphere", "receiver_radius": 5e-6}, fit=fit)


_CAPACITY, _SLOPES = {"task": "capacity"}, {"gradients": {"of": "p_error", "wrt": ["distance", "molecules"]}}
_DESIGN = {"optimize": {"maximize": "rate", "free": {"first_slot": [0, 5]}}}
_COUNTS, _PARTICLES = {"simulate": {"trials": 1000}}, {"simulate": {"trials": 20, "level": "particles"}}
_DEFAULT = {key: x for key, x in _sphere(statistics="binomial").items() if key != "preset"}
_PIPES = [["in", "a", 0.01, 2e-5], ["a", "out", 0.01, 1.2e-5], ["a", "out", 0.018, 1.5e-5]]
_VESSELS: dict[str, object] = {
    "channel": {"pipes": _PIPES},
    "distance": 5e-3,
    "receiver_length": 5e-4,
    "slot_duration": 30,
}
_VESSELS |= {"topology": "direct", "statistics": "poisson"}
_RECEPTORS: dict[str, Any] = {"channel": "passive", "flow": 0, "statistics": "binding"}
_RECEPTORS |= {"receptors": 500, "dissociation_constant": 6e18}
_FUSION: dict[str, Any] = {"topology": "fusion", "receivers": 3, "ring_radius": np.inf}
STUDIES = {
    "gaussian": Audited(_moving(), 1 << 20, 44, 0, is_short=True),
    "gaussian known": Audited(_moving(detector="known"), 1 << 20, 500, 0),
    "gaussian capacity": Audited(_moving(_CAPACITY), 1 << 20, 1000, 50),
    "gaussian gradients": Audited(_moving(_SLOPES), 1 << 20, 100, 0),
    "gaussian optimize": Audited(_moving(_DESIGN), 1 << 16, 5000, 250),
    "gaussian reduced": Audited(_moving({"reduce": {"maximize": "rate"}}), 1 << 24, 44, 1),
    "response": Audited(_sphere({"task": "response"}), 1 << 20, 44, 0),
    "poisson": Audited(_sphere(), 1 << 20, 1000, 0, is_short=True),
    "binomial": Audited(_sphere(statistics="binomial"), 1 << 20, 1000, 50),
    "default": Audited(_DEFAULT, 1 << 20, 1000, 0),
    "poisson chain": Audited(_sphere(topology="chain", relays=2), 1 << 20, 2000, 0),
    "poisson stream": Audited(_sphere(average="steady"), 1 << 20, 1000, 0),
    "poisson known": Audited(_sphere(detector="known"), 1 << 16, 5000, 0, is_short=True),
    "binomial csk": Audited(_sphere(statistics="binomial", modulation="csk", alphabet=4), 1 << 16, 5000, 250),
    "poisson mosk": Audited(_sphere(modulation="mosk"), 1 << 16, 5000, 0),
    "poisson capacity": Audited(_sphere(_CAPACITY), 1 << 20, 1000, 50),
    "poisson gradients": Audited(_sphere(_SLOPES), 1 << 20, 2000, 0),
    "binomial moving": Audited(_moving(statistics="binomial"), 1 << 16, 10_000, 500),
    "poisson interferers": Audited(_sphere(interferers=4), 1 << 20, 1000, 0),
    "gaussian fusion": Audited(_sphere(**_FUSION, statistics="gaussian"), 1 << 16, 5000, 250),
    "poisson fusion": Audited(_sphere(**_FUSION), 1 << 16, 5000, 250),
    "poisson amplify": Audited(_sphere(topology="amplify"), 1 << 16, 5000, 0),
    "poisson window": Audited(_sphere(counting_window=0.01), 1 << 20, 1000, 0),
    "poisson samples": Audited(
        _sphere(channel="passive", flow=0, samples=4, sample_spacing=2e-3, independent_samples=True),
        1 << 20,
        1000,
        0,
    ),
    "gaussian duct": Audited(
        _sphere(
            channel="duct",
            receiver_radius=None,
            duct_radius=1e-5,
            receiver_length=1e-5,
            statistics="gaussian",
        ),
        1 << 20,
        1000,
        50,
    ),
    "poisson space": Audited(
        _moving(channel="mobile_passive", receiver_radius=5e-6, statistics="poisson"), 1 << 16, 10_000, 500
    ),
    "additive": Audited(_sphere(statistics="additive"), 1 << 16, 5000, 250),
    "poisson parallel": Audited(
        _sphere(topology="parallel", receivers=2, ring_radius=2e-5), 1 << 16, 5000, 250
    ),
    "poisson vessels": Audited(_study(_ranges(flow=(5e-4, 1e-3)), _VESSELS), 1 << 16, 5000, 250),
    "binding": Audited(_sphere(**_RECEPTORS), 1 << 16, 5000, 250),
    "poisson hamming": Audited(
        _sphere(modulation="ook", code="hamming", channel_memory=7), 1 << 16, 5000, 250
    ),
    "poisson ppm": Audited(_sphere(modulation="ppm", alphabet=4, channel_memory=8), 1 << 16, 5000, 250),
    "simulate": Audited(_sphere(_COUNTS), 1 << 16, 10_000, 500),
    "simulate binomial": Audited(_sphere(_COUNTS, statistics="binomial"), 1 << 16, 10_000, 500),
    "simulate sequence": Audited(_sphere(_COUNTS, detector="sequence"), 1 << 16, 10_000, 500),
    "simulate particles": Audited(_sphere(_PARTICLES), 1 << 16, 10_000, 500),
    "fit": Audited(_fits(), 1 << 10, 100_000, 0),
}
