"""What a table's column is: a parameter, perhaps with a unit, or a label that passes through."""

import json
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal

from ..errors import InputError, show, warn
from ..parameters import Parameter, units
from ..parameters.names import NEAR, begun_by, find, nearest

OWN_HEADERS = 'your own headers can be mapped: cases = { file = "...", columns = { gap = "distance (um)" } }'
# Parameters whose names a title or a label may well use in another sense.
EVERYDAY_WORDS = frozenset(
    """time average samples release statistics detector modulation alphabet receivers interferers fusion
    reactivity amplification receptors code decoder""".split()  # noqa: SIM905
)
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
        parameter, unit = find(header[: gap.start()], known), header[gap.end() :]
        if parameter and (parameter.unit or units.is_decibel(unit)) and units.fits(unit, parameter):
            return parameter, unit
    return None


def telling(known: Mapping[str, Parameter]) -> dict[str, Parameter]:
    """The parameters whose names show that a cell is a header."""
    return {name: parameter for name, parameter in known.items() if is_telling(parameter)}


def is_telling(parameter: Parameter) -> bool:
    return parameter.own or parameter.name not in EVERYDAY_WORDS


def without_unit(header: str) -> str:
    header = header.strip().strip("\ufeff")
    return match[1] if (match := _BRACKETED.fullmatch(header[:200])) else header


def unbracketed(unit: str) -> str:
    unit = units.tidy(unit)
    return unit[1:-1].strip() if unit[:1] + unit[-1:] in ("()", "[]") else unit


def one_unit(parameter: Parameter, stated: Iterable[str]) -> str:
    """A column's unit, which its header, its table and the study may each state."""
    found = [unit for unit in stated if unit and not isinstance(parameter.allowed, tuple)]
    if len({units.convert(Decimal(1), unit, parameter) for unit in found}) > 1:
        raise InputError(f"it is given different units: {' and '.join(map(show, found))}")
    return found[0] if found else ""


def renaming(header: str, names: Mapping[str, str]) -> tuple[str, str] | None:
    """The key in a study's `columns` that stands for this header, and any unit that the header has."""
    header = header.strip().strip("\ufeff")
    match = _BRACKETED.fullmatch(header)
    key = next((key for text in (header, match and match[1]) for key in names if key.strip() == text), None)
    return None if key is None else (key, (match[2] or match[3] or "").strip() if match else "")


def is_named_as_label(header: str) -> bool:
    return bool(_LABEL_WORDS.search(header.lower()))


def slip_for(header: str, known: Mapping[str, Parameter], numeric: bool) -> str | None:
    """The parameter that a header probably meant. A column of numbers is held to a stricter standard."""
    name = match[1] if (match := _BRACKETED.fullmatch(header.strip()[:200])) else header
    if is_named_as_label(name) or name.strip().lower() in ("sample", "receiver", "interferer", "receptor"):
        return None
    # Columns such as "encoder" and "COD" are likelier than slips for these two.
    known = {key: x for key, x in known.items() if x.own or key not in ("code", "decoder")}
    if numeric and _COUNT_OF.match(name.lower()):
        name = _COUNT_OF.sub("", name.lower())
    if not numeric:
        return nearest(name, known, 0.82)
    return nearest(name, known, NEAR) or begun_by(name, telling(known))


def check_label(header: str, known: Mapping[str, Parameter], numeric: bool) -> None:
    if guess := slip_for(header, known, numeric):
        raise InputError(
            f"not a parameter; did you mean {guess!r}? If it is a label, list it in labels, or put 'note' or "
            "'id' in its name"
        )
    if numeric and not is_named_as_label(header):
        form = (
            f'cases = {{ file = "...", columns = {{ {json.dumps(header.strip())} = "PARAMETER (unit)" }} }}'
        )
        warn(
            f"the cases column {header!r} is not a parameter, so it only passes through as a label; "
            f"if it is one, say which, as in {form}"
        )
