"""The record kept with every stored result, and the rules that keep different studies apart."""

import hashlib
import json
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from .. import __version__
from ..errors import InputError
from ..study.cases import Cases
from ..tasks.optimize.settings import Optimize
from ..study.study import Study

FORMAT = 1
METADATA_KEY = b"jaxmc"


def fingerprint(study: Study) -> str:
    """Equal for two studies only if their rows are. It ignores `[plot]`, file names and defaults."""
    task = study.task
    if isinstance(task, Optimize) and (callable(task.objective) or task.optimizer is not None):
        raise InputError(
            "your own objective or optimiser cannot be recorded with stored results; use jaxmc.sweep"
        )
    identity = {key: value for key, value in study.record().items() if key != "plot"}
    identity["fixed"] = {n: v for n, v in sorted(identity["fixed"].items()) if v != study.known[n].default}
    for axis in study.rows.axes:
        if isinstance(axis, Cases):
            identity["cases"] = [axis.names, axis.digest]
    if custom := {s.channel for s in study.structures if not isinstance(s.channel, str)}:
        from ..engine.kernels import channel_version

        identity["channels"] = sorted(map(channel_version, custom))
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()


def new_record(study: Study, device: str) -> dict[str, Any]:
    packages = {name: version(name) for name in ("jax", "jaxlib", "optax", "numpy", "scipy", "pyarrow")}
    return {
        "format": FORMAT,
        "fingerprint": fingerprint(study),
        "study": study.record(),
        "rows": study.rows.count,
        "columns": study.columns,
        "precision": study.precision,
        "device": device,
        "versions": {"jaxmc": __version__, "python": platform.python_version(), **packages},
    }


def parse_record(text: bytes | None, where: Path) -> dict[str, Any] | None:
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


def different_study(out: Path, stored: dict[str, Any], study: Study) -> InputError:
    old, new = stored["study"], json.loads(json.dumps(study.record()))
    changed = [
        key
        for key in {**old, **new}
        if key != "plot" and json.dumps(old.get(key)) != json.dumps(new.get(key))
    ]
    what = ", ".join(changed) or ("the cases table" if "cases" in new else "the channel's function")
    return InputError(
        f"{out} holds a different study (changed: {what}); choose another output, or use --overwrite"
    )


@contextmanager
def exclusive(lock: Path, out: Path) -> Iterator[None]:
    """The operating system drops this lock when the process dies, however it dies."""
    try:
        lock.parent.mkdir(parents=True, exist_ok=True)
        held = FileLock(lock, timeout=0).acquire()
    except Timeout:
        raise InputError(f"{out} is in use by another run; wait for it, or choose another output") from None
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    with held:
        yield


@contextmanager
def whole_or_not_at_all(path: Path) -> Iterator[Path]:
    """Yields a hidden name to write to, and moves it to `path` on success."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
