"""The simulator beside the NumPy scripts that it replaces, on every core."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal

import jaxmc
from jaxmc.machine import cores

from .common import best_times, print_table, sphere_taps
from .processes import from_cold, settings

LINK = {"distance": 5e-6, "diff_molecule": 8e-11, "slot_duration": 0.2, "molecules": 500, "noise_mean": 2}
SPHERE = LINK | {"topology": "direct", "channel": "sphere", "receiver_radius": 5e-6}
SLOTS, MEMORY, ROWS = 100, 4, (1, 8, 200)
TAPS = sphere_taps(pd.DataFrame([LINK]), SLOTS)[0]
_FRAMES, _SYMBOLS = 500, 1 << 16  # at a time, so that a script's arrays stay in the cache
_FEW = 100  # molecules, so that there are errors to count
Script = Callable[[np.random.Generator], float]  # the error rate of one batch


def _thresholds(**fixed: object) -> np.ndarray:
    return np.asarray(
        jaxmc.slot_details(jaxmc.Link(preset="paper", **SPHERE, slots=SLOTS, **fixed)).threshold
    )


def _poisson(thresholds: np.ndarray, rng: np.random.Generator) -> float:
    sent = rng.random((_FRAMES, SLOTS)) < 0.5
    means = signal.fftconvolve(sent, LINK["molecules"] * TAPS[None], axes=1)[:, :SLOTS]
    return float(((rng.poisson(means + LINK["noise_mean"]) > thresholds) != sent).mean())


def _binomial(thresholds: np.ndarray, rng: np.random.Generator) -> float:
    sent, counts = rng.random((_FRAMES, SLOTS)) < 0.5, np.full((_FRAMES, SLOTS), float(LINK["noise_mean"]))
    for slot in range(SLOTS):
        bursts = LINK["molecules"] * sent[:, slot]
        counts[:, slot:] += rng.multinomial(bursts, [*TAPS[: SLOTS - slot], 0])[:, :-1]
    counts += rng.normal(0, np.sqrt(10), counts.shape)
    return float(((counts > thresholds) != sent).mean())


def _stream(read: Callable[[np.ndarray], np.ndarray], means: np.ndarray, rng: np.random.Generator) -> float:
    sent = rng.random(_SYMBOLS) < 0.5
    counts = rng.poisson(np.convolve(sent, means)[:_SYMBOLS] + LINK["noise_mean"])
    return float((read(counts) != sent).mean())


def _binomial_stream(taps: np.ndarray, threshold: float, rng: np.random.Generator) -> float:
    sent, counts = rng.random(_SYMBOLS) < 0.5, np.zeros(_SYMBOLS + len(taps))
    ones = np.flatnonzero(sent)
    for lag, caught in enumerate(rng.multinomial(_FEW, [*taps, 0], len(ones)).T[:-1]):
        counts[ones + lag] += caught
    return float(((counts[:_SYMBOLS] > threshold) != sent).mean())


def _on_every_core(script: Script, batches: int) -> float:
    with ThreadPoolExecutor(cores()) as pool:
        return float(np.mean(list(pool.map(script, np.random.default_rng(0).spawn(batches)))))


def _simulated(fixed: dict[str, object], trials: int, rows: int, preset: str | None) -> float:
    cases = pd.DataFrame({"id": range(rows)})
    frame = jaxmc.sweep(preset=preset, fixed=fixed, cases=cases, simulate={"trials": trials // rows})
    return float(frame.sim_p_error.mean())


def _compared(
    name: str, fixed: dict[str, object], script: Script, batches: int, preset: str | None = "paper"
) -> list[str]:
    is_stream = fixed.get("average") == "steady"
    trials = batches * (_SYMBOLS if is_stream else _FRAMES)
    runners = [partial(_on_every_core, script, batches)]
    runners += [
        partial(_simulated, (SPHERE if preset else {}) | fixed, trials, rows, preset) for rows in ROWS
    ]
    theirs, *ours = (run() for run in runners)
    np.testing.assert_allclose(ours, theirs, rtol=0.05, err_msg=name)
    rates = trials * (1 if is_stream else SLOTS) / 1e6 / np.array(best_times(runners, rounds=3))
    return [name, f"{rates[0]:.1f}", *(f"{rate:.1f} ({rate / rates[0]:.1f}x)" for rate in rates[1:])]


def _print(title: str, rows: list[list[str]]) -> None:
    header = ["", "the script", *(f"jaxmc, in {count} row{'s' * (count > 1)}" for count in ROWS)]
    print_table(f"{title}: millions of symbols a second. The error rates agree.", header, rows)


def counts() -> None:
    rows = []
    for name, script, fixed, batches in (
        ("Poisson, 4 million symbols", _poisson, {"statistics": "poisson"}, 80),
        ("Poisson, 40 million", _poisson, {"statistics": "poisson"}, 800),
        ("binomial", _binomial, {"statistics": "binomial", "counting_error": 0}, 80),
    ):
        rows.append(_compared(name, fixed | {"slots": SLOTS}, partial(script, _thresholds(**fixed)), batches))
    _print(f"Frames of {SLOTS} slots", rows)


def default_link() -> None:
    rows, link = [], {name: x for name, x in SPHERE.items() if name != "noise_mean"} | {"molecules": _FEW}
    for memory, batches in ((9, 60), (99, 12)):
        fixed = link | {"channel_memory": memory, "average": "steady"}
        threshold = jaxmc.sweep(fixed=fixed | {"detector": "fixed"}).threshold_opt[0]
        script = partial(_binomial_stream, TAPS[: memory + 1], threshold)
        rows.append(_compared(f"a memory of {memory}", fixed, script, batches, preset=None))
    _print("The default model in a stream, beside NumPy's `multinomial`", rows)


def detectors() -> None:
    from .numba_kernels import fed_back, viterbi

    means = LINK["molecules"] / 5 * TAPS[: MEMORY + 1]
    silent = LINK["noise_mean"] + (np.arange(1 << MEMORY)[:, None] >> np.arange(MEMORY) & 1) @ means[1:]
    readers = {
        "feedback": partial(fed_back, means[0] / np.log1p(means[0] / silent)),
        "sequence": partial(viterbi, np.stack([silent, silent + means[0]], 1).ravel()),
    }
    fixed = {"statistics": "poisson", "average": "steady", "molecules": LINK["molecules"] / 5}
    fixed |= {"channel_memory": MEMORY, "detector_memory": MEMORY}
    rows = [
        _compared(f"`{name}`", fixed | {"detector": name}, partial(_stream, read, means), 600)
        for name, read in readers.items()
    ]
    _print(f"A stream with {1 << MEMORY} states, beside NumPy's draws and a Numba loop", rows)


def small() -> None:
    rows = []
    for name, fixed in (("the paper's link", {}), ("a Poisson sphere", SPHERE | {"statistics": "poisson"})):
        flags = settings(" ".join(f"{key}={x}" for key, x in (fixed | {"molecules": "30,60,120"}).items()))
        formulas, simulated = from_cold([flags, [*flags, "--task=simulate"]])
        rows.append([name, f"{formulas:.1f} s", f"{simulated:.1f} s", f"{simulated / formulas:.2f}x"])
    print_table("Three rows, with nothing cached.", ["", "formulas", "10,000 frames too", "ratio"], rows)


def main() -> None:
    counts()
    default_link()
    detectors()
    small()
