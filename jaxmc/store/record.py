"""The record kept with every stored result, and the rules that keep different studies apart."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, warn
from ..link.table import PARAMETERS
from ..machine import versions
from ..version import __version__

FORMAT = 1
METADATA_KEY = b"jaxmc"


Record = dict[str, Any]  # as JSON


class Contents(NamedTuple):
    """What a store is told of the results that it will be handed."""

    study: Record
    fingerprint: str
    rows: int
    columns: list[str]
    inputs: list[str]  # the columns that readers filter by
    repeating: list[str]  # the columns with few distinct values
    row_bytes: int


class Origin(NamedTuple):
    """Where results are computed."""

    device: str
    workers: list[Record]  # each kind in a cluster; more may join during the run


def warn_if_older(out: Path, record: Record) -> None:
    if (release := record["versions"]["jaxmc"]) != __version__:
        warn(
            f"rows in {out} are from jaxmc {release}, and this is {__version__}; "
            "--overwrite computes them afresh"
        )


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
        **({"workers": origin.workers} if origin.workers else {}),
    }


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


def different_study(out: Path, stored: Record, contents: Contents) -> InputError:
    old, new = stored["study"], json.loads(json.dumps(contents.study))
    # An earlier release recorded no default for a parameter that it did not have.
    added = {
        n: v
        for n, v in new["fixed"].items()
        if n in PARAMETERS and PARAMETERS[n].yields and v == PARAMETERS[n].default
    }
    old, new = (study | {"fixed": dict(sorted((added | study["fixed"]).items()))} for study in (old, new))
    changed = [
        key
        for key in {**old, **new}
        if key not in ("plot", "borrowed") and json.dumps(old.get(key)) != json.dumps(new.get(key))
    ]
    what = ", ".join(changed) or ("the cases table" if "cases" in new else "the channel's function")
    return InputError(
        f"{out} holds a different study (changed: {what}); choose another output, or use --overwrite"
    )
