"""The record kept with every stored result, and the rules that keep different studies apart."""

import json
import math
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, warn
from ..link.migrate import migrated
from ..link.parameters import is_idle_when_unset
from ..link.selecting import REMARKS, computed_axes
from ..link.selecting import Record as Record
from ..machine import versions
from ..version import __version__

FORMAT = 1
UNRESOLVED = "unresolved_rows"


class Contents(NamedTuple):
    """What a store is told of the results that it will be handed."""

    study: Record
    fingerprint: str
    rows: int
    columns: list[str]
    inputs: list[str]  # the columns that readers filter by
    repeating: list[str]  # the columns with few distinct values
    row_bytes: int
    functions: dict[str, str]  # the digest of each of the user's
    opaque: list[str]  # those of them that cannot be seen into


class Origin(NamedTuple):
    """Where results are computed."""

    device: str
    workers: list[Record]  # each kind in a cluster; more may join during the run


def warn_of_kept_rows(out: Path, record: Record, contents: Contents) -> None:
    """Of what may make them differ from rows that are computed now."""
    doubts = []
    if (release := record["versions"]["jaxmc"]) != __version__:
        doubts.append(f"are from jaxmc {release}, and this is {__version__}")
    if contents.opaque:
        doubts.append(
            f"may be stale: jaxmc cannot see whether a callback in {' or '.join(contents.opaque)} has changed"
        )
    if doubts:
        warn(f"rows in {out} {', and '.join(doubts)}; --overwrite computes them afresh")


def new_record(contents: Contents, origin: Origin) -> Record:
    return {
        "format": FORMAT,
        "fingerprint": contents.fingerprint,
        "study": contents.study,
        "rows": contents.rows,
        "columns": contents.columns,
        "precision": contents.study["precision"],
        "device": origin.device,
        "versions": versions(),
        **({"functions": contents.functions} if contents.functions else {}),
        **({"workers": origin.workers} if origin.workers else {}),
    }


def with_latest_remarks(stored: Record, contents: Contents) -> Record:
    """A stored record with the study's present `[plot]`, and with `unresolved` if that is now set."""
    study = {key: value for key, value in stored["study"].items() if key != "plot"}
    return stored | {
        "study": study | {key: contents.study[key] for key in ("unresolved", "plot") if key in contents.study}
    }


def computed_rows(record: Record) -> int:
    study = record["study"]
    return math.prod(axis.size for axis in computed_axes(study)) if "reduce" in study else record["rows"]


def empty_rows_in(records: Iterable[Record | None]) -> Record:
    """The entry that counts a result's empty rows by cause, from those of its parts; or nothing."""
    counts = sum((Counter((record or {}).get(UNRESOLVED)) for record in records), Counter[str]())
    return {UNRESOLVED: dict(counts)} if counts else {}


def parse_record(text: bytes | None, where: Path) -> Record | None:
    """None if this is not a record of ours."""
    try:
        record = json.loads(text or b"")
        if isinstance(record["format"], int) and record["format"] > FORMAT:
            raise InputError(
                f"{where} is in format {record['format']}, from a newer jaxmc; upgrade to open it"
            )
        return record if {"fingerprint", "study", "rows", "columns", "versions"} <= set(record) else None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        return None


def _changed_values(old: Record, new: Record) -> list[str]:
    """The fixed parameters that differ, or that vary in only one. A size that is unset has no effect."""
    unset = {name for values in (old, new) for name, value in values.items() if value is None}
    unused = {name for name in unset & old.keys() & new.keys() if is_idle_when_unset(name)}
    return [
        name for name in {**old, **new} if name not in unused and old.get(name, ...) != new.get(name, ...)
    ]


def _changes(stored: Record, contents: Contents) -> list[str]:
    old, new = migrated(stored["study"]), json.loads(json.dumps(contents.study))
    values = _changed_values(old.pop("fixed"), new.pop("fixed"))
    sections = [
        key
        for key in {**old, **new}
        if key not in REMARKS and json.dumps(old.get(key)) != json.dumps(new.get(key))
    ]
    sections += ["the columns"] * (not sections and stored["columns"] != contents.columns)
    return [f"fixed {', '.join(values[:6])}" + " and more" * (len(values) > 6)] * bool(values) + sections


def is_same_study(stored: Record, contents: Contents) -> bool:
    """An earlier release may have read a column as a label, which only its fixed values show."""
    is_alike = stored["fingerprint"] == contents.fingerprint and stored["columns"] == contents.columns
    return is_alike and not _changed_values(
        migrated(stored["study"])["fixed"], json.loads(json.dumps(contents.study["fixed"]))
    )


def different_study(out: Path, stored: Record, contents: Contents) -> InputError:
    changed, before = _changes(stored, contents), stored.get("functions", {})
    functions = [name for name, digest in contents.functions.items() if before.get(name) != digest]
    then, now = stored["versions"].get("jax"), versions()["jax"]
    release = stored["versions"]["jaxmc"]
    if changed or not functions:
        unseen = ["the cases table"] * ("cases" in contents.study) + ["how it is recorded"] * (
            release != __version__
        )
        what = ", ".join(changed) or " or ".join(unseen)
    elif then != now:
        what = (
            f"JAX, from {then} to {now}, which may trace {' and '.join(functions)} otherwise; or the "
            "function itself"
        )
    else:
        what = f"the channel's function, in {' and '.join(functions)}"
    if release == __version__ and "reduce" in contents.study:
        advice = "A reduced study copies no rows from another"
    elif release == __version__:
        advice = f"With another output, --reuse {out} copies the rows that both studies have"
    else:
        advice = f"It is from jaxmc {release}; CHANGELOG.md says what a study needs to mean the same today"
    return InputError(
        f"{out} holds a different study (changed: {what}); choose another output, or use --overwrite. "
        f"{advice}"
    )
