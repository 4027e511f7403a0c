"""What the command prints about a study, its results and the machine."""

import json
import platform
from collections.abc import Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from ..api.reusing import Reuse
from ..api.storing import stored_row_bytes
from ..devices import start_devices
from ..engine.plan import Plan
from ..engine.progress import LONG_RUN_SECONDS, duration_text
from ..link.parameters import table_rows
from ..link.table import plain
from ..machine import cores, size_text
from ..study.axes import Axis, Columns
from ..study.sizes import row_bytes
from ..study.study import Study
from ..study.summary import describe, quicker_way
from ..tasks import TASKS
from ..version import __version__

_PREVIEW_ROWS = 5


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _ends(study: Study, axis: Axis) -> str:
    def text(name: str, point: Columns) -> str:
        value = plain(study.rows.value(name, point[name][0]))
        return (
            f"{value:g} {study.known[name].unit}".strip()
            if isinstance(value, int | float)
            else json.dumps(value)[:40]
        )

    first, last = axis.ends()
    return "; ".join(f"{text(name, first)} to {text(name, last)}" for name in axis.parameters)


def dry_run(study: Study, out: Path | None, reuse: Reuse | None = None) -> str:
    rows = [("task", f"{study.task.name}, {study.precision}"), *describe(study)]
    for axis in study.axes:
        names = ", ".join(axis.parameters or axis.names) or "rows"
        rows.append((axis.section, f"{names}: {axis.size:,} points, {_ends(study, axis)}".rstrip(", ")))
    rows += [("derived", f"{name} = {entry.formula.text}") for name, entry in study.rows.derived.items()]
    if study.rows.fixed:
        given = {name: value for name, value in study.record()["fixed"].items() if name in study.rows.fixed}
        rows.append(
            ("fixed", ", ".join(f"{name} = {json.dumps(value)[:40]}" for name, value in given.items()))
        )
    on_disk = size_text(study.size * stored_row_bytes(study, out or Path()))
    in_memory = size_text(study.size * row_bytes(study, "memory"))
    seconds = Plan(study).estimated_seconds(reuse.count if reuse else 0)
    rows += [
        ("rows", f"{study.rows.count:,}" + f", reduced to {study.size:,}" * bool(study.reduction)),
        *([("reuse", reuse.summary)] if reuse else []),
        ("columns", ", ".join(study.columns)),
        ("size", f"about {on_disk} on disk, {in_memory} in memory"),
        (
            "time",
            f"roughly {duration_text(seconds)} on {cores()} CPU cores"
            + quicker_way(study) * (seconds >= LONG_RUN_SECONDS),
        ),
    ]
    return _aligned(rows)


def preview(study: Study, out: Path) -> str:
    from ..store.reading import read_head

    frame = read_head(out, _PREVIEW_ROWS)
    if len(frame.columns) > 10:  # keep what this task adds, and drop the metrics that follow from others
        frame = frame.drop(columns=["p_detect", "p_miss", "p_false_alarm"], errors="ignore")
    text = frame.to_string(index=False, float_format="{:.6g}".format, max_cols=14, max_colwidth=24)
    # A label could hold escape codes for the terminal.
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text) + "\n..." * (
        study.size > len(frame)
    )


def info() -> str:
    import jax

    def installed(package: str) -> str:
        try:
            return version(package)
        except PackageNotFoundError:
            return "not installed"

    rows = [("jaxmc", __version__), ("python", platform.python_version())]
    rows += [
        (name, installed(name)) for name in ("jax", "jaxlib", "optax", "pandas", "pyarrow", "distributed")
    ]
    complaint = start_devices()
    rows.append(("devices", ", ".join(f"{device.device_kind} {device.id}" for device in jax.local_devices())))
    rows += [("GPU", complaint)] if complaint else []
    rows.append(("cores", str(cores())))
    rows.append(("tasks", ", ".join(TASKS)))
    return f"{_aligned(rows)}\n\n{_aligned(table_rows())}"
