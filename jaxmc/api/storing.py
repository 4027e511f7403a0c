"""A run to disk: the engine computes the blocks that an output lacks, and then the figure is drawn."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..engine.plan import Plan
from ..engine.runner import Scheduler, blocks_of, open_computer, run_blocks
from ..errors import InputError, warn
from ..parameters.values import as_path
from ..plots import check_replaceable, plot
from ..plots.warming import WARM_UPS
from ..store.output import Output, Say
from ..store.paths import figure_path, is_csv, is_single_file, is_stdout
from ..store.record import Contents, Origin
from ..study.sizes import repeating_axes, row_bytes
from ..study.study import Study
from ..study.summary import describe
from .in_memory import import_pandas

_DEFAULT_PARENT = Path("results", "runs")


def destination(study: Study, source: Path | None, out: object) -> Path:
    """By default a folder named after the study and its contents, so an edited study never collides."""
    identity = study.fingerprint  # also refuses a study that cannot be recorded
    if out is None:
        return _DEFAULT_PARENT / f"{source.stem if source else 'study'}-{identity[:8]}"
    return as_path("out", out)


def stored_row_bytes(study: Study, out: Path) -> int:
    return row_bytes(study, "csv" if is_csv(out) or is_stdout(out) else "parquet")


def _output(study: Study, out: Path, overwrite: bool, say: Say) -> Output[Any]:
    from ..store.folder import Folder
    from ..store.single import CsvFile, ParquetFile, StandardOutput

    contents = Contents(
        study.record(),
        study.fingerprint,
        study.rows.count,
        study.columns,
        inputs=list(study.rows.names),
        repeating=[name for axis in repeating_axes(study) for name in axis.names or axis.parameters],
        row_bytes=stored_row_bytes(study, out),
    )
    if is_single_file(out):
        return (CsvFile if is_csv(out) else ParquetFile)(out, contents, overwrite, say)
    return (StandardOutput if is_stdout(out) else Folder)(out, contents, overwrite, say)


def _fill(output: Output[Any], study: Study, scheduler: Scheduler, verbose: bool) -> None:
    with open_computer(study, scheduler) as computer:
        size = Plan(study).block_rows(stored=True, accelerator=computer.accelerator)
        with output.writing(Origin(computer.device, computer.workers), size):
            blocks = (b for b in blocks_of(study.rows.count, output.block_rows) if output.lacks(b[0]))
            chores = [import_pandas, *WARM_UPS * bool(study.plot)]
            for prepared in run_blocks(study, computer, blocks, output.prepare, verbose, output.done, chores):
                output.append(prepared)


def store(study: Study, out: Path, overwrite: bool, scheduler: Scheduler, say: Say | None) -> Path:
    """With `say`, progress is shown and told even where no person is watching."""
    output = _output(study, out, overwrite, say or (lambda _: None))
    try:
        finished = output.is_finished()
        for title, text in describe(study):
            output.say(f"{title.title()}: {text}")
        if not finished:
            _fill(output, study, scheduler, verbose=say is not None)
    finally:
        if out.parent == _DEFAULT_PARENT and out.parent.is_dir() and not (out.parent / ".gitignore").exists():
            (out.parent / ".gitignore").write_text("*\n")
    if study.plot and not is_stdout(out):
        _draw(out, study.plot, output.say)
    return out


def _draw(out: Path, settings: Mapping[str, Any], say: Say) -> None:
    figure = figure_path(out, settings["format"])
    try:
        check_replaceable(figure)
        plot(out, file=figure, **{key: value for key, value in settings.items() if key != "format"})
    except InputError as error:  # the rows are safe, and `jaxmc plot` can draw them another way
        warn(f"no figure is drawn: {error}")
    else:
        say(f"Figure: {figure}")
