"""Networks under Poisson statistics, beside NumPy scripts on every core, and from a new process."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, special, stats

from jaxmc.machine import cores

from .common import SLOTS, best_times, print_table, sphere_taps, sweep
from .processes import from_cold, settings

FIXED = {"topology": "direct", "channel": "sphere", "receiver_radius": 5e-6, "statistics": "poisson"}


def _links(count: int, **more: tuple[float, float]) -> pd.DataFrame:
    ranges = {
        "distance": (1e-6, 3e-5),
        "slot_duration": (0.03, 10),
        "molecules": (10, 1e3),
        "noise_mean": (0.1, 30),
    }
    rng = np.random.default_rng(0)
    links = {name: np.exp(rng.uniform(*np.log(ends), count)) for name, ends in (ranges | more).items()}
    whole = {name: links[name].astype(int) for name in {"interferers", "receivers"} & set(links)}
    return pd.DataFrame(links | whole).assign(diff_molecule=8e-11)


def _taps(link: Any, distance: float) -> np.ndarray:
    return sphere_taps(pd.DataFrame([link._asdict() | {"distance": distance}]), SLOTS)[0]


def _counts(most: float) -> np.ndarray:
    return np.arange(int(most + 9 * most**0.5 + 25))


def _least_error(silent: np.ndarray, sent: np.ndarray) -> float:
    return min((np.cumsum(silent[::-1])[-2::-1] + np.cumsum(sent)[:-1]).min() / 2, 0.5)


def _interferers(link: Any) -> float:
    """By convolution, from one slot's law to the next's."""
    own, other = (link.molecules * _taps(link, far) for far in (link.distance, link.interferer_distance))
    counts, errors = _counts(link.noise_mean + own.sum() + link.interferers * other.sum()), []

    def plus(law: np.ndarray, mean: float, chance: float, times: int = 1) -> np.ndarray:
        burst = chance * stats.poisson.pmf(_counts(mean), mean)
        burst[0] += 1 - chance
        for _ in range(times):
            law = np.convolve(law, burst)[: len(counts)]
        return law

    silent = stats.poisson.pmf(counts, link.noise_mean)
    for lag in range(SLOTS):
        silent = plus(plus(silent, own[lag], 0.5 * (lag > 0)), other[lag], 0.5, link.interferers)
        errors.append(_least_error(silent, plus(silent, own[0], 1)))
    return float(np.mean(errors))


def _fusion(link: Any) -> float:
    """Every pattern, at every threshold that could be the best."""
    taps, votes = link.molecules * _taps(link, link.distance), link.receivers // 2 + 1
    means, errors = np.array([link.noise_mean]), []
    for lag in range(SLOTS):
        means = np.concatenate([means, means + taps[lag]]) if lag else means
        counts = np.arange(max(int(means.min() - 3 * means.min() ** 0.5 - 1), 0), means.max() + taps[0] + 3)[
            :, None
        ]
        alarms = special.bdtrc(votes - 1, link.receivers, special.pdtrc(counts, means))
        misses = special.bdtrc(link.receivers - votes, link.receivers, special.pdtr(counts, means + taps[0]))
        errors.append(min((alarms + misses).mean(1).min() / 2, 0.5))
    return float(np.mean(errors))


def _amplify(link: Any) -> float:
    """By a Fourier transform of the generating function, so it has no digits below 1e-13."""
    taps, gain = _taps(link, link.distance / 2), link.amplification
    most = link.noise_mean + gain * taps.sum() * len(_counts(link.noise_mean + link.molecules * taps.sum()))
    size, errors = fft.next_fast_len(len(_counts(most)), real=True), []
    step = np.expm1(-2j * np.pi * np.arange(size // 2 + 1) / size)
    u = np.expm1(gain * taps[:, None] * step)
    bursts = np.exp(link.molecules * np.tril(taps[np.subtract.outer(range(SLOTS), range(SLOTS))]) @ u)
    silent = np.exp(link.noise_mean * step)
    for lag in range(SLOTS):
        silent = silent * np.exp(link.noise_mean * u[lag]) * ((1 + bursts[lag]) / 2 if lag else 1)
        errors.append(_least_error(*fft.irfft([silent, silent * bursts[0]], size)))
    return float(np.mean(errors))


NETWORKS: dict[str, tuple[dict[str, object], pd.DataFrame, Callable[[Any], float]]] = {
    "1 to 30 interferers": (
        {},
        _links(2048, interferers=(1, 31), interferer_distance=(3e-6, 1e-4)),
        _interferers,
    ),
    "1 to 100 receivers, by majority": (
        {"topology": "fusion", "ring_radius": np.inf},
        _links(512, receivers=(1, 101)),
        _fusion,
    ),
    "an amplifying relay": ({"topology": "amplify"}, _links(2048, amplification=(0.3, 10)), _amplify),
}


def _on_every_core(script: Callable[[Any], float], links: pd.DataFrame) -> list[float]:
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(script, links.itertuples(index=False)))


def main() -> None:
    rows = []
    for name, (fixed, links, script) in NETWORKS.items():
        ours, theirs = (
            partial(sweep, fixed=FIXED | fixed, cases=links),
            partial(_on_every_core, script, links),
        )
        np.testing.assert_allclose(ours().p_error, theirs(), rtol=1e-5, atol=1e-12, err_msg=name)
        quick, slow = (len(links) / seconds for seconds in best_times([ours, theirs], 2))
        one = FIXED | fixed | {key: links[key][0] for key in links} | {"molecules": "30,60,120"}
        flags = settings(" ".join(f"{key}={value}" for key, value in one.items() if key != "statistics"))
        twin, exact = from_cold([[*flags, f"--set=statistics={kind}"] for kind in ("gaussian", "poisson")])
        rates = f"{quick:,.0f}", f"{slow:,.0f}", f"{quick / slow:.1f}x"
        rows.append([name, *rates, f"{twin:.1f} s", f"{exact:.1f} s", f"{exact / twin:.1f}x"])
    header = ["", "jaxmc", "NumPy", "speed-up", "Gaussian", "Poisson", "ratio"]
    print_table(
        "Links a second, once compiled; then three rows with nothing cached. The answers agree.", header, rows
    )
