"""Tables that jaxmc wrote itself."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

METADATA_KEY = b"jaxmc"  # of a Parquet file's record
# In CSV, an apostrophe keeps a spreadsheet from taking text for a formula. Text that already starts with
# that guard gets another, so that reading can always remove exactly one.
RISKY = r"^('*\s*[=+\-@\t\r])"
GUARDED = r"^'('*\s*[=+\-@\t\r])"


def unguarded(text: str) -> str:
    return re.sub(GUARDED, r"\1", text) if text.startswith("'") else text


def record_path(path: Path) -> Path:
    """Of a CSV file."""
    return path.with_name(f"{path.name}.json")


def study_in(record: bytes | None) -> Mapping[str, Any]:
    """Empty unless this is a result's record."""
    with suppress(ValueError, KeyError, TypeError):
        return dict(json.loads(record or b"")["study"])
    return {}


def study_beside(path: Path) -> Mapping[str, Any]:
    with suppress(OSError):
        return study_in(record_path(path).read_bytes())
    return {}
