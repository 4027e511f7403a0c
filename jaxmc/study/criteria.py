"""What makes a design good: an objective and limits, each on a result or a formula.

`[optimize]` and `[reduce]` write them in the same way.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from ..errors import InputError, place, unknown
from ..link.columns import RELAY_BURST, added_metrics
from ..link.table import Known, parameters_with
from ..model.core.structure import Structure
from ..model.pipeline.schemes import empty_metrics
from ..model.topologies.base import FOLLOWERS
from ..parameters import values
from ..parameters.formulas import OF_THE_CHANNEL, Derived, Formula, parse_formula
from ..parameters.names import full_name
from ..parameters.parameter import FINITE, NON_NEGATIVE, PROBABILITY, Parameter
from ..parameters.sections import one_of, table

Measure = str | Formula  # the name of a result, or a formula of results and parameters


class Limit(NamedTuple):
    metric: Measure
    upper: bool
    bound: float

    def record(self) -> list[object]:
        return [text_of(self.metric), "max" if self.upper else "min", self.bound]


def text_of(measure: Measure) -> str:
    return measure if isinstance(measure, str) else measure.text


def names_in(measures: Iterable[Measure]) -> set[str]:
    """Of the parameters and the results that they read."""
    return set[str]().union(*(x.names if isinstance(x, Formula) else [x] for x in measures))


def parse_measure(written: Any, known: Known, results: Collection[str]) -> Measure:
    """In a formula, a name that is neither a result nor a parameter is a variable."""
    if not isinstance(written, str) or written.strip().lower() in results:
        return one_of("metric", written, results)

    def meaning(name: str) -> str | None:
        return name if name in results else full_name(name, known)

    formula = parse_formula(written, meaning)
    for name in (name for name in formula.names if name in known and isinstance(known[name].allowed, tuple)):
        raise InputError(f"{name} is a choice, and a formula is for numbers")
    plain = {name: Parameter(name, name, None, FINITE) for name in formula.names}
    return Derived(Parameter("", "", None, FINITE), formula).in_si({**plain, **known}).formula


def names_read(section: Any, known: Known, results: Collection[str]) -> set[str]:
    """By a section's formulas, other than results."""
    settings = table({} if section is None else section)
    written = [settings.get("maximize"), settings.get("minimize"), *table(settings.get("subject_to") or {})]
    measures = (parse_measure(text, known, results) for text in written if isinstance(text, str))
    return names_in(measures) - {*results, *OF_THE_CHANNEL}


def _limits(metric: Measure, spec: Any, known: Known) -> list[Limit]:
    is_signed = isinstance(metric, Formula) or metric.startswith(("d_", "threshold", "log_"))
    allowed = FINITE if is_signed else PROBABILITY if text_of(metric).startswith("p_") else NON_NEGATIVE
    alone = known.get(metric.tree) if isinstance(metric, Formula) and isinstance(metric.tree, str) else None
    bounds = {
        side: values.number(Parameter(side, "", None, allowed, alone.unit if alone else ""), bound)
        for side, bound in table(spec, ("min", "max")).items()
    }
    if not bounds:
        raise InputError("give a min, a max or both")
    if len(bounds) == 2 and bounds["min"] >= bounds["max"]:
        raise InputError(f"min = {bounds['min']:g} must be below max = {bounds['max']:g}")
    return [Limit(metric, side == "max", bound) for side, bound in bounds.items()]


def parse_limits(settings: Mapping[str, Any], known: Known, results: Collection[str]) -> tuple[Limit, ...]:
    limits = []
    with place("subject_to"):
        for name, spec in table(settings.get("subject_to", {})).items():
            with place(text_of(metric := parse_measure(name, known, results))):
                limits += _limits(metric, spec, known)
    return tuple(limits)


def check_known(names: Collection[str], known: Collection[str], results: Collection[str]) -> None:
    for name in sorted(set(names) - {*results, *known, *OF_THE_CHANNEL}):
        raise unknown("metric or parameter", name, [*results, *known])


def check_have_values(
    names: Collection[str], structures: Collection[Structure], given: Collection[str]
) -> None:
    """These results and parameters must mean something for links on which those are `given`."""
    for structure in structures:
        for name in set(names) & set(empty_metrics(structure)) - set(RELAY_BURST):
            why = f"with {structure.symbols} symbols; use p_error or p_bit_error"
            raise InputError(f"{name} means nothing {why if name.startswith('p_') else 'with this scheme'}")
        for name in set(names) & set(parameters_with([structure.channel])):
            if name == "slots" and structure.is_steady:
                raise InputError('a formula cannot use slots where average = "steady": a stream has no frame')
            if name not in (*given, *FOLLOWERS, "relay_position"):
                raise InputError(f"{name} is not set, so a formula cannot use it")
    for name in set(names) & set(RELAY_BURST) - set(added_metrics(structures)):
        raise InputError(f"{name} is a result of an amplifying relay only")
