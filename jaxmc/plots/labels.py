"""The words, units and scales that a figure shows for a column."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..errors import InputError, show
from ..link.selecting import Record, parameters_in, reduced_in
from ..link.table import Known
from ..model.channels import CHANNELS
from ..tasks import TASKS
from ..tasks.response.task import BY_RECEIVER

_RESULTS = {name: meaning for task in TASKS.values() for name, meaning in task.meanings.items()}
_RESULTS |= {
    "objective": ("Objective", ""),
    "feasible_share": ("Share that meets the limits", ""),
    "unresolved_share": ("Share that is unresolved", ""),
}
ERROR_RATES = ("p_error", "p_bit_error", "p_miss", "p_false_alarm")
_OF_A_GROUP = {"": "Mean", "min": "Least", "max": "Greatest"}
_FLOOR = 1e-12
_PREFIXES = {-9: "n", -6: "µ", -3: "m"}


def literal(text: object) -> str:
    """A user's text, safe from Matplotlib's maths parser."""
    plain = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return (plain if len(plain) <= 80 else plain[:77] + "...").replace("$", r"\$")


def with_mathematics(key: str, label: object) -> str:
    """A label that the user wrote for Matplotlib. Its faults would otherwise show only as it is saved."""
    from matplotlib import cbook
    from matplotlib.mathtext import MathTextParser

    if not isinstance(label, str):
        raise InputError(f"{key} = {show(label)} must be text")
    try:
        for line in filter(cbook.is_math_text, label.split("\n")):
            MathTextParser("path").parse(line)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{key} = {show(label)} is not valid mathematics: {str(error).splitlines()[-1][:200]}"
        ) from None
    return label


def _in_a_phrase(label: str) -> str:
    return label[0].lower() + label[1:]


def _meaning(name: str, known: Known) -> tuple[str, str]:
    if name in known:
        return literal(known[name].label), literal(known[name].unit)
    if meaning := _RESULTS.get(name) or _RESULTS.get(f"sim_{name}"):
        return meaning
    if (match := re.fullmatch(r"(\w+)_opt(?:_(\d+))?", name)) and match[1] in known:
        label, unit = _meaning(match[1], known)
        return f"Best {_in_a_phrase(label)}" + (f", slot {match[2]}" if match[2] else ""), unit
    if name.endswith("_se") and (name[:-3] in known or name[:-3] in _RESULTS):
        label, unit = _meaning(name[:-3], known)
        return f"Standard error of the {_in_a_phrase(label)}", unit
    if match := re.fullmatch(r"d_(\w+?)_d_(\w+)", name):
        (result, top), (parameter, bottom) = _meaning(match[1], known), _meaning(match[2], known)
        unit = f"{top} per {bottom}".strip() if bottom else top
        gap = "\n" if len(result + parameter) > 28 else " "  # or it would be longer than its axis
        return f"∂({_in_a_phrase(result)}) /{gap}∂({_in_a_phrase(parameter)})", unit
    if name.startswith("assumed_") and name[8:] in known:
        label, unit = _meaning(name[8:], known)
        return f"Assumed {_in_a_phrase(label)}", unit
    return "Slot" if name == "slot" else literal(name), ""


class Quantity(NamedTuple):
    """A column as it is shown: its SI values divided by `factor` are in `unit`."""

    label: str
    unit: str
    factor: float

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def text(self, value: object) -> str:
        if value != value:
            return "unset"
        if not isinstance(value, float | np.floating):
            return literal(value)
        digits, _, power = f"{value / self.factor:.4g}".partition("e")
        if not power:
            return digits.replace("-", "−")
        return f"${'' if digits == '1' else digits + chr(92) + 'times'}10^{{{int(power)}}}$"


def _words_for_the_receiver(study: Record) -> Mapping[str, str]:
    """If all its channels are built in, and have one kind of receiver."""
    swept = study.get("grid", {}).get("channel") or study.get("paired", {}).get("channel")
    names = swept if isinstance(swept, list) else [study.get("fixed", {}).get("channel")]
    kinds = {CHANNELS[x].is_passive if isinstance(x, str) and x in CHANNELS else None for x in names}
    return BY_RECEIVER.get(kinds.pop(), {}) if len(kinds) == 1 else {}  # type: ignore[arg-type]


def _objective_of(study: Record) -> str | None:
    """Its formula, unless it was a function."""
    section = study.get("optimize") or study.get("reduce", {})
    written = section.get("maximize") or section.get("minimize")
    return literal(written) if written and written != "custom" else None


def meaning_of(name: str, study: Record) -> tuple[str, str]:
    """A column's label and its SI unit."""
    known = parameters_in(study)
    # A label may have the name of another task's result.
    is_label = name in study.get("cases", {}).get("columns", ()) and name not in known
    label, unit = (literal(name), "") if is_label else _meaning(name, known)
    if not is_label and name not in known:
        label = _words_for_the_receiver(study).get(name, label)
    if name in ERROR_RATES and study.get("gradients", {}).get("smooth"):
        label = f"Smoothed {_in_a_phrase(label)}"
    if name == "objective" and not is_label:
        label = _objective_of(study) or label
    if "reduce" not in study or is_label or name.endswith("_share"):
        return label, unit
    if {"maximize", "minimize"} & set(study["reduce"]):
        return _meaning(f"{name}_opt", known) if name in reduced_in(study) else (label, unit)
    if name in known:
        return label, unit
    stem, end = (name[:-4], name[-3:]) if name.endswith(("_min", "_max")) else (name, "")
    label, unit = _meaning(stem, known)
    return f"{_OF_A_GROUP[end]} {_in_a_phrase(label)}", unit


def quantity(name: str, values: np.ndarray, study: Record) -> Quantity:
    label, unit = meaning_of(name, study)
    if name in study.get("decibels", ()):
        return Quantity(label, "dB", 1.0)
    power = 0
    if unit in ("m", "s", "m/s") and (largest := np.abs(values[np.isfinite(values)]).max(initial=0)) > 0:
        power = min(0, max(-9, 3 * math.floor(math.log10(largest * 1.0001) / 3)))
    return Quantity(label, _PREFIXES.get(power, "") + unit, 10.0**power)


def is_an_error_rate(name: str) -> bool:
    return re.sub(r"^sim_|_(min|max|low|high)$", "", name) in ERROR_RATES


def lowest_shown(name: str, values: np.ndarray) -> float | None:
    """On a log scale. One error rate of 1e-184 would flatten all those that matter."""
    is_cut = is_an_error_rate(name) and (values > 10 * _FLOOR).any() and (values[values > 0] < _FLOOR).any()
    return _FLOOR if is_cut else None


def is_logarithmic(name: str, values: np.ndarray, study: Record) -> bool:
    """As the study spaced it; or, for a list or a result, if it is spread over several decades."""
    values = values[np.isfinite(values)]  # a skipped row has none
    if not len(values) or name in study.get("decibels", ()):
        return False
    sections = (study.get("grid", {}), study.get("sample", {}).get("ranges", {}))
    spec = next((section[name] for section in sections if name in section), None)
    if isinstance(spec, Mapping) and "scale" in spec:
        return spec["scale"] == "log" and values.min() > 0
    if is_an_error_rate(name):
        positive = values[values > 0]  # an error rate may underflow to 0
        return len(positive) > 0 and positive.max() > 10 * positive.min()
    if name in _RESULTS or name.startswith("d_") or values.min() <= 0:
        return False
    return values.max() >= 100 * values.min() and np.median(values) < values.max() / 4
