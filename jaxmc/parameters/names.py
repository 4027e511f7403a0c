"""Finding a parameter by its name or symbol, however it is spelled."""

import re
from collections.abc import Mapping

from ..errors import InputError, closest, show
from .parameter import Parameter

NEAR = 0.78  # how alike a slip is to its word. `delay` and `relays` reach 0.73
_GREEK = {"τ": "tau", "β": "beta", "μ": "mu", "σ": "sigma", "λ": "decayrate", "²": "2", "₀": "0", "₁": "1"}


def _plain(name: str) -> str:
    """A name without the case, spacing and typography that people vary."""
    spelled = "".join(_GREEK.get(letter, letter) for letter in name.casefold())
    plain = re.sub(r"[\s_\-.^{}$\\]", "", spelled)
    return {"mu0": "muo", "sigma02": "sigmao2"}.get(plain, plain)


def find(name: object, known: Mapping[str, Parameter]) -> Parameter | None:
    """The parameter that `name` or its symbol stands for, if there is one."""
    if not isinstance(name, str):
        return None
    if name in known:
        return known[name]
    plain = _plain(name)
    matches = (p for p in known.values() if plain and plain in (_plain(p.name), _plain(p.symbol)))
    return next(matches, None)


def full_name(written: str, known: Mapping[str, Parameter]) -> str | None:
    """Of the parameter that a formula names. A symbol is refused there, since `V` may as well be a volume."""
    parameter = find(written, known)
    if parameter and _plain(written) != _plain(parameter.name):
        raise InputError(
            f"{written} is the symbol of {parameter.name}, and formulas use full names; write "
            f"{parameter.name}, or give a variable of your own a longer name"
        )
    return parameter.name if parameter else None


def nearest(name: object, known: Mapping[str, Parameter], cutoff: float) -> str | None:
    """The parameter that `name` is most likely a slip for."""
    spellings = {_plain(text): p.name for p in known.values() for text in (p.name, p.symbol) if text}
    plain = _plain(str(name))
    guess = closest(plain, spellings, cutoff) or ""
    # Two or three letters are near a symbol by chance.
    return None if len(guess) <= 3 and not closest(plain, [guess], 0.8) else spellings.get(guess)


def begun_by(name: str, known: Mapping[str, Parameter]) -> str | None:
    """A parameter whose name starts with `name` (`dist`), or that `name` starts with (`distance_far`)."""
    plain = _plain(name)
    names = {_plain(parameter): parameter for parameter in known if len(plain) >= 3}
    return next(
        (names[n] for n in names if n.startswith(plain) or (len(n) > 3 and plain.startswith(n))), None
    )


def _named_with(name: str, known: Mapping[str, Parameter]) -> list[str]:
    """The few parameters whose names have all the words of `name`, as `duct_radius` has `radius`."""
    words = set(re.split(r"[\s_-]+", name.casefold()))
    found = [parameter for parameter in known if words <= set(parameter.split("_"))]
    return found if len(found) <= 3 else []


def _with_letters_of(name: str, known: Mapping[str, Parameter]) -> list[str]:
    """In a short word, two swapped letters leave too little for `nearest`."""
    return [parameter for parameter in known if sorted(parameter) == sorted(name.casefold())]


def lookup(name: object, known: Mapping[str, Parameter]) -> Parameter:
    """As `find`, but a miss is an error with a suggestion."""
    parameter = find(name, known)
    if parameter is None:
        guess = nearest(name, known, NEAR) or begun_by(str(name), known)
        guesses = [guess] if guess else _named_with(str(name), known) or _with_letters_of(str(name), known)
        offered = " or ".join(map(repr, guesses))
        hint = f"did you mean {offered}?" if offered else "`jaxmc info` lists the parameters"
        raise InputError(f"unknown parameter {show(name)}; {hint}")
    return parameter
