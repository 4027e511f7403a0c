"""The settings of a simulation."""

from dataclasses import asdict, dataclass

from ...errors import InputError, show
from ...parameters import values
from ...parameters.sections import one_of, table

ENDS = ("", "_low", "_high")


def with_intervals(*rates: str) -> tuple[str, ...]:
    return tuple(f"sim_{rate}{end}" for rate in rates for end in ENDS)


@dataclass(frozen=True)
class Trials:
    level: str = "counts"
    trials: int = 10_000  # frames, or the symbols of a stream
    seed: int = 0
    steps: int = 4  # in each slot, for particles
    errors: int | None = None  # after which a row stops
    information: bool = False

    def record(self) -> dict[str, object]:
        """Without what is not asked for, so that adding a setting changes no study's fingerprint."""
        return {
            name: value for name, value in asdict(self).items() if value is not None and value is not False
        }


def parse_trials(section: object) -> Trials:
    defaults = asdict(Trials())
    settings = defaults | table({} if section is None else section, defaults)
    if not isinstance(settings["information"], bool):
        raise InputError(f"information = {show(settings['information'])} must be true or false")
    return Trials(
        one_of("level", settings["level"], ("counts", "particles")),
        values.whole("trials", settings["trials"], 1, 10**12),
        values.whole("seed", settings["seed"], 0, 2**63 - 1),
        values.whole("steps", settings["steps"], 1, 1024),
        None if settings["errors"] is None else values.whole("errors", settings["errors"], 1, 10**12),
        settings["information"],
    )
