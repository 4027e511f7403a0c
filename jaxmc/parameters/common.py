"""The one table of parameters. It drives defaults, checks, units, help, plot labels and the docs."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, closest, show


@dataclass(frozen=True)
class Interval:
    """The finite numbers between two ends, which count as inside unless `open`."""

    low: float = -math.inf
    high: float = math.inf
    open: bool = False
    whole: bool = False

    def holds(self, value: Any) -> Any:
        """Elementwise, for NumPy and JAX arrays alike. NaN and infinities are outside."""
        above = value > self.low if self.open or self.low == -math.inf else value >= self.low
        below = value < self.high if self.open or self.high == math.inf else value <= self.high
        return above & below

    def __str__(self) -> str:
        if self.whole:
            return f"a whole number from {self.low:,.0f} to {self.high:,.0f}"
        if self.low == -math.inf:
            return "a finite number"
        if self.high == math.inf:
            return f"{'above' if self.open else 'at least'} {self.low:g}"
        ends = "strictly between {:g} and {:g}" if self.open else "from {:g} to {:g}"
        return ends.format(self.low, self.high)


@dataclass(frozen=True)
class Parameter:
    name: str
    label: str
    default: Any
    allowed: Interval | tuple[str, ...]
    unit: str = ""
    symbol: str = ""
    per_slot: bool = False
    unset: str = ""  # what applies while the parameter is None
    suspect_above: float = math.inf  # a bare number this large probably lost its unit

    @property
    def continuous(self) -> bool:
        return isinstance(self.allowed, Interval) and not self.allowed.whole

    @property
    def rule(self) -> str:
        return str(self.allowed) if isinstance(self.allowed, Interval) else " or ".join(self.allowed)


FINITE = Interval()
POSITIVE = Interval(0, open=True)
NON_NEGATIVE = Interval(0)
PROBABILITY = Interval(0, 1)
FRACTION = Interval(0, 1, open=True)

# Each built-in channel is the module of that name in model/channels, and takes these inputs.
CHANNELS = {
    "mobile": ("distance", "diff_molecule", "diff_emitter", "diff_receiver", "age"),
    "anchored": ("distance", "diff_molecule", "flow", "decay_rate"),
    "sphere": ("distance", "diff_molecule", "receiver_radius", "decay_rate"),
}


def _diffusion(name: str, of: str, default: float, allowed: Interval, symbol: str) -> Parameter:
    return Parameter(name, f"{of} diffusion", default, allowed, "m²/s", symbol, suspect_above=1e-3)


_TABLE = (
    Parameter("distance", "Distance", 1e-6, POSITIVE, "m", "d0", suspect_above=0.1),
    Parameter("slot_duration", "Slot duration", 0.01, POSITIVE, "s", "tau"),
    Parameter("slots", "Symbols in a frame", 10, Interval(1, 10_000, whole=True), symbol="k"),
    Parameter("first_slot", "Age of the first emission in slots", 1.0, NON_NEGATIVE),
    _diffusion("diff_molecule", "Molecule", 5e-10, POSITIVE, "D_p"),
    _diffusion("diff_source", "Source", 1e-10, NON_NEGATIVE, "D_sn"),
    _diffusion("diff_relay", "Relay", 1e-10, NON_NEGATIVE, "D_rn"),
    _diffusion("diff_destination", "Destination", 5e-13, NON_NEGATIVE, "D_dn"),
    Parameter("flow", "Flow", 1e-3, FINITE, "m/s", "v", suspect_above=2),
    Parameter("molecules", "Molecules in a burst", 60.0, NON_NEGATIVE, symbol="Q1", per_slot=True),
    Parameter("source_molecules", "Source burst", None, NON_NEGATIVE, "", "Q0", True, "as molecules"),
    Parameter("noise_mean", "Interference mean", 10.0, NON_NEGATIVE, symbol="mu_o"),
    Parameter("noise_var", "Interference variance", 10.0, NON_NEGATIVE, symbol="sigma_o2"),
    Parameter("relay_pd", "Relay detection rate", 0.99, PROBABILITY, per_slot=True),
    Parameter("relay_pf", "Relay false-alarm rate", 0.01, PROBABILITY, per_slot=True),
    Parameter("beta", "Prior β of a 1", 0.5, PROBABILITY),
    Parameter("threshold", "Count threshold", None, FINITE, unset="likelihood-ratio test"),
    Parameter("target_pf", "Target false-alarm rate", None, FRACTION, unset="likelihood-ratio test"),
    Parameter("topology", "Topology", "last_hop", ("last_hop", "chain")),
    Parameter("relays", "Relays", 1, Interval(0, 100, whole=True)),
    Parameter("relay_position", "First hop's share of the distance", None, FRACTION, unset="an equal share"),
    Parameter("channel", "Channel", "mobile", tuple(CHANNELS)),
    Parameter("decay_rate", "Decay rate", 0.0, NON_NEGATIVE, "1/s"),
    Parameter("receiver_radius", "Receiver radius", 5e-6, POSITIVE, "m", suspect_above=0.1),
)
PARAMETERS = {parameter.name: parameter for parameter in _TABLE}

# These change the shape of the work, so they are static under `jit` and each setting compiles once.
STRUCTURE = tuple(name for name, parameter in PARAMETERS.items() if not parameter.continuous)

# Result columns, with their plot labels and units.
METRICS = {
    "p_detect": ("Detection probability", ""),
    "p_miss": ("Miss probability", ""),
    "p_false_alarm": ("False-alarm probability", ""),
    "p_error": ("Error probability", ""),
    "rate": ("Rate", "bit/slot"),
    "throughput": ("Throughput", "bit/s"),
}
CAPACITY_METRICS = {"capacity": ("Capacity", "bit/slot"), "beta_opt": ("Best prior β", ""), **METRICS}

_GREEK = {"τ": "tau", "β": "beta", "μ": "mu", "σ": "sigma", "λ": "decayrate", "²": "2", "₀": "0", "₁": "1"}


def _plain(name: str) -> str:
    """A name without the case, spacing and typography that people vary."""
    spelled = "".join(_GREEK.get(letter, letter) for letter in name.casefold())
    plain = re.sub(r"[\s_\-.^{}$\\]", "", spelled)
    return {"mu0": "muo", "sigma02": "sigmao2"}.get(plain, plain)


def find(name: object, known: Mapping[str, Parameter] = PARAMETERS) -> Parameter | None:
    """The parameter that `name` or its symbol stands for, if there is one."""
    if not isinstance(name, str):
        return None
    if name in known:
        return known[name]
    plain = _plain(name)
    return next((p for p in known.values() if plain and plain in (_plain(p.name), _plain(p.symbol))), None)


def nearest(name: object, known: Mapping[str, Parameter], cutoff: float) -> str | None:
    """The parameter that `name` is most likely a slip for."""
    spellings = {_plain(text): p.name for p in known.values() for text in (p.name, p.symbol) if text}
    return spellings.get(closest(_plain(str(name)), spellings, cutoff) or "")


def begun_by(name: str, known: Mapping[str, Parameter]) -> str | None:
    """A parameter whose name starts with `name` (`dist`), or that `name` starts with (`distance_far`)."""
    plain = _plain(name)
    names = {_plain(parameter): parameter for parameter in known if len(plain) >= 3}
    return next(
        (names[n] for n in names if n.startswith(plain) or (len(n) > 3 and plain.startswith(n))), None
    )


def lookup(name: object, known: Mapping[str, Parameter] = PARAMETERS) -> Parameter:
    """As `find`, but a miss is an error with a suggestion."""
    parameter = find(name, known)
    if parameter is None:
        guess = nearest(name, known, 0.6)
        hint = f"did you mean {guess!r}?" if guess else "`jaxmc info` lists the parameters"
        raise InputError(f"unknown parameter {show(name)}; {hint}")
    return parameter


def table_rows() -> list[tuple[str, ...]]:
    """The table as people read it, header first."""
    rows: list[tuple[str, ...]] = [("name", "symbol", "meaning", "unit", "default", "allowed")]
    for p in _TABLE:
        default = p.unset or (p.default if isinstance(p.default, str) else f"{p.default:g}")
        rows.append((p.name, p.symbol, p.label, p.unit, default, p.rule + ", or per slot" * p.per_slot))
    return rows
