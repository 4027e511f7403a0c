"""1,000 constrained designs: one batched sweep against a loop of SciPy's SLSQP."""

from functools import cache

import numpy as np
from scipy import optimize

from .common import print_table, scattered_links, sweep, timed
from .peers import CHANNEL, DETECTOR, scipy_arrivals, scipy_metrics

LIMIT, BETA, TAU = 0.1, (0.05, 0.95), (1e-4, 1.0)


def slsqp(channel: np.ndarray, detector: np.ndarray) -> float:
    """The best feasible throughput, or 0. It works in logarithms, and restarts only if it has to."""

    @cache
    def logs(beta: float, log_tau: float) -> tuple[float, float]:
        rate, error = scipy_metrics(
            scipy_arrivals(np.array([np.exp(log_tau), *channel])), detector, np.array(beta)
        )
        return float(np.log(max(rate, 1e-30)) - log_tau), float(np.log(LIMIT / error))

    for start in ((0.5, 1e-2), (0.2, 0.3), (0.8, 0.3)):
        found = optimize.minimize(
            lambda x: -logs(*x)[0],
            [start[0], np.log(start[1])],
            method="SLSQP",
            bounds=[BETA, np.log(TAU)],
            constraints={"type": "ineq", "fun": lambda x: logs(*x)[1]},
            options={"ftol": 1e-8},
        )
        gain, slack = logs(*found.x)
        if found.success and slack > -1e-6 and gain > -20:
            return float(np.exp(gain))
    return 0.0


def main() -> None:
    links = scattered_links(1000).drop(columns=["beta", "slot_duration"])
    design = {
        "maximize": "throughput",
        "free": {"beta": BETA, "slot_duration": TAU},
        "subject_to": {"p_error": {"max": LIMIT}},
    }
    first, _ = timed(lambda: sweep(cases=links, optimize=design))
    seconds, found = min(
        (timed(lambda: sweep(cases=links, optimize=design)) for _ in range(3)), key=lambda run: run[0]
    )
    loop, theirs = timed(
        lambda: np.array(list(map(slsqp, links[CHANNEL[1:]].to_numpy(), links[DETECTOR].to_numpy())))
    )
    ours = (found.throughput * found.feasible).to_numpy()
    best = np.maximum(ours, theirs)
    rows = [
        [name, f"{time:.2f} s", f"{loop / time:.1f}x", f"{(answers >= 0.999 * best).sum():,}"]
        for name, time, answers in (
            ("jaxmc", seconds, ours),
            ("jaxmc, compiling too", first, ours),
            ("SLSQP loop", loop, theirs),
        )
    ]
    print_table(
        "1,000 designs: the best throughput with p_error at most 0.1.",
        ["", "time", "speed-up", "within 0.1% of the better answer"],
        rows,
    )
