"""How jaxmc tells a user that their input is wrong or has no effect."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

__all__ = ["InputError", "InputWarning"]


class InputError(ValueError):
    """Bad input. The message names the place, the value and what is allowed."""


class InputWarning(UserWarning):
    """Input that is allowed but probably not what was meant."""


def warn(message: str) -> None:
    """Give an `InputWarning` that points at the user's line, not at ours."""
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


@contextmanager
def place(where: object) -> Iterator[None]:
    """Put `where`, unless it is None, in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if where is None else f"{where}: {error}") from None


def show(value: Any) -> str:
    """A value as it should appear in a message: short, and quoted if it is text."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    huge = isinstance(value, int) and value.bit_length() > 200
    text = "a huge number" if huge else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def empty_rows(causes: Mapping[str, int], rows: int, is_reduced: bool = False) -> str:
    """What to say of the rows that `unresolved = "skip"` has left empty."""
    each = "; ".join(f"{count:,} because {cause}" for cause, count in causes.items())
    fate = "they are left out of their groups" if is_reduced else "their results are empty"
    return f"{sum(causes.values()):,} of {rows:,} rows could not be resolved, so {fate}: {each}"


def closest(word: object, known: Iterable[str], cutoff: float = 0.75) -> str | None:
    """The known word that `word` is most likely a slip for."""
    lowered = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(str(word).lower()[:100], lowered, n=1, cutoff=cutoff)
    return lowered[matches[0]] if matches else None


def unknown(kind: str, word: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with a suggestion where there is one."""
    names = list(known)
    guess = closest(word, names)
    hint = f"did you mean {guess!r}?" if guess else f"allowed: {', '.join(names)}"
    return InputError(f"unknown {kind} {show(word)}; {hint}")
