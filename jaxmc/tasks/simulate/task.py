"""The task `simulate`."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from ...errors import InputError
from ...link.columns import METRICS
from ...link.table import Value, plain
from ...model.statistics import COUNT_MODELS
from ...model.statistics.base import Cost
from ...model.structure import Structure
from ...study.axes import Columns
from ...study.rows import Rows
from ...study.task import Prepared, Scope, Task
from .settings import SIMULATED_COLUMNS, Trials, parse_trials

if TYPE_CHECKING:
    from jax import Array

    from ...model.batch import Batch


def _check_whole_bursts(rows: Rows) -> None:
    for name in {"molecules", "source_molecules"} & set(rows.given):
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


@dataclass(frozen=True)
class Simulate(Task):
    name = section = "simulate"
    meanings = {name: METRICS.get(name[4:], (name, "")) for name in SIMULATED_COLUMNS}  # noqa: RUF012
    doubted = SIMULATED_COLUMNS

    settings: Trials
    threshold_column: tuple[str, ...] = ()

    @classmethod
    def parse(cls, section: object, scope: Scope) -> Self:
        return cls(parse_trials(section), scope.threshold_column)

    @property
    def columns(self) -> tuple[str, ...]:
        return (*METRICS, *self.threshold_column, *SIMULATED_COLUMNS)

    def record(self) -> dict[str, object]:
        return asdict(self.settings)

    def check(self, scope: Scope) -> None:
        if any(structure.is_steady for structure in scope.structures):
            raise InputError(
                'the simulators send frames, and not a stream; for average = "steady" use average = "last", with '
                "slots above channel_memory, or simulate long frames if there is a delay"
            )
        for channel in (structure.channel_model for structure in scope.structures):
            if self.settings.level == "particles" and (reason := channel.why_no_particles()):
                raise InputError(
                    f'particles cannot simulate the channel {channel.name}: {reason}; use level = "counts"'
                )
        if not all(COUNT_MODELS[structure.statistics].takes_any_burst for structure in scope.structures):
            _check_whole_bursts(scope.rows)

    def seconds(self, cost: Cost, structure: Structure, rows: Rows) -> float:
        burst = rows.fixed.get("molecules")
        molecules = burst if isinstance(burst, float) else 60.0
        each = 3e-7 if self.settings.level == "counts" else 2e-8 * molecules * self.settings.steps
        return self.settings.trials * structure.hops * structure.slots * (structure.slots + 1) / 2 * each

    def widest_tile(self, room: int, accelerator: bool) -> int:
        return 1

    @property
    def takes_padding(self) -> bool:
        return False  # the shapes of its draws set their values

    def row_data(self, links: Iterator[Mapping[str, Value]], labels: Sequence[np.ndarray]) -> np.ndarray:
        """A random key for each row, from the seed and what the row holds; not from where it stands.

        Defaults are left out, so that a parameter added in a later release changes no row's key.
        """
        keys = []
        for row, link in enumerate(links):
            changed = {name: plain(value) for name, value in link.items()}
            held = [self.settings.seed, changed, [str(column[row]) for column in labels]]
            digest = hashlib.sha256(json.dumps(held, sort_keys=True).encode()).digest()
            keys.append(np.frombuffer(digest[:8], "<u4"))
        return np.array(keys, np.uint32)

    def for_kernel(self) -> Self:
        return replace(self, settings=replace(self.settings, seed=0))

    def compute(self, link: "Batch", prepared: Prepared) -> "dict[str, Array]":
        from .compute import simulate

        assert prepared.row_data is not None
        return simulate(link, self.settings, prepared.row_data[0])

    def doubts(self, results: Columns) -> Counter[str]:
        doubts: Counter[str] = Counter()
        for rate in ("sim_p_detect", "sim_p_false_alarm"):
            unseen = (results[f"{rate}_low"] == 0) & (results[f"{rate}_high"] == 1)
            doubt = (
                f"never sent the symbol that {rate} counts, so it is unknown: 0.5 with the interval [0, 1]"
            )
            doubts[doubt] = int(unseen.sum())
        return doubts
