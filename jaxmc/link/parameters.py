"""The one table of parameters, and the presets. They drive defaults, checks, units, help and plot labels.

A default adds nothing that a study did not ask for, and approximates nothing. What a link is has none.
"""

from collections.abc import Mapping
from typing import Any

from ..errors import place
from ..model import codes
from ..model.channels import CHANNELS
from ..model.core import interferers
from ..model.detectors import DETECTORS
from ..model.modulations import MODULATIONS
from ..model.statistics import COUNT_MODELS
from ..model.topologies import TOPOLOGIES
from ..parameters.common import COMMON
from ..parameters.parameter import REQUIRED, Parameter
from ..parameters.sections import one_of

_TABLE = (
    *COMMON,
    Parameter("topology", "Topology", "direct", tuple(TOPOLOGIES)),
    *dict.fromkeys(parameter for topology in TOPOLOGIES.values() for parameter in topology.parameters),
    Parameter("detector", "Detector", "per_slot", tuple(DETECTORS)),
    Parameter("modulation", "Modulation", "ook", tuple(MODULATIONS)),
    *codes.PARAMETERS,
    Parameter("channel", "Channel", None, tuple(CHANNELS), unset=REQUIRED),
    Parameter("statistics", "Count statistics", "binomial", tuple(COUNT_MODELS)),
    *(parameter for model in COUNT_MODELS.values() for parameter in model.parameters),
    interferers.COUNT,
    *interferers.OF_EACH,
    *(parameter for channel in CHANNELS.values() for parameter in channel.parameters),
)
PARAMETERS = {parameter.name: parameter for parameter in _TABLE}

PRESETS: dict[str, dict[str, float | str]] = {
    # The model of Varshney et al., at their operating point.
    "paper": {
        "channel": "mobile",
        "topology": "last_hop",
        "statistics": "gaussian",
        "slots": 10,
        "average": "frame",
        "first_slot": 1.0,
        "distance": 1e-6,
        "diff_molecule": 5e-10,
        "diff_source": 1e-10,
        "diff_relay": 1e-10,
        "diff_destination": 5e-13,
        "flow": 1e-3,
        "slot_duration": 0.01,
        "molecules": 60.0,
        "noise_mean": 10.0,
        "noise_var": 10.0,
        "counting_error": 1.0,
        "relay_pd": 0.99,
        "relay_pf": 0.01,
    }
}


def preset_values(preset: object) -> dict[str, float | str]:
    with place("preset"):
        return {} if preset is None else PRESETS[one_of("preset", preset, PRESETS)]


def typical(parameter: Parameter) -> float | str | None:
    """A usual value: the paper's, an example, or else the default."""
    return PRESETS["paper"].get(parameter.name, parameter.example or parameter.default)


def is_idle_when_unset(name: str) -> bool:
    """Whether a checked study can lack it only because it has no effect there."""
    return name in ("slots", "ring_radius") or (name in PARAMETERS and PARAMETERS[name].is_required)


def with_stand_ins(values: Mapping[str, Any]) -> dict[str, Any]:
    """Kernels take every required parameter. One that is unset has been checked to have no effect."""
    unset = (p for p in _TABLE if p.is_required and values.get(p.name) is None)
    return {**values, **{parameter.name: typical(parameter) for parameter in unset}}


def table_rows() -> list[tuple[str, ...]]:
    """The table as people read it, header first."""

    def text(value: float | str | None) -> str:
        return f"{value:g}" if isinstance(value, int | float) else value or ""

    rows: list[tuple[str, ...]] = [("name", "symbol", "meaning", "unit", "default", "paper", "allowed")]
    for p in _TABLE:
        allowed = p.rule + ", or per slot" * p.per_slot + ", or each" * p.each
        default, paper = p.unset or text(p.default), text(PRESETS["paper"].get(p.name))
        rows.append((p.name, p.symbol, p.label, p.unit, default, paper, allowed))
    return rows
