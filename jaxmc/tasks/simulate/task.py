"""The task `simulate`."""

import hashlib
import json
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...errors import InputError
from ...link.columns import BIT_ERRORS, METRICS
from ...link.rules import INDEPENDENT_SAMPLES, Rule
from ...link.table import Value, plain
from ...model.channels.ring import competes
from ...model.core.structure import Structure
from ...model.detectors import DETECTORS
from ...model.pipeline.schemes import check_patterns, memory_in_use, why_no_formula
from ...model.statistics import COUNT_MODELS
from ...model.topologies import hop_count, topology_of
from ...scheduling.costs import Cost
from ...study.axes import Columns
from ...study.rows import Rows
from ...study.task import Prepared, Scope, Task, Workshop
from .settings import Trials, parse_trials, with_intervals

if TYPE_CHECKING:
    from jax import Array

    from ...model.pipeline.batch import Batch


def _check_whole_bursts(rows: Rows) -> None:
    for name in {"molecules", "source_molecules", "interferer_molecules"} & set(rows.given):
        mend = (
            "put its formula in round(...)"
            if name in rows.derived
            else "list whole numbers, or use a range with a whole step"
        )
        for sizes in rows.values_of(name):
            if (sizes % 1).any():
                raise InputError(
                    f"{name} = {sizes[sizes % 1 > 0][0]:g} cannot be simulated: a burst is a whole number of "
                    f"molecules; {mend}"
                )


def _why_no_particles(structure: Structure, rows: Rows) -> str | None:
    channel, model = structure.channel_model, COUNT_MODELS[structure.statistics]
    if reason := channel.why_no_particles():
        return f"particles cannot simulate the channel {channel.name}: {reason}"
    if not model.counts_molecules:
        return f"{model.name} statistics are for a sensor that counts no molecules, so they have no particles"
    if structure.has_interferers:
        return "particles follow the molecules of one emitter, and no interferers"
    if structure.has_ring and (not competes(channel) or "reactivity" in rows.given):
        return "on a ring, particles follow spheres that absorb whatever touches them"
    if topology_of(structure).is_network and not structure.has_ring:
        return (
            "particles follow hops that decide and spheres that compete, and not topology = "
            f'"{structure.topology}"'
        )
    return None


def _why_no_information(structure: Structure) -> str | None:
    model = COUNT_MODELS[structure.statistics]
    if topology_of(structure).is_network:
        return f'follows one hop\'s taps, and not topology = "{structure.topology}"'
    if structure.words:
        return "is that of independent slots, and not of words"
    return (
        "takes a count to be a sum of bursts, which bound receptors are not"
        if "receptors" in (p.name for p in model.parameters)
        else None
    )


_ALWAYS = ("p_detect", "p_false_alarm", "p_error")
_MEANINGS = METRICS | BIT_ERRORS | {"information": ("Information rate", "bit/symbol")}


@dataclass(frozen=True)
class Simulate(Task):
    name = section = "simulate"
    meanings = {"sim_symbols": ("Symbols simulated", "")} | {
        name: _MEANINGS.get(name[4:], (name, ""))
        for name in with_intervals(*_ALWAYS, *BIT_ERRORS, "information")
    }
    doubted = with_intervals(*_ALWAYS)
    depends_on_labels = True

    settings: Trials
    added_metrics: tuple[str, ...] = ()
    trains_a_network: bool = False

    @classmethod
    def parse(cls, section: object, scope: Scope) -> Self:
        trained = any(topology_of(one).is_network and why_no_formula(one) for one in scope.structures)
        return cls(parse_trials(section), scope.added_metrics, trained)

    @property
    def columns(self) -> tuple[str, ...]:
        rates = [
            *_ALWAYS,
            *set(BIT_ERRORS) & set(self.added_metrics),
            *["information"] * self.settings.information,
        ]
        return (
            *METRICS,
            *self.added_metrics,
            *with_intervals(*rates),
            *["sim_symbols"] * bool(self.settings.errors),
        )

    def empty_columns(self, structure: Structure) -> Collection[str]:
        empty = super().empty_columns(structure)
        formulas = (*METRICS, *self.added_metrics) if why_no_formula(structure) else ()
        return (*empty, *formulas, *with_intervals(*empty))

    def sequel_columns(self) -> Collection[str]:
        return self.meanings

    @property
    def reads(self) -> tuple[str, ...]:
        return ("detector_memory",) * self.settings.information

    def record(self) -> dict[str, object]:
        return self.settings.record() | ({"network_thresholds": "pilot"} if self.trains_a_network else {})

    def rules(self, precision: str) -> tuple[Rule, ...]:
        """Particles are still there at the next sample, as they should be."""
        waived = INDEPENDENT_SAMPLES if self.settings.level == "particles" else None
        return tuple(rule for rule in super().rules(precision) if rule is not waived)

    def check(self, scope: Scope) -> None:
        memory = (
            scope.rows.extent("channel_memory")[1].max() if "channel_memory" in scope.rows.given else np.inf
        )
        for structure in scope.structures if self.settings.information else ():
            if reason := _why_no_information(structure):
                raise InputError(f"information {reason}; use rate")
            check_patterns(structure, memory_in_use(structure, memory))
        for structure in scope.structures:
            if self.settings.level == "particles" and (reason := _why_no_particles(structure, scope.rows)):
                raise InputError(f'{reason}; use level = "counts"')
        if any(COUNT_MODELS[structure.statistics].is_the_papers for structure in scope.structures):
            _check_whole_bursts(scope.rows)

    def seconds(self, cost: Cost, structure: Structure, rows: Rows) -> float:
        settings, model = self.settings, COUNT_MODELS[structure.statistics]
        lags = structure.reach if structure.is_steady else structure.slots
        if "channel_memory" in rows.given:
            lags = min(lags, rows.sample("channel_memory").mean() + 1)
        if settings.level == "particles":
            each = (
                1e-8 * rows.sample("molecules").mean() * settings.steps * lags * structure.samples_in_a_slot
            )
        elif model.follows_motion(structure):
            each = 5e-8 * lags
        else:
            each = (
                5e-8 + 2e-10 * lags
                if model.burst_law != "binomial"
                else 1e-7 + 1e-8 * lags * structure.samples_in_a_slot
            )
        emitters = hop_count(structure) + (
            rows.sample("interferers").mean() if structure.has_interferers else 0
        )
        emitters *= rows.sample("receivers").mean() if topology_of(structure).has_several_receivers else 1
        emitters *= structure.word_length * (rows.sample("receivers").mean() if structure.neighbours else 1)
        searches = settings.information * 4 + (not DETECTORS[structure.detector].needs_thresholds)
        trellis = searches * structure.symbols ** memory_in_use(structure, lags) * (3e-9 + 3e-10 * lags)
        return cost.total + settings.trials * structure.slots * (emitters * each + trellis)

    def compile_seconds(self, plainest: float) -> float:
        return plainest + 2

    def widest_tile(self, room: int, accelerator: bool) -> int:
        return min(room // 8, 1 << 14) if accelerator else min(room, 64)

    @property
    def takes_padding(self) -> bool:
        return False  # the shapes of its draws set their values

    def row_data(self, links: Iterator[Mapping[str, Value]], labels: Sequence[np.ndarray]) -> np.ndarray:
        """A random key for each row, from the seed and what the row holds; not from where it stands.

        Typical values are left out, so that adding a parameter to jaxmc changes no row's key.
        """
        keys = []
        for row, link in enumerate(links):
            changed = {name: plain(value) for name, value in link.items() if name != "independent_samples"}
            held = [self.settings.seed, changed, [str(column[row]) for column in labels]]
            digest = hashlib.sha256(json.dumps(held, sort_keys=True).encode()).digest()
            keys.append(np.frombuffer(digest[:8], "<u4"))
        return np.array(keys, np.uint32)

    def for_kernel(self) -> Self:
        return replace(self, settings=replace(self.settings, seed=0, trials=0, errors=None))

    def compute(self, link: "Batch", prepared: Prepared) -> "dict[str, Array]":
        from .setups import prepared as prepare

        return prepare(link, self.settings)

    def sequel(self, structure: Structure, carried: Any, row_data: np.ndarray, workshop: Workshop) -> Columns:
        from .campaign import simulated

        return simulated(structure, self.settings, carried, row_data, workshop)

    def doubts(self, results: Columns) -> Counter[str]:
        doubts: Counter[str] = Counter()
        for rate in ("sim_p_detect", "sim_p_false_alarm"):
            unseen = (results[f"{rate}_low"] == 0) & (results[f"{rate}_high"] == 1)
            doubt = (
                f"never sent the symbol that {rate} counts, so it is unknown: 0.5 with the interval [0, 1]"
            )
            doubts[doubt] = int(unseen.sum())
        return doubts
