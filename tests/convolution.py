"""An independent model of the exact statistics: the count's law by direct convolution, one slot at a time."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats


def burst(statistics, size, p):
    if statistics == "poisson":
        return stats.poisson.pmf(np.arange(int(size * p + 20 * np.sqrt(size * p) + 120)), size * p)
    whole, extra = int(size), (size % 1) * p
    return np.convolve(stats.binom.pmf(np.arange(whole + 1), whole, p), [1 - extra, extra])


def trimmed(law):
    return law[: np.flatnonzero(law > 1e-150)[-1] + 1]


class Slot:
    """The count in one slot. `bursts` are (size, tap, chance), the slot's own first."""

    def __init__(self, statistics, bursts, noise_mean, noise_var, counting_error):
        is_normal = statistics == "binomial" and noise_var is not None  # the stray molecules' count
        silent = burst("poisson", 0 if is_normal else noise_mean, 1)
        for size, p, chance in bursts[1:]:
            factor = chance * trimmed(burst(statistics, size, p))
            factor[0] += 1 - chance
            silent = trimmed(np.convolve(silent, factor))
        self.laws = silent, np.convolve(silent, trimmed(burst(statistics, *bursts[0][:2])))
        self.offset = noise_mean * is_normal
        means = np.array([law @ np.arange(len(law)) for law in self.laws]) + self.offset
        self.spreads = np.sqrt((noise_var or 0) + counting_error * means) * (statistics == "binomial")

    def tail(self, sent, threshold, sign):
        """Above the thresholds for a sign of 1, and not above them for -1."""
        law, spread = self.laws[sent], self.spreads[sent]
        gap = np.arange(len(law)) + self.offset - np.asarray(threshold)[..., None]
        return (special.ndtr(sign * gap / spread) if spread else (gap > 0) == (sign > 0)) @ law


def best_threshold(slots, stakes):
    def cost(threshold):
        terms = zip(slots, stakes, strict=True)
        return sum(a * slot.tail(1, threshold, -1) + b * slot.tail(0, threshold, 1) for slot, (a, b) in terms)

    spread = max(slot.spreads.max() for slot in slots)
    counts = np.arange(-int(15 * spread) - 1, max(len(slot.laws[1]) for slot in slots) + 15 * spread)
    narrow = spread > 0 and min(slot.spreads.min() for slot in slots) < 1.5
    close = min(slot.spreads[0] for slot in slots) * np.array([2, 4, 8, 14])
    phases = np.unique([0, 0.1, 0.3, 0.5, 0.8, *close[close < 0.1]])
    grid = (counts[:, None] + (phases if narrow else [0.5])).ravel() + slots[0].offset
    costs = cost(grid)
    dips = 1 + np.flatnonzero((costs[1:-1] <= costs[:-2]) & (costs[1:-1] < costs[2:]))
    found = [np.inf, -np.inf, grid[costs.argmin()]]
    for dip in dips[np.argsort(costs[dips])[: 6 * (spread > 0)]]:
        ends = grid[[dip - 1, dip + 1]] - grid[dip]
        step = optimize.minimize_scalar(
            lambda step, at=grid[dip]: cost(at + step), bounds=ends, options={"xatol": 1e-9}
        ).x
        found.append(grid[dip] + step)
    # A constant decision wins unless another beats it by more than rounding.
    return min(found, key=lambda threshold: cost(threshold) * (1 + 1e-13 * np.isfinite(threshold)))


def hop(q, sizes, link, upstream, last=True):
    """Rates (detect, miss, false alarm, reject) for each slot, and the thresholds. `q` is [emission, lag]."""
    count, beta = len(q), link["beta"]
    sizes, (detect, miss, alarm, reject) = (
        np.broadcast_to(sizes, count),
        np.broadcast_to(np.transpose(upstream), (count, 4)).T,
    )
    chances = beta * detect + (1 - beta) * alarm
    stakes = np.stack([beta * detect - (1 - beta) * alarm, (1 - beta) * reject - beta * miss], 1)
    wanted = range(count - 1 if last and link.get("average") == "last" else 0, count)
    noise = link["noise_mean"], link.get("noise_var"), link.get("counting_error", 0)
    slots = {
        j: Slot(link["statistics"], [(sizes[i], q[i, j - i], chances[i]) for i in range(j, -1, -1)], *noise)
        for j in wanted
    }
    if last and link.get("threshold") is not None:
        thresholds = np.broadcast_to(link["threshold"], count)[wanted]
    elif last and link.get("detector") == "fixed":
        thresholds = [best_threshold(list(slots.values()), stakes[wanted])] * len(slots)
    else:
        thresholds = [best_threshold([slots[j]], [stakes[j]]) for j in wanted]
    hit, missed, false, quiet = np.transpose(
        [
            [slot.tail(sent, threshold, sign) for sent in (1, 0) for sign in (1, -1)]
            for slot, threshold in zip(slots.values(), thresholds, strict=True)
        ]
    )
    rates = [
        own * one[wanted] + other * zero[wanted]
        for one, zero in ((detect, miss), (alarm, reject))
        for own, other in ((hit, false), (missed, quiet))
    ]
    return np.array(rates), np.array(thresholds)


def error_rate(q, link):
    """Of a single hop, direct unless the link has a relay's rates."""
    detect, alarm = np.broadcast_arrays(link.get("relay_pd", 1.0), link.get("relay_pf", 0.0))
    rates = hop(q, link["molecules"], link, np.array([detect, 1 - detect, alarm, 1 - alarm]))[0]
    return np.mean(link["beta"] * rates[1] + (1 - link["beta"]) * rates[2])


def random_links(count, seed, most=400):
    """On the anchored channel: from hardly a signal to every molecule on time, and from no noise to much."""
    rng = np.random.default_rng(seed)

    def spread(low, high, zeros=0.0):
        return np.exp(rng.uniform(np.log(low), np.log(high), count)) * (rng.random(count) >= zeros)

    molecules = spread(0.5, most)
    return pd.DataFrame(
        {
            "distance": spread(3e-7, 1e-5),
            "flow": spread(1e-5, 5e-3, zeros=0.3),
            "molecules": np.where(rng.random(count) < 0.5, np.ceil(molecules), molecules),
            "noise_mean": spread(1e-3, 50, zeros=0.4),
            "noise_var": spread(1e-5, 100, zeros=0.4),
            "counting_error": spread(1e-2, 2, zeros=0.6),
            "beta": np.where(rng.random(count) < 0.2, spread(1e-3, 0.1), rng.uniform(0.1, 0.95, count)),
        }
    )
