"""What a table's column is: a parameter, perhaps with a unit, or a label that passes through."""

import re
from collections.abc import Mapping
from decimal import Decimal

from ..errors import InputError, warn
from ..parameters import Parameter, units
from ..parameters.names import begun_by, find, nearest, older

_BRACKETED = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\])", re.DOTALL)
_LABEL_WORDS = re.compile(
    r"(?:^|[^a-z])(?:ids?|no|nr|index|row|run|rep|replicate|case|group|set|name|label|tag|"
    r"notes?|comments?|remarks?|description|date|year|scenario)(?:$|[^a-z])"
)
_COUNT_OF = re.compile(r"(?:n|num|number)[\s_]+(?:of[\s_]+)?")


def parameter_in(header: str, known: Mapping[str, Parameter]) -> tuple[Parameter, str] | None:
    """The parameter and unit text of `distance`, `Distance (µm)`, `tau [ms]`, `d0 / um` or `tau_ms`."""
    header = units.tidy(header).strip("\ufeff\u200b\"'")
    if len(header) > 2 * units.LONGEST_TEXT:
        header = header[: 2 * units.LONGEST_TEXT] + ")" * header.endswith(")") + "]" * header.endswith("]")
    if parameter := find(header, known):
        return parameter, ""
    if (match := _BRACKETED.fullmatch(header)) and (parameter := find(match[1], known)):
        unit = match[2] if match[3] is None else match[3]
        return parameter, "" if find(unit, known) is parameter else unit.strip()
    for gap in re.finditer(r"\s+in\s+|\s*[/,]\s*|[\s_]+", header):
        if (parameter := find(header[: gap.start()], known)) and parameter.unit:
            try:
                units.scale(header[gap.end() :], parameter)
            except InputError:
                continue
            return parameter, header[gap.end() :]
    return None


def unit_scale(parameter: Parameter, unit: str) -> Decimal | None:
    return units.scale(unit, parameter) if unit and not isinstance(parameter.allowed, tuple) else None


def slip_for(header: str, known: Mapping[str, Parameter], numeric: bool) -> str | None:
    """The parameter that a header probably meant. A column of numbers is held to a stricter standard."""
    known = older(known)
    name = match[1] if (match := _BRACKETED.fullmatch(header.strip()[:200])) else header
    if _LABEL_WORDS.search(name.lower()):
        return None
    if numeric and _COUNT_OF.match(name.lower()):
        name = _COUNT_OF.sub("", name.lower())
    if not numeric:
        return nearest(name, known, 0.82)
    return nearest(name, known, 0.72) or begun_by(name, known)


def check_label(header: str, known: Mapping[str, Parameter], numeric: bool) -> None:
    if guess := slip_for(header, known, numeric):
        raise InputError(
            f"not a parameter; did you mean {guess!r}? If it is a label, put 'note' or 'id' in its name"
        )
    if numeric and not _LABEL_WORDS.search(header.lower()):
        warn(f"the cases column {header!r} is not a parameter, so it only passes through as a label")
