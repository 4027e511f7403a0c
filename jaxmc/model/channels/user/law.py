"""A channel that a user gives, as a function of time, as taps or as pipes."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ....errors import InputError, place, show
from ....parameters import units, values
from ....parameters.common import COMMON
from ....parameters.names import nearest
from ....parameters.parameter import FINITE, PROBABILITY, Parameter
from ....parameters.sections import is_list, one_of, table
from ..base import HOP_INPUTS
from ..vessels.network import checked_pipes


def _checked_taps(taps: Any) -> tuple[float, ...]:
    if not is_list(taps) or len(taps) == 0:
        raise InputError(f"taps = {show(taps)} must be a list of at least one number from 0 to 1")
    tap = Parameter("tap", "", None, PROBABILITY)
    checked = []
    for lag, value in enumerate(taps):
        with place(f"taps, lag {lag}"):
            checked.append(float(values.number(tap, value)))
    return tuple(checked)


@dataclass(frozen=True, kw_only=True)
class GivenLaw:
    """The fields of `jaxmc.Channel`, and their checks."""

    density: Callable[..., Any] | None = None
    distribution: Callable[..., Any] | None = None
    presence: Callable[..., Any] | None = None
    taps: Sequence[float] | None = None
    pipes: Sequence[Sequence[Any]] | None = None
    dispersion: str | None = None
    units: Mapping[str, str] | None = field(default=None, hash=False)
    name: str = field(default="")

    def __post_init__(self) -> None:
        given = self.density, self.distribution, self.presence, self.taps, self.pipes
        laws = [law for law in given if law is not None]
        if len(laws) != 1 or not (self.is_a_table or callable(laws[0])):
            raise InputError(
                "a Channel takes one function, as density=..., distribution=... or presence=..., "
                "or else taps=[...] or pipes=[...]"
            )
        if not isinstance(self.name, str):
            raise InputError(f"a Channel's name must be text, not {show(self.name)}")
        for name in (name for name in ("density", "distribution", "presence") if getattr(self, name)):
            object.__setattr__(self, name, values.hashable(getattr(self, name)))
        if self.taps is not None:
            object.__setattr__(self, "taps", _checked_taps(self.taps))
        if self.pipes is not None:
            object.__setattr__(self, "pipes", checked_pipes(self.pipes))
        if self.dispersion is not None:
            if self.pipes is None:
                raise InputError("dispersion is for a channel of pipes")
            object.__setattr__(self, "dispersion", one_of("dispersion", self.dispersion, ("taylor",)))
        if not self.name:
            object.__setattr__(self, "name", self._default_name)
        if self.units is not None:
            with place(f"channel {self.name}: units"):
                object.__setattr__(
                    self, "units", table(self.units, [n for n in self._arguments if n not in HOP_INPUTS])
                )
        self._own  # noqa: B018 (reading it checks the signature now, not in the middle of a sweep)

    @property
    def is_a_table(self) -> bool:
        """And no function."""
        return self.taps is not None or self.pipes is not None

    @property
    def _default_name(self) -> str:
        if self.is_a_table:
            return "taps" if self.taps else "pipes"
        return getattr(self._function, "__name__", "custom").strip("<>")

    @property
    def _function(self) -> Any:
        return self.density or self.distribution or self.presence

    @property
    def _arguments(self) -> dict[str, Any]:
        """The function's arguments after the time, with their defaults, which %autoreload may replace."""
        if self.is_a_table:
            return {}
        arguments = list(inspect.signature(self._function).parameters.values())
        if not arguments or any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments):
            raise InputError(f"channel {self.name}: the function must take the time, then named arguments")
        return {argument.name: argument.default for argument in arguments[1:]}

    @property
    def _own(self) -> dict[str, Parameter]:
        arguments = self._arguments
        signature, own = self.__dict__.get("_parsed", (None, {}))
        if signature != repr(arguments):
            own = self._parameters_of(arguments)
            object.__setattr__(self, "_parsed", (repr(arguments), own))
        return own

    def _parameters_of(self, arguments: Mapping[str, Any]) -> dict[str, Parameter]:
        own = {}
        for name, default in arguments.items():
            if name in HOP_INPUTS:
                continue
            if name.startswith("_") or default is inspect.Parameter.empty:
                guess = nearest(name, {p.name: p for p in COMMON if p.name in HOP_INPUTS}, 0.8)
                raise InputError(
                    f"channel {self.name}: the argument {name!r} needs a default, and no leading underscore"
                    + (f" (did you mean {guess!r}?)" if guess else "")
                    + f"; jaxmc supplies {', '.join(HOP_INPUTS)}"
                )
            with place(f"channel {self.name}: units" if self.units else None):
                parameter = Parameter(
                    name, name, None, FINITE, units.checked((self.units or {}).get(name, "")), own=True
                )
            own[name] = replace(parameter, default=values.number(parameter, default))
        return own
