"""How long the solvers take, roughly and without JAX. The constants are timings on one core."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model.core.structure import Structure
from ..model.modulations import MODULATIONS
from ..model.statistics import COUNT_MODELS
from ..model.statistics.exact.room import MOST_COUNTS, room_for
from ..model.topologies import hop_count, topology_of

Sample = Callable[[str], np.ndarray]  # some of a study's values of a parameter, in one order for all of them


class Cost(NamedTuple):
    """Rough seconds on one core for one link, from timings of each stage."""

    arrivals: float  # what does not depend on β
    detector: float  # one pass over the hops
    law: float = 0.0  # what a pass takes besides, unless another row has its law
    sharers: float = 1.0  # rows for each law
    patterns: float = 0.0  # in place of the law, once for a whole search over β; 0 if that cannot be done

    @property
    def total(self) -> float:
        return self.arrivals + self.detector + self.law / self.sharers

    def over_priors(self, passes: int) -> "Cost":
        """For a search over β."""
        if self.patterns:
            return self._replace(detector=passes * self.detector, law=self.patterns)
        return Cost(self.arrivals, passes * (self.detector + self.law))


def _moving(structure: Structure, sample: Sample, receiver: str, burst: np.ndarray) -> np.ndarray:
    """One pass through a frame of like emissions. A receiver that moves needs many paths."""
    diffusion = sample(receiver)
    shared = diffusion / (diffusion + sample("diff_molecule"))
    sway = np.sqrt(shared / (1 - shared + 1e-9) * burst) * 0.25
    paths = np.where(shared > 0.002, 9 * np.sqrt(1 + sway**2), 1)
    frequencies, nodes = 1 + burst * (1.5 + 8 * shared**0.5) / 64, np.ceil(0.9 + burst / 150)
    return 3e-5 * structure.slots * paths * frequencies * nodes**1.6


def _amplified_terms(structure: Structure) -> float:
    """Products of two taps, in one pass."""
    lags = structure.slots + structure.reach + 45 * structure.is_steady
    return lags**2 * (structure.slots if structure.channel_model.ages else 1)


def _behind_a_relay(structure: Structure, sample: Sample, size: int) -> Cost:
    """Of exact counts, where the relay amplifies."""
    rows, terms = 1 if structure.reports_one else structure.slots, _amplified_terms(structure)
    if size:
        return Cost(0, rows * 6e-8 * size + 2e-6 * terms)
    counts = np.minimum(0.25 * sample("molecules") * sample("amplification"), MOST_COUNTS) + 100
    lags = structure.slots + 2 * (structure.reach + 45 * structure.is_steady)
    detector = 1e-5 + 5e-9 * rows * counts.mean()
    return Cost(0, detector, lags * float(np.mean(2e-5 + 4e-10 * counts**1.5)) + 5e-8 * terms)


def of_patterns(structure: Structure, sample: Sample) -> Cost:
    model, rows = COUNT_MODELS[structure.statistics], 1 if structure.reports_one else structure.slots
    if not model.counts_molecules:
        lags = (structure.slots + structure.reach) * (
            1 + structure.has_interferers * sample("interferers").mean()
        )
        searches = structure.symbols**structure.lookback * (structure.symbols - 1)
        patterns = min(structure.symbols ** min(lags, 12) / rows, 2000) + 64
        return Cost(0, hop_count(structure) * rows * patterns * (3e-7 * searches + 2e-8 * min(lags, 100)))
    if model.burst_law == "binomial":
        return Cost(0, rows * (2e-4 if model.is_the_papers else 2e-2))
    patterns = min(2.0 ** min(structure.slots + structure.reach, 12) / rows, 1000) + 64
    return Cost(0, rows * patterns * 5e-7 * float(np.sqrt(sample("molecules") + 100).mean()))


def of_words(structure: Structure, sample: Sample) -> Cost:
    code = structure.words
    if code is None or not structure.has_few_patterns:
        return Cost(0, 0.1)  # a pilot
    memory = np.nan_to_num(sample("channel_memory").astype(float), nan=np.inf).max()
    earlier = min(np.ceil(memory / code.length), code.most_earlier_words)
    words = max(float(structure.symbols) ** (earlier + 1), 256)
    return Cost(0, 30 * words * (4e-8 * code.length + 3e-10 * 2 ** min(code.length, 12)))


def of_formulas(structure: Structure) -> Cost:
    if topology_of(structure).amplifies:
        return Cost(0, 1e-6 + 1e-8 * _amplified_terms(structure))
    if structure.is_plain:
        return Cost(0, 3e-8 * structure.slots * hop_count(structure))
    lags, patterns = structure.slots + structure.reach, structure.symbols**structure.lookback
    return Cost(0, 1e-8 * structure.slots * structure.symbols * (lags + 2 * patterns * structure.symbols))


def has_plain_hop(structure: Structure) -> bool:
    """On a CPU only those have a transform. For other hops, the second attempt is a larger table."""
    return structure.is_plain or (structure.is_on_off and hop_count(structure) > 1)


def has_uniform_rows(structure: Structure) -> bool:
    """Whether one pass through the lags is likely to serve a whole frame."""
    is_one_hop = hop_count(structure) == 1 and not structure.hears_others
    return structure.is_plain and is_one_hop and not structure.reports_one


def outgrows_tables(structure: Structure, sample: Sample) -> bool:
    """Whether some link is likely to."""
    largest = (sample("molecules") / 4 + sample("noise_mean")).max()
    room = room_for(1 if structure.reports_one else structure.slots)
    return not structure.channel_model.shares_separation and bool(largest > room)


def outgrows_small_tables(structure: Structure, sample: Sample) -> bool:
    """Whether some link may need the larger table."""
    kinds = 1 if MODULATIONS[structure.modulation].has_thresholds else 2
    return bool(kinds * (sample("molecules") + sample("noise_mean")).max() > 1200)


def of_exact_counts(structure: Structure, sample: Sample, size: int) -> Cost:
    if topology_of(structure).amplifies:
        return _behind_a_relay(structure, sample, size)
    hops, noisy = hop_count(structure), COUNT_MODELS[structure.statistics].has_normal_noise(structure)
    slots, later, burst = structure.slots + structure.reach, hops - 1, sample("molecules")
    rows = 1 if structure.reports_one and not later else structure.slots
    emitters = 1 + sample("interferers") if structure.has_interferers else np.ones_like(burst)
    emitters = sample("receivers") if structure.neighbours else emitters
    counts = np.minimum(0.4 * burst * emitters**0.5 + sample("noise_mean"), MOST_COUNTS) + 100
    detector = hops * (3e-6 + rows * counts.mean() * (6e-8 if noisy else 5e-9))
    if not structure.is_plain:
        laws = slots / 4 + structure.symbols**structure.lookback * (
            structure.lookback + 2 * structure.symbols
        )
        each = 2e-5 + 5e-6 * bool(size) + float(np.mean(2e-9 * emitters * counts**1.5))
        return Cost(
            0,
            detector + min(hops, 3) * (1 if structure.reports_one else structure.slots) * laws * each,
        )
    if not structure.channel_model.shares_separation:
        if size:
            factors = slots * (structure.samples_in_a_slot if noisy else 1) * (1 + later * rows / 4)
            return Cost(0, hops * (1e-5 * factors + 6e-8 * size * rows))
        one_pass = 5e-6 + float(np.mean(emitters * (3e-7 * slots + 2e-10 * min(slots, 30) * counts**1.5)))
        return Cost(0, detector, one_pass * (1 + later * (1 + rows / 4)))
    burst = np.minimum(burst, 3000)
    first, last = (
        _moving(structure, sample, name, burst).mean() for name in ("diff_relay", "diff_destination")
    )
    if not later:
        return Cost(0, detector, last * (10 if size else 1), patterns=0 if size else last * slots / 2)
    return Cost(0, detector, (first + (first * (later - 1) + last) * slots / 3) * (10 if size else 1))
