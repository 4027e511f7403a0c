"""Exact statistics beside enumerating every pattern, and moving nodes beside particles."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxmc.machine import cores

from .common import best_rates, print_table, sphere_taps, sweep

DIRECT = {
    "topology": "direct",
    "channel": "sphere",
    "receiver_radius": 5e-6,
    "statistics": "poisson",
    "average": "last",
}
Solver = Callable[[np.ndarray, float], float]


def sphere_links(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    ranges = {"molecules": (50, 500), "distance": (2e-6, 8e-6), "diff_molecule": (5e-11, 4e-10)}
    ranges |= {"slot_duration": (0.1, 1), "noise_mean": (0.5, 20)}
    return pd.DataFrame({name: np.exp(rng.uniform(*np.log(ends), count)) for name, ends in ranges.items()})


def scipy_error(means: np.ndarray, noise: float) -> float:
    """Every pattern at once, at every threshold from the noise to the greatest mean. `means` are by lag."""
    patterns = np.array([noise])
    for mean in means[1:]:
        patterns = np.concatenate([patterns, patterns + mean])
    counts = np.arange(int(noise), int(patterns[-1] + means[0]) + 2)

    def law(mean: np.ndarray) -> np.ndarray:
        return np.exp(
            np.multiply.outer(np.log(mean), counts) - mean[:, None] - special.gammaln(counts + 1)
        ).sum(0)

    sent, silent = law(patterns + means[0]), law(patterns)
    missed = np.cumsum(sent) + special.pdtr(counts[0], patterns + means[0]).sum() - sent[0]
    false = np.cumsum(silent[::-1])[::-1] - silent + special.pdtrc(counts[-1], patterns).sum()
    return float((missed + false).min() / (2 * len(patterns)))


def enumerator(solver: Solver, links: pd.DataFrame, slots: int) -> Callable[[], np.ndarray]:
    """On every core."""

    def run() -> np.ndarray:
        means = links.molecules.to_numpy()[:, None] * sphere_taps(links, slots)
        with ThreadPoolExecutor(cores()) as pool:
            return np.array(list(pool.map(solver, means, links.noise_mean)))

    return run


def errors(links: pd.DataFrame, **fixed: Any) -> np.ndarray:
    return sweep(cases=links, fixed=DIRECT | fixed).p_error.to_numpy()


def against_enumeration() -> None:
    from .numba_kernels import enumerated_error

    links, rows = sphere_links(1 << 15), []
    for slots, some in ((10, 2048), (16, 32)):
        runners = {
            "jaxmc, Poisson": partial(errors, links, slots=slots),
            "jaxmc, binomial with noise": partial(errors, links, slots=slots, statistics="binomial"),
            "jaxmc, Poisson, whole frames": partial(errors, links[:8192], slots=slots, average="frame"),
            "Numba enumeration": enumerator(enumerated_error, links[: 4 * some], slots),
            "SciPy enumeration": enumerator(scipy_error, links[:some], slots),
        }
        first = {name: run() for name, run in runners.items()}
        for name in ("Numba enumeration", "SciPy enumeration"):
            np.testing.assert_allclose(first["jaxmc, Poisson"][: len(first[name])], first[name], rtol=1e-8)
        rates = best_rates(runners)
        rows.append([f"{rate:,.0f} ({rate / rates['SciPy enumeration']:,.0f}x)" for rate in rates.values()])
    title = "Links a second, and how many times faster than SciPy's enumeration. The answers agree."
    print_table(title, ["", "10 slots", "16 slots"], list(zip(runners, *rows, strict=True)))


def growth() -> None:
    links = sphere_links(2048)
    closed = links.assign(slot_duration=0.02, distance=5e-6)
    pairs = {
        "memory, last symbol: 100 to 1,000": ("10x", [(links, {"slots": slots}) for slots in (100, 1000)]),
        "memory, whole frames: 100 to 1,000": (
            "10x",
            [(links[:64], {"slots": slots, "average": "frame"}) for slots in (100, 1000)],
        ),
        "burst: 1,000 to 100,000": ("10x", [(links.assign(molecules=size), {}) for size in (1e3, 1e5)]),
        "the same, every eye closed": ("10x", [(closed.assign(molecules=size), {}) for size in (1e3, 1e5)]),
    }
    rows = []
    for name, (bound, cases) in pairs.items():
        rates = best_rates(
            {n: partial(errors, some, **fixed) for n, (some, fixed) in enumerate(cases)}, rounds=3
        )
        rows.append([name, f"{rates[0] / rates[1]:.1f}x", bound])
    print_table(
        "Poisson links: time as one thing grows.", ["", "time", "if linear in memory and in √burst"], rows
    )


def moving() -> None:
    links = pd.DataFrame(
        {"distance": np.geomspace(5e-7, 3e-6, 2048), "diff_relay": np.geomspace(2e-10, 2e-11, 2048)}
    )
    binomial = {"statistics": "binomial"}
    runners = {
        "formulas": partial(sweep, cases=links, fixed=binomial),
        "formulas, a moving receiver": partial(
            sweep, cases=links[::64], fixed=binomial | {"diff_destination": 1e-10}
        ),
        "10,000 frames of particles": partial(
            sweep, cases=links[::1024], fixed=binomial, simulate={"level": "particles"}
        ),
    }
    rates = best_rates(runners, rounds=6)  # the first compiles
    rows = [[name, f"{rate:,.2f}", f"{rate / min(rates.values()):,.0f}x"] for name, rate in rates.items()]
    print_table(
        "Moving nodes at ten slots and 60 molecules, on every core.", ["", "links a second", "speed-up"], rows
    )
