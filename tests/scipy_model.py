"""An independent model of one link at a time, in plain NumPy and SciPy, and the links to try it on."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
RATES = ["p_detect", "p_miss", "p_false_alarm", "p_error"]
DEFAULTS = {
    "distance": 1e-6,
    "slot_duration": 0.01,
    "slots": 10,
    "first_slot": 1,
    "diff_molecule": 5e-10,
    "diff_source": 1e-10,
    "diff_relay": 1e-10,
    "diff_destination": 5e-13,
    "flow": 1e-3,
    "molecules": 60,
    "noise_mean": 10,
    "noise_var": 10,
    "relay_pd": 0.99,
    "relay_pf": 0.01,
    "beta": 0.5,
    "topology": "last_hop",
    "relays": 1,
    "channel": "mobile",
    "decay_rate": 0,
    "receiver_radius": 5e-6,
}
CONSTANT = [
    ({"beta": 0.995}, 1),
    ({"beta": 1}, 1),
    ({"beta": 1, "relay_pd": 1}, 1),
    ({"relay_pd": 0.3, "relay_pf": 0.3}, 1),
    ({"beta": 0.005}, 0),
    ({"beta": 0}, 0),
    ({"beta": 0, "relay_pf": 0}, 0),
    ({"molecules": 0, "beta": 0.3}, 0),
    ({"molecules": 0, "beta": 0.7}, 1),
    ({"distance": 1e-2, "beta": 0.3}, 0),
    ({"molecules": 0, "beta": 0.7, "noise_mean": 0, "noise_var": 0}, 1),
    ({"distance": 2.5e-5, "beta": 0.7}, 1),
]
EDGES = [changes for changes, _ in CONSTANT] + [
    {"noise_mean": 0, "noise_var": 0},
    {"diff_relay": 0, "diff_destination": 0},
    {"first_slot": 0},
    {"molecules": 0},
    {"relay_pd": 1, "relay_pf": 0, "molecules": 1e6, "slot_duration": 100},
    {"distance": 2e-4},
    {"distance": 1e-12},
    {"distance": 6e-5, "noise_mean": 0, "noise_var": 0},
    {"relay_pd": 0, "relay_pf": 0},
    {"relay_pd": 1, "relay_pf": 1},
]


def reference(name):
    return pd.read_csv(DATA / f"{name}.csv")


def random_links(count, seed):
    """Over the ranges that the reference tables span."""
    rng = np.random.default_rng(seed)
    ranges = {
        "slot_duration": (1e-3, 1),
        "distance": (1e-7, 2e-5),
        "diff_relay": (1e-14, 1e-9),
        "diff_destination": (1e-14, 1e-9),
        "diff_molecule": (1e-11, 1e-8),
        "molecules": (10, 1e4),
        "noise_mean": (0.1, 50),
        "noise_var": (0.1, 1e3),
        "relay_pd": (1e-4, 0.35),
        "relay_pf": (1e-4, 0.35),
    }
    links = pd.DataFrame({name: np.exp(rng.uniform(*np.log(ends), count)) for name, ends in ranges.items()})
    return links.assign(relay_pd=1 - links.relay_pd, beta=rng.uniform(0.05, 0.95, count))


def arrivals(p, distance, emitter, receiver):
    """q[emission, lag]."""
    k, tau, diffusion = p["slots"], p["slot_duration"], p["diff_molecule"]
    t = tau * np.arange(1, k + 1)
    if p["channel"] == "mobile":
        s2 = 2 * (np.arange(k)[:, None] + p["first_slot"]) * tau * (emitter + receiver)
        w2 = 2 * t * (receiver + diffusion)
        with np.errstate(divide="ignore"):
            cdf = 4 * special.owens_t(distance / np.sqrt(s2 + w2), np.sqrt(w2 / s2))
    else:
        v = p["flow"] if p["channel"] == "anchored" else 0
        u = np.sqrt(v**2 + 4 * diffusion * p["decay_rate"])
        cdf = sum(
            np.exp(
                (v - sign * u) * distance / (2 * diffusion)
                + special.log_ndtr((sign * u * t - distance) / np.sqrt(2 * diffusion * t))
            )
            for sign in (1, -1)
        ) * np.ones((k, 1))
        if p["channel"] == "sphere":
            cdf *= p["receiver_radius"] / (p["receiver_radius"] + distance)
    return np.diff(cdf, prepend=0)


def hop(q, sizes, p, beta, upstream, threshold=None):
    """Rates (detect, miss, false alarm) as `[betas, slots]`, with `beta` a column."""
    detect, miss, alarm = upstream
    sizes = np.broadcast_to(sizes, len(q))
    late = np.array([[q[i, j - i] if i < j else 0 for i in range(len(q))] for j in range(len(q))])
    m0 = beta * (late @ sizes) + p["noise_mean"]
    v0 = beta * ((late * (1 - late)) @ sizes) + beta * (1 - beta) * (late**2 @ sizes**2) + p["noise_var"] + m0
    dm = sizes * q[:, 0]
    dv = dm * (2 - q[:, 0])
    a, b = beta * detect - (1 - beta) * alarm, (1 - beta) * (1 - alarm) - beta * miss
    with np.errstate(all="ignore"):
        c = dm**2 + (v0 + dv) * (np.log1p(dv / v0) + 2 * np.log1p((1 - 2 * beta) / a))
        delta = (dm * v0) ** 2 + dv * v0 * c
        offset = v0 * c / (dm * v0 + np.sqrt(delta))
    likelier = np.where(beta > 0.5, -np.inf, np.inf) + 0 * m0
    offset = np.select(
        [b + 0 * m0 <= 0, a + 0 * m0 <= 0, dm + 0 * m0 == 0, delta < 0],
        [-np.inf, np.inf, likelier, -np.inf],
        offset,
    )
    if threshold is not None:
        offset = threshold - m0
    z0, z1 = offset / np.sqrt(v0), (offset - dm) / np.sqrt(v0 + dv)
    tail = stats.norm.sf
    return (
        tail(z1) * detect + tail(z0) * miss,
        tail(-z1) * detect + tail(-z0) * miss,
        tail(z1) * alarm + tail(z0) * (1 - alarm),
    )


def model(**given):
    """A function from an array of β to the link's metrics."""
    p = DEFAULTS | given
    if p["topology"] == "last_hop":
        stages = [(arrivals(p, p["distance"], p["diff_relay"], p["diff_destination"]), p["molecules"])]
        entry, delay = (
            (np.asarray(p["relay_pd"]), 1 - np.asarray(p["relay_pd"]), np.asarray(p["relay_pf"])),
            1,
        )
    else:
        entry, delay = (1.0, 0.0, 0.0), p["relays"]
        share = p.get("relay_position", 1 / (delay + 1)) if delay else 1
        lengths = [share, *[(1 - share) / max(delay, 1)] * delay]
        nodes = [p["diff_source"], *[p["diff_relay"]] * delay, p["diff_destination"]]
        sizes = [p.get("source_molecules", p["molecules"]), *[p["molecules"]] * delay]
        stages = [
            (arrivals(p, p["distance"] * lengths[h], *nodes[h : h + 2]), sizes[h]) for h in range(delay + 1)
        ]

    def metrics(betas):
        beta, rates = np.reshape(betas, (-1, 1)), entry
        for number, (q, sizes) in enumerate(stages, 1):
            rates = hop(q, sizes, p, beta, rates, p.get("threshold") if number == len(stages) else None)
        detect, miss, alarm = (np.clip(rate, 0, 1) for rate in rates)

        def bits(x):
            return (special.entr(x) + special.entr(np.maximum(1 - x, 0))) / np.log(2)

        information = bits(beta * detect + (1 - beta) * alarm) - beta * bits(miss) - (1 - beta) * bits(alarm)
        columns = [detect, miss, alarm, beta * miss + (1 - beta) * alarm]
        means = {name: column.mean(1) for name, column in zip(RATES, columns, strict=True)}
        return means | {"rate": information.sum(1) / (p["slots"] + delay)}

    return metrics


def evaluate(**given):
    return {name: value[0] for name, value in model(**given)(given.get("beta", 0.5)).items()}


def capacity(**given):
    """The best rate on a fine grid of β, then on ever finer grids around its three highest peaks."""
    metrics = model(**given)
    offsets = np.concatenate([np.geomspace(1e-7, 0.02, 150), np.linspace(0.021, 0.499, 300)])
    grid = np.concatenate([0.5 - offsets[::-1], [0.5], 0.5 + offsets])
    rates = metrics(grid)["rate"]
    peaks = 1 + np.flatnonzero((rates[1:-1] >= rates[:-2]) & (rates[1:-1] >= rates[2:]))
    best = 0
    for peak in peaks[np.argsort(-rates[peaks])[:3]]:
        low, high = grid[peak - 1], grid[peak + 1]
        for _ in range(6):
            finer = np.linspace(low, high, 41)
            values = metrics(finer)["rate"]
            best, top = max(best, values.max()), values.argmax()
            low, high = finer[max(top - 1, 0)], finer[min(top + 1, 40)]
    return best


def assert_matches(found, expected):
    for name in RATES:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-8, atol=1e-300, err_msg=name)
    np.testing.assert_allclose(found["rate"], expected["rate"], rtol=0, atol=1e-12)


def evaluate_all(links, **fixed):
    return pd.DataFrame([evaluate(**link, **fixed) for link in links.to_dict("records")])
