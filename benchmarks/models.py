"""Competing spheres, vessels, receptors and codes, beside NumPy on every core, and from a new process.

Each script works out a geometry's taps once, and then every pattern at every threshold that could be the
best.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

import jaxmc
from jaxmc.machine import cores
from jaxmc.model.channels.ring import sources
from jaxmc.model.channels.vessels.network import checked_pipes, network_of
from jaxmc.model.codes import code_of

from .common import best_times, print_table
from .processes import in_a_new_process

RADIUS, DIFFUSION, SLOT = 5e-6, 79.4e-12, 0.4
SPHERE = {
    "channel": "sphere",
    "receiver_radius": RADIUS,
    "distance": RADIUS,
    "diff_molecule": DIFFUSION,
    "slot_duration": SLOT,
}
POISSON = {"statistics": "poisson", "noise_mean": 1}
PIPES = [
    ["in", "a", 0.01, 2e-5],
    ["a", "b", 0.01, 1.2e-5],
    ["a", "b", 0.018, 1.5e-5],
    ["b", "out", 0.01, 2e-5],
]
VESSELS = {"channel": {"pipes": PIPES}, "diff_molecule": 5e-10, "distance": 5e-3, "receiver_length": 5e-4}
VESSELS |= {"slot_duration": 5.0, "sample_time": 3.0, "receiver_delay": 20}
_EITHER = np.arange(2)[:, None]
NETWORK, HAMMING = network_of(checked_pipes(PIPES)), code_of("hamming", "nearest").table


def _sums(taps: np.ndarray) -> np.ndarray:
    """Of every pattern."""
    return ((np.arange(2 ** len(taps))[:, None] >> np.arange(len(taps))) & 1) @ taps


def _poisson(means: np.ndarray) -> np.ndarray:
    """On a new last axis of counts."""
    counts = np.arange(int(means.max() + 9 * means.max() ** 0.5 + 25))
    return np.exp(np.log(means)[..., None] * counts - means[..., None] - special.gammaln(counts + 1))


def _least_error(laws: np.ndarray) -> float:
    silent, sent = laws.mean(1)
    return min((np.cumsum(silent[::-1])[-2::-1] + np.cumsum(sent)[:-1]).min() / 2, 0.5)


def _on_off(taps: np.ndarray, molecules: float) -> float:
    """The first tap is the symbol's own."""
    return _least_error(_poisson(1 + molecules * (_sums(taps[1:]) + taps[0] * _EITHER)))


def _pair_taps(ring_radius: float) -> np.ndarray:
    """By jaxmc's own method, with LAPACK's solver."""
    points, apart, k = sources._surface()[0].T, 2 * ring_radius / RADIUS, np.append(0, sources._WAVENUMBERS)
    places, shortest, fields = np.vstack([points, [0, 0, 2]]), apart - 1, []
    for centre, turn in ((0, 1), (-apart, -1)):
        inside = np.vstack([0.55 * points * [turn, turn, 1], [0, 0, 0]]) + np.array([centre, 0, 0])
        r = np.linalg.norm(places[:, None] - [inside[None], inside[None] * [1, 1, -1]], axis=-1)
        way = r - np.append(np.full(len(points), 0.45), 1)
        found = (np.exp(-k[:, None, None, None] / shortest * way) / r).sum(1)
        found[:, :, -1] *= 0.5 * (turn < 0)
        fields.append(found)
    modes = np.array([fields[0] + fields[1], fields[0] - fields[1]])
    each = -(modes[..., -1:, :-1] @ np.linalg.solve(modes[..., :-1, :-1], modes[..., :-1, -1:]))[..., 0, 0]
    weights, centres = (
        np.array([[0.5, 0.5], [0.5, -0.5]]) @ each @ sources._fit().T,
        np.hypot([[0], [apart]], 2),
    )
    spread = np.sqrt(4 * DIFFUSION * SLOT * np.arange(1, 5)) / RADIUS
    totals = special.erfc((centres - 1) / spread) / centres + weights @ special.erfc(
        shortest * sources.LENGTHS[:, None] / spread
    )
    return np.diff(totals, prepend=0).ravel()


def _vessel_taps(flow: float) -> np.ndarray:
    """By one damped FFT."""
    size, period = 4096, 160.0
    s, arrived = (19 + 2j * np.pi * np.arange(size // 4)) / period, {0: 1.0}
    for start, end, length, radius, speed, share in zip(*NETWORK[1:7], strict=True):
        u = flow * speed
        w = np.sqrt(u * u + 4 * (5e-10 + (u * radius) ** 2 / 48 / 5e-10) * s)
        g, entering = 2 * s / (u + w), arrived[start] * share
        arrived[end] = arrived.get(end, 0) + entering * np.exp(-g * length)
    times = 23 + 5.0 * np.array([0, *range(-4, 0), *range(1, 5)])
    spectrum = entering * np.exp(-g * 5e-3) * -np.expm1(-g * 5e-4) / (g * w) * np.exp(s * 3)
    return (
        np.maximum(fft.irfft(spectrum, size)[np.rint((times - 3) / period * size).astype(int)], 0)
        * np.exp(19 * (times - 3) / period)
        * size
        / period
    )


def _passive_taps(distance: float) -> np.ndarray:
    variance = 2 * DIFFUSION * (0.2 + SLOT * np.arange(9))
    return special.chndtr(RADIUS**2 / variance, 3, (distance + RADIUS) ** 2 / variance)


def _bound(taps: np.ndarray, molecules: float) -> float:
    means, counts = 1 + molecules * (_sums(taps[1:]) + taps[0] * _EITHER), np.arange(501)
    odds = np.log(means / (6e18 * 4 / 3 * np.pi * RADIUS**3))[..., None]
    return _least_error(
        np.exp(np.log(special.comb(500, counts)) + counts * odds - 500 * np.log1p(np.exp(odds)))
    )


def _sphere_taps(distance: float) -> np.ndarray:
    ends = np.sqrt(4 * DIFFUSION * SLOT * np.arange(1, 9))
    return np.diff(RADIUS / (RADIUS + distance) * special.erfc(distance / ends), prepend=0)


_OUTCOMES = np.array(list(product((0, 1), repeat=7)))
_WRONG = np.bitwise_count(np.abs(_OUTCOMES[:, None] - HAMMING).sum(2).argmin(1) ^ np.arange(16)[:, None]) / 4
_STREAMS = np.concatenate(np.broadcast_arrays(HAMMING[:, None], HAMMING), 2)


def _hamming(taps: np.ndarray, molecules: float) -> float:
    lags = np.arange(7, 14) - np.arange(14)[:, None]
    means = 1 + molecules * _STREAMS @ np.where((lags >= 0) & (lags < 8), taps[lags % 8], 0)
    laws = _poisson(means)
    below, above = np.cumsum(laws, -1)[..., :-1], np.cumsum(laws[..., ::-1], -1)[..., -2::-1]
    either = np.stack([below, above])[..., int(means.min()) : int(means.max())].transpose(3, 0, 4, 2, 1)
    halves = [
        np.stack(
            [
                np.prod([x[bit] for x, bit in zip(half, bits, strict=True)], 0)
                for bits in product((0, 1), repeat=len(half))
            ],
            2,
        )
        for half in (either[:3], either[3:])
    ]
    found = (halves[0] @ halves[1].swapaxes(2, 3)).reshape(-1, 16 * 128)
    return (found @ _WRONG.ravel()).min() / 256


class Study(NamedTuple):
    fixed: dict[str, Any]
    geometry: str
    ends: tuple[float, float]
    molecules: tuple[float, float]
    taps: Callable[[float], np.ndarray]
    error: Callable[[np.ndarray, float], float]
    rtol: float = 1e-5


_RECEPTORS = {"channel": "passive", "statistics": "binding", "receptors": 500, "dissociation_constant": 6e18}
STUDIES = {
    "two parallel links": Study(
        SPHERE | POISSON | {"topology": "parallel", "receivers": 2, "channel_memory": 3},
        *("ring_radius", (7e-6, 2e-5), (50, 500), _pair_taps, _on_off, 5e-3),
    ),
    "a forked vessel": Study(
        VESSELS | POISSON | {"channel_memory": 4},
        "flow",
        (9.5e-4, 1.05e-3),
        (50, 500),
        _vessel_taps,
        _on_off,
        1e-4,
    ),
    "500 receptors": Study(
        SPHERE | _RECEPTORS | {"noise_mean": 1, "sample_time": 0.2, "channel_memory": 8},
        *("distance", (3e-6, 6e-6), (1e3, 1e5), _passive_taps, _bound),
    ),
    "a Hamming code": Study(
        SPHERE | POISSON | {"code": "hamming", "channel_memory": 7},
        "distance",
        (4e-6, 6e-6),
        (50, 500),
        _sphere_taps,
        _hamming,
    ),
}


def _on_every_core(study: Study, geometries: np.ndarray, bursts: np.ndarray) -> np.ndarray:
    def of_one(geometry: float) -> list[float]:
        taps = study.taps(geometry)
        return [study.error(taps, molecules) for molecules in bursts]

    with ThreadPoolExecutor(cores()) as pool:
        return np.ravel(list(pool.map(of_one, geometries)))


def _from_cold(fixed: dict[str, Any]) -> float:
    return min(
        in_a_new_process({"fixed": fixed, "grid": {"molecules": [100, 200, 300]}}, None)[0] for _ in range(2)
    )


def main() -> None:
    rows, default = [], _from_cold(SPHERE)
    for name, study in STUDIES.items():
        fixed, cells = {n: x for n, x in study.fixed.items() if n != study.geometry}, []
        for geometries, bursts in (16, 256), (512, 1):
            axes = np.linspace(*study.ends, geometries), np.geomspace(*study.molecules, bursts)
            ours = partial(jaxmc.sweep, fixed=fixed, grid={study.geometry: axes[0], "molecules": axes[1]})
            theirs = partial(_on_every_core, study, *axes)
            found = ours()["p_bit_error" if "code" in fixed else "p_error"]
            np.testing.assert_allclose(found, theirs(), rtol=study.rtol, err_msg=name)
            quick, slow = best_times([ours, theirs], 2)
            cells += [f"{len(found) / quick:,.0f}", f"{slow / quick:.1f}x"]
        rows.append([name, *cells, f"{_from_cold(fixed | {study.geometry: study.ends[0]}) / default:.1f}x"])
    header = [
        "",
        "16 geometries",
        "over NumPy",
        "each row its own",
        "over NumPy",
        "cold, over the default link",
    ]
    print_table(
        "Links a second, once compiled; then three rows with nothing cached. The answers agree.", header, rows
    )
