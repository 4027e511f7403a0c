"""The record kept with every stored result, and the rules that keep different studies apart."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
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


def new_record(contents: Contents, device: str) -> Record:
    packages = {name: version(name) for name in ("jax", "jaxlib", "optax", "numpy", "scipy", "pyarrow")}
    return {
        "format": FORMAT,
        "fingerprint": contents.fingerprint,
        "study": contents.study,
        "rows": contents.rows,
        "columns": contents.columns,
        "precision": contents.study["precision"],
        "device": device,
        "versions": {"jaxmc": __version__, "python": platform.python_version(), **packages},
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
    changed = [
        key
        for key in {**old, **new}
        if key != "plot" and json.dumps(old.get(key)) != json.dumps(new.get(key))
    ]
    what = ", ".join(changed) or ("the cases table" if "cases" in new else "the channel's function")
    return InputError(
        f"{out} holds a different study (changed: {what}); choose another output, or use --overwrite"
    )
