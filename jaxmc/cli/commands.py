"""The `jaxmc` command. Heavy imports wait until they are needed, so that help and errors are instant."""

import errno
import gc
import os
import sys
import time
import warnings
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ..errors import InputError, InputWarning, place

_DEFAULT_STUDY = Path("study.toml")

app = typer.Typer(
    help="Sweep, optimise and simulate molecular communication links.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@app.command()
def run(
    study: Annotated[
        Path | None, Argument(metavar="[STUDY.toml]", help="Default: study.toml, if there is one.")
    ] = None,
    out: Annotated[
        str | None,
        Option("--out", "-o", help="A .csv or .parquet file, - for standard output, or a resumable folder."),
    ] = None,
    preset: Annotated[str | None, Option(help="paper: take what is not given from the paper's link.")] = None,
    task: Annotated[str | None, Option(help="What to compute; `jaxmc info` lists the tasks.")] = None,
    assignments: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="NAME=VALUE",
            help="Override a parameter; A,B,C or FROM:STEP:TO makes a grid axis.",
        ),
    ] = None,
    cases: Annotated[Path | None, Option(metavar="FILE", help="A table with one link a row.")] = None,
    precision: Annotated[str | None, Option(help="float64 (default) or float32.")] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check the study and estimate its size and time.")
    ] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace results that jaxmc stored there.")
    ] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Compute on this Dask scheduler.")
    ] = None,
    reuse: Annotated[
        list[Path] | None,
        Option(metavar="OUT", help="Copy the rows that this result has; repeat for several."),
    ] = None,
) -> None:
    """Compute a study, store its results and draw its figure."""
    from ..api import storing
    from ..api.reusing import reuse_of
    from ..machine import check_disk
    from ..parameters.values import as_path
    from ..study.files import open_study
    from ..tasks import TASKS
    from . import reports

    started = time.monotonic()
    # With --cases or --set alone, a study.toml that happens to be here is still the one meant.
    if study is None and _DEFAULT_STUDY.is_file():
        study = _DEFAULT_STUDY
        _say(f"Using {study}")
    changes = {"preset": preset, "task": task, "cases": cases, "precision": precision}
    parsed = open_study(study, changes, assignments or [], TASKS)
    target = None if out is None else as_path("--out", out)
    output = storing.output_for(parsed, study, target)
    if dry_run:
        print(reports.dry_run(parsed, target, reuse_of(parsed, output, reuse)))
        try:
            check_disk(parsed.size, storing.stored_row_bytes(parsed, target or Path()), target or Path())
        except InputError as error:
            _say(f"warning: {error}")
        return
    stored = storing.store(parsed, output, overwrite, scheduler, _say, reuse)
    if out != "-":
        _say(reports.preview(parsed, stored))
        seconds = time.monotonic() - started
        count, reduced = parsed.rows.count, f", reduced to {parsed.size:,}," * bool(parsed.reduction)
        _say(f"{count:,} row{'s' * (count > 1)}{reduced} in {seconds:.1f} s. Results: {stored}")


@app.command()
def init(study: Annotated[Path, Argument(metavar="[STUDY.toml]")] = _DEFAULT_STUDY) -> None:
    """Write a commented study to start from."""
    if study.exists():
        raise InputError(f"{study} already exists; choose another name")
    try:
        study.parent.mkdir(parents=True, exist_ok=True)
        with study.open("xb") as file:
            file.write((files("jaxmc.cli") / "starter.toml").read_bytes())
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"cannot write {study}: {error.strerror}") from None
    _say(f"Wrote {study}. Edit it, then: jaxmc run {study}")


@app.command()
def plot(
    outputs: Annotated[
        list[Path], Argument(metavar="OUT...", help="What `jaxmc run` stored; several are joined.")
    ],
    x: Annotated[str | None, Option("-x", "--x", help="The column along the bottom.")] = None,
    y: Annotated[
        list[str] | None, Option("-y", "--y", help="The column up the side; repeat for several.")
    ] = None,
    z: Annotated[str | None, Option("-z", "--z", help="The colour of a heat map over x and y.")] = None,
    where: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Keep only these rows.")] = None,
    xscale: Annotated[str | None, Option(help="linear or log.")] = None,
    yscale: Annotated[str | None, Option(help="linear or log.")] = None,
    xlim: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="In SI or with a unit; either may be auto.")
    ] = None,
    ylim: Annotated[str | None, Option(metavar="LOW,HIGH", help="Likewise.")] = None,
    title: Annotated[str | None, Option(help="Text above the plot.")] = None,
    xlabel: Annotated[str | None, Option(help="Your own, with $mathematics$.")] = None,
    ylabel: Annotated[str | None, Option(help="Likewise.")] = None,
    style: Annotated[str | None, Option(help="paper, or the name or file of a Matplotlib style.")] = None,
    file: Annotated[
        Path | None, Option("--out", "-o", help="A .png, .svg or .pdf file. Default: a PNG with OUT.")
    ] = None,
) -> None:
    """Draw stored results. Other swept parameters become lines."""
    from .. import plots
    from ..store.paths import figure_path
    from ..study.files import parse_assignments, with_one_unit

    with place("--where"):
        kept = parse_assignments(where or [])
    results = outputs[0] if len(outputs) == 1 else outputs
    if file is None:
        if len(outputs) > 1:
            raise InputError("name the figure of several results with -o")
        plots.check_replaceable(file := figure_path(outputs[0]))
    texts: dict[str, Any] = {"title": title, "xlabel": xlabel, "ylabel": ylabel, "style": style}
    texts |= {key: with_one_unit(x.split(","), ",") for key, x in (("xlim", xlim), ("ylim", ylim)) if x}
    plots.plot(
        results, x, y or None, z=z, where=kept or None, xscale=xscale, yscale=yscale, file=file, **texts
    )
    _say(f"Figure: {file}")


@app.command()
def info() -> None:
    """Show versions, devices and the table of parameters."""
    from . import reports

    print(reports.info())


@app.command()
def check(
    kinds: Annotated[
        list[str] | None, typer.Argument(help="Only these kinds of study.", show_default=False)
    ] = None,
) -> None:
    """Compare this machine's devices with the CPU, and time them. A mismatch gives the exit status 1."""
    from .check import checked

    agreed = True
    for line, is_fine in checked(kinds or []):
        print(line, flush=True)
        agreed &= is_fine
    if not agreed:
        raise typer.Exit(1)


def _show_warnings_plainly() -> None:
    seen, default = set(), warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            default(message, category, *rest, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            _say(f"warning: {message}")

    warnings.showwarning = show


def exit_status() -> int:
    """Run the command that `sys.argv` holds."""
    _show_warnings_plainly()
    try:
        app(prog_name="jaxmc")
    except SystemExit as stop:
        if stop.code == 130:
            _say("Interrupted. A result folder keeps its finished parts; the same command carries on.")
            return 1
        return stop.code if isinstance(stop.code, int) else 0
    except InputError as error:
        _say(f"error: {error}")
        return 2
    except Exception as error:
        if os.environ.get("JAXMC_TRACEBACK"):
            raise
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            _say(f"error: there is no room to write ({error}). Make some; a result folder then carries on.")
        else:
            _say(f"error: {type(error).__name__}: {error} (set JAXMC_TRACEBACK=1 for details)")
        return 1
    return 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console without µ or β should not end the run
            stream.reconfigure(errors="backslashreplace")
    # The libraries make a million lasting objects as they load, which the collector would scan again and
    # again.
    gc.set_threshold(200_000, 30)
    status = exit_status()
    # Every file is closed by now. A normal exit would spend half a second freeing memory, and wait for any
    # kernel that is still running, which cannot be interrupted.
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)
