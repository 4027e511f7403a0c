"""Synthetic traces from SciPy's formulas, at scales from micrometres to metres, and SciPy's fits of them."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats


def carried(t, distance, flow, diff_molecule):
    """The share absorbed on a line."""
    return stats.invgauss.cdf(
        t, 2 * diff_molecule / (flow * distance), scale=distance**2 / (2 * diff_molecule)
    )


def carried_density(t, distance, flow, diff_molecule):
    return stats.invgauss.pdf(
        t, 2 * diff_molecule / (flow * distance), scale=distance**2 / (2 * diff_molecule)
    )


def sphere(t, distance, receiver_radius, diff_molecule):
    reached = special.erfc(distance / np.sqrt(4 * diff_molecule * t))
    return receiver_radius / (receiver_radius + distance) * reached


def passive(t, distance, receiver_radius, flow, diff_molecule):
    spread, centre = 2 * diff_molecule * t, distance + receiver_radius - flow * t
    return special.chndtr(receiver_radius**2 / spread, 3, centre**2 / spread)


def mobile(t, distance, slot_duration, diff_relay, diff_molecule, diff_destination):
    apart = 2 * slot_duration * (diff_relay + diff_destination)
    spread = 2 * t * (diff_molecule + diff_destination)
    return 4 * special.owens_t(distance / np.sqrt(apart + spread), np.sqrt(spread / apart))


def _kinds(length, time, between):
    """For each: the channel, what it measures, its formula, the known and free values, and the end."""
    line, speed, diffusion = {"distance": length}, length / time, length**2 / time
    flowing = {"flow": speed, "diff_molecule": diffusion * between(0.003, 0.3)}
    linear = {"gain": between(1e-3, 1e3), "baseline": 0.0}
    ball = {"receiver_radius": length * between(0.2, 2)}
    drifting = line | {"slot_duration": time, "diff_destination": 0.01 * diffusion}
    return {
        "anchored": ("anchored", "response", carried, line, flowing, between(2, 6)),
        "anchored density": ("anchored", "density", carried_density, line, flowing | linear, between(2, 6)),
        "sphere": ("sphere", "response", sphere, ball, line | {"diff_molecule": diffusion}, between(2, 20)),
        "passive": ("passive", "response", passive, line | ball, flowing | linear, between(4, 9)),
        "mobile": (
            "mobile",
            "response",
            mobile,
            drifting,
            {"diff_molecule": diffusion, "diff_relay": diffusion * between(0.2, 1)},
            between(2, 6),
        ),
    }


def _signal(formula, t, known, free):
    shape = {name: value for name, value in free.items() if name not in ("gain", "baseline")}
    return free.get("baseline", 0) + free.get("gain", 1) * formula(t, **known, **shape)


def random_traces(kind, count, seed=0):
    """A study of them, and for each its true values and the sum of squares of SciPy started there."""
    rng, frames, truths = np.random.default_rng(seed), [], []

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    for run in range(count):
        time = between(1e-3, 1e3)
        channel, measures, formula, known, free, end = _kinds(between(1e-6, 1), time, between)[kind]
        t = np.linspace(0, end * time, rng.integers(60, 200))[1:]
        height = _signal(formula, t, known, free).max()
        sizes = free | {"baseline": height} if "baseline" in free else free
        free = free | {"baseline": height * rng.uniform(-0.2, 0.5)} if "baseline" in free else free
        signal = _signal(formula, t, known, free) + height * between(0.002, 0.03) * rng.normal(size=len(t))
        frames.append(pd.DataFrame({"run": run, "time": t, "signal": signal, **known}))
        truths.append(free | {"cost": _scipys_cost(formula, t, signal, known, free, sizes)})
    fit = {
        "data": pd.concat(frames, ignore_index=True),
        "measures": measures,
        "free": list(free),
        "by": "run",
    }
    return {"fixed": {"channel": channel}, "fit": fit}, pd.DataFrame(truths)


def _scipys_cost(formula, t, signal, known, start, sizes):
    scale, height = np.array(list(sizes.values())), np.abs(signal).max()

    def residuals(x):
        return (_signal(formula, t, known, dict(zip(start, x * scale, strict=True))) - signal) / height

    with np.errstate(all="ignore"):
        found = optimize.least_squares(residuals, np.array(list(start.values())) / scale)
    return 2 * found.cost * height**2
