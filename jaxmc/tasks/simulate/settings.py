"""The settings of a simulation."""

from dataclasses import asdict, dataclass

from ...parameters import values
from ...parameters.sections import one_of, table

SIMULATED_RATES = ("p_detect", "p_false_alarm", "p_error")
SIMULATED_COLUMNS = tuple(f"sim_{rate}{end}" for rate in SIMULATED_RATES for end in ("", "_low", "_high"))


@dataclass(frozen=True)
class Trials:
    level: str = "counts"
    trials: int = 10_000
    seed: int = 0
    steps: int = 4  # in each slot, for particles


def parse_trials(section: object) -> Trials:
    settings = asdict(Trials()) | table(
        {} if section is None else section, ("level", "trials", "seed", "steps")
    )
    return Trials(
        one_of("level", settings["level"], ("counts", "particles")),
        values.whole("trials", settings["trials"], 1, 10**10),
        values.whole("seed", settings["seed"], 0, 2**63 - 1),
        values.whole("steps", settings["steps"], 1, 1024),
    )
