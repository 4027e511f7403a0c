"""The channels that a study names. They bring parameters of their own, so they are found first."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, place
from ..link.channel import Channel
from ..link.parameters import PARAMETERS
from ..link.table import parse_channel
from ..parameters.names import find
from ..parameters.sections import is_list, listed
from ..tables.column import read_column
from ..tables.text import locate
from .cases import is_frame
from .pipes import read_pipes


def _is_channel(key: object) -> bool:
    return find(key, PARAMETERS) is PARAMETERS["channel"]


def _from_a_table(value: object, folder: Path) -> object:
    if isinstance(value, Mapping) and "pipes" in value:
        return (
            parse_channel(value)
            if is_list(value["pipes"]) and not is_frame(value["pipes"])
            else read_pipes(value, folder)
        )
    if not isinstance(value, Mapping) or "taps" not in value:
        return value
    if not isinstance(value["taps"], str | os.PathLike):
        return parse_channel(value)
    path = locate(value["taps"], folder)
    with place(path if str(path).isprintable() else repr(str(path))):
        return parse_channel({"name": f"taps {path.stem}", **value, "taps": read_column(path)})


def _resolved(section: object, folder: Path) -> object:
    if isinstance(section, list | tuple):
        return [_resolved(group, folder) for group in section]
    if not isinstance(section, Mapping):
        return section
    resolved = dict(section)
    for key in filter(_is_channel, section):
        found = [_from_a_table(value, folder) for value in listed(section[key])]
        for kind in ("taps", "pipes"):
            unnamed = list(
                dict.fromkeys(c for c in found if isinstance(c, Channel) and c.is_a_table and c.name == kind)
            )
            numbered = {
                c: replace(c, name=f"{kind} {n}") for n, c in enumerate(unnamed, 1) if len(unnamed) > 1
            }
            found = [numbered.get(c, c) if isinstance(c, Channel) else c for c in found]
        resolved[key] = found if is_list(section[key]) else found[0]
    return resolved


def with_channels(settings: Mapping[str, Any], folder: Path) -> tuple[dict[str, Any], list[Channel]]:
    """The settings with a `Channel` in place of each table of taps or pipes, and every `Channel` in them."""
    resolved, found = dict(settings), []
    for name in ("fixed", "paired", "grid"):
        if name in settings:
            with place(f"[{name}]"):
                resolved[name] = _resolved(settings[name], folder)
    paired = resolved.get("paired")
    sections = [
        *(resolved.get(name) for name in ("fixed", "grid", "cases")),
        *(paired if isinstance(paired, list) else [paired]),
    ]
    for section in sections:
        for key in filter(
            _is_channel, section if isinstance(section, Mapping) else getattr(section, "columns", ())
        ):
            found += [value for value in listed(section[key]) if isinstance(value, Channel)]  # type: ignore[index]
    names = [channel.name for channel in set(found)]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"two channels are called {name!r}; tell them apart with Channel(name=...)")
    return resolved, found
