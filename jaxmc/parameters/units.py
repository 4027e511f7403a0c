"""Numbers with units, as people type them, converted to SI without rounding twice."""

import math
import re
import unicodedata
from decimal import Decimal, InvalidOperation
from functools import cache, lru_cache
from typing import TYPE_CHECKING, cast

from ..errors import InputError, show
from .parameter import Parameter

if TYPE_CHECKING:
    from pint import UnitRegistry

LONGEST_TEXT = 80
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d{1,4})|\s*[x×*·]\s*10\^([+-]?\d{1,4}))?")
_FACTOR = re.compile(r"\s*([*·/]?)\s*([^\W\d_]+|%)(?:\s*\^\s*)?\(?([+-]?\d)?\)?")
_PREFIXES = {"": 0, "c": -2, "m": -3, "u": -6, "μ": -6, "n": -9}
_AVOGADRO = Decimal("6.02214076e23")
_MEGA = ("Mm", "Ms")  # to the letter; but more likely a header in title case
_EVERYDAY = re.compile(
    r"[kcmuμn]?m|[muμn]?s(?:ecs?)?|mins?|h|hrs?|k?hz|per|percent|"
    r"(?:centi|milli|micro|nano)?(?:met(?:er|re)|second)s?|(?:micron|minute|hour|day)s?"
)
_SUPERSCRIPTS = re.compile("[⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")


def tidy(text: str) -> str:
    """One spelling for superscripts, minus signs, micro signs and spaces."""
    text = unicodedata.normalize("NFKC", _SUPERSCRIPTS.sub(r"^\g<0>", text))
    return text.replace("−", "-").replace("–", "-").replace("**", "^").strip()


def split(text: str) -> tuple[Decimal, str]:
    """The number at the start of `text`, and the unit after it."""
    if len(text) > LONGEST_TEXT:
        raise InputError(f"{show(text)} is too long for a number with a unit ({LONGEST_TEXT} characters)")
    clean = tidy(text)
    match = _NUMBER.match(clean)
    if match is None:
        raise InputError(f"{show(text)} is not a number")
    unit = clean[match.end() :].strip()
    if re.match(r"[,.]|\d(?!\s*/)", unit):
        raise InputError(f"{show(text)} is not a number; use a decimal point and no thousands separator")
    if clean[match.end() :] == "-":  # as accounts write a negative number; a dash is otherwise "no unit"
        raise InputError(f"{show(text)} is not a number; put a minus sign before the digits")
    try:
        return Decimal(f"{match[1]}e{match[2] or match[3] or 0}"), unit
    except InvalidOperation:
        raise InputError(f"{show(text)} is not a number") from None


@cache
def _registry() -> "UnitRegistry":
    try:
        import pint

        return pint.UnitRegistry()
    except Exception as error:  # an old Pint fails in several ways beside newer packages
        raise ImportError(
            f"this unit needs Pint, which does not load ({error}); upgrade it with pip"
        ) from error


def _word_in_si(word: str) -> tuple[Decimal, dict[str, int]]:
    if word in _MEGA:
        raise InputError(f"the unit {word!r} is ambiguous; for milli write {word.lower()!r}")
    # Importing Pint takes half of the second that an error may take, so the everyday units do without.
    if word[:-1] in _PREFIXES and word[-1] in "ms":
        return Decimal(10) ** _PREFIXES[word[:-1]], {"meter" if word[-1] == "m" else "second": 1}
    registry = _registry()  # outside the `try`, so that a broken Pint is not taken for a wrong unit
    try:
        name = registry.get_name(word.replace("%", "percent"))
        factor, root = registry.get_root_units(name)
        none, one, two = (registry.Quantity(x, name).to_root_units().magnitude for x in (0.0, 1.0, 2.0))
    except Exception:  # Pint has no one class for a word that it cannot use
        raise InputError(f"unknown unit {show(word)}") from None
    if none != 0 or not math.isclose(two, 2 * one):
        raise InputError(
            f"the unit {show(word)} is not a plain factor; of such units only dB is understood, "
            "for a plain number"
        )
    return Decimal(f"{factor:.15g}"), cast(dict[str, int], dict(registry.Quantity(1, root).unit_items()))


def _in_si(unit: str) -> tuple[Decimal, dict[str, int]]:
    """The size of `unit` and its powers of metre and second.

    Pint evaluates expressions, and `9**9**9` would hang it. So it only ever sees one word at a time.
    """
    rest = re.sub(r"^1\s*(?=/)", "", re.sub(r"\bper\b", "/", unit))
    size, powers = Decimal(1), dict[str, int]()
    while rest:
        match = _FACTOR.match(rest)
        if match is None:
            raise InputError(f"cannot read the unit {show(unit)}; write it like um, ms or um^2/s")
        power = int(match[3] or 1) * (-1 if match[1] == "/" else 1)
        factor, exponents = _word_in_si(match[2])
        size *= factor**power
        for base, exponent in exponents.items():
            powers[base] = powers.get(base, 0) + exponent * power
        rest = rest[match.end() :]
    return size, {base: power for base, power in powers.items() if power}


def _out_of_capitals(unit: str) -> str:
    """With its lengths and times as Pint spells them, if a header in capitals or in title case had them."""

    def respelled(match: re.Match[str]) -> str:
        word = match[0]
        is_molar = word == "M" and (unit == "M" or not unit.isupper())
        is_styled = (word.isupper() or word.istitle()) and word not in _MEGA and not is_molar
        return word.lower().replace("hz", "Hz") if is_styled and _EVERYDAY.fullmatch(word.lower()) else word

    return re.sub(r"[^\W\d_]+", respelled, unit)


def _in_molecules(unit: str, size: Decimal, powers: dict[str, int]) -> tuple[Decimal, dict[str, int]]:
    if unit in ("MM", "PM"):
        raise InputError(
            f"the unit {unit!r} is ambiguous; write {unit[0].lower()}M, with a small first letter"
        )
    return size * _AVOGADRO ** powers["mole"], {
        base: power for base, power in powers.items() if base != "mole"
    }


@lru_cache(maxsize=256)
def scale(unit: str, parameter: Parameter) -> Decimal:
    """What to multiply a number in `unit` by, to have it in the parameter's SI unit."""
    if len(unit) > LONGEST_TEXT:
        raise InputError(f"the unit {show(unit)} is too long ({LONGEST_TEXT} characters)")
    unit, own = tidy(unit), tidy(parameter.unit)
    if unit in ("", own) or (not own and unit.lower() in ("-", "1", "molecules", "count", "slots")):
        return Decimal(1)
    own_size, own_powers = _in_si(own)
    # The parameter settles what capitals mean: MS is a time for a slot, and a megasiemens for a conductance.
    for spelling in (_out_of_capitals(unit), unit):
        size, powers = _in_si(spelling)
        if not parameter.own and "mole" in powers.keys() - own_powers:
            size, powers = _in_molecules(spelling, size, powers)
        if powers == own_powers:
            return size / own_size
    wanted = f"is measured in {parameter.unit}" if own else "is a plain number"
    raise InputError(f"the unit {show(unit)} has the wrong dimension: {parameter.name} {wanted}")


def powers_of(unit: str) -> dict[str, int]:
    """Of each base unit, such as `meter` and `second`."""
    return _in_si(tidy(unit))[1]


def size_of(unit: str) -> Decimal:
    """In SI, where Pint has the gram."""
    size, powers = _in_si(tidy(unit))
    return size / Decimal(1000) ** powers.get("gram", 0)


def is_decibel(unit: str) -> bool:
    return tidy(unit).lower() in ("db", "decibel", "decibels")


def convert(amount: Decimal, unit: str, parameter: Parameter) -> float:
    """In the parameter's own unit. Decibels are those of a power: 10 dB is 10, and 20 dB is 100."""
    if not is_decibel(unit):
        return float(amount * scale(unit, parameter))
    if parameter.unit:
        raise InputError(f"dB is for plain numbers, and {parameter.name} is measured in {parameter.unit}")
    return float(10 ** (max(min(amount, Decimal(9999)), Decimal(-9999)) / 10))


def fits(unit: str, parameter: Parameter) -> bool:
    try:
        convert(Decimal(1), unit, parameter)
    except InputError:
        return False
    return True


def checked(unit: object) -> str:
    """A unit for a parameter to be measured in."""
    if not isinstance(unit, str) or len(unit) > LONGEST_TEXT:
        raise InputError(f"{show(unit)} is not a unit")
    _in_si(tidy(unit))
    return unit
