"""A run to disk: the engine computes the blocks that an output lacks, and then the figure is drawn."""

from collections import Counter
from pathlib import Path
from typing import Any

from ..engine.plan import Plan
from ..engine.runner import Scheduler, part_rows, run_parts
from ..errors import InputError, warn
from ..parameters.values import as_path
from ..plots import check_replaceable, plot
from ..plots.warming import WARM_UPS
from ..store.output import Output, Prepared, Say
from ..store.paths import check_format, figure_path, is_csv, is_single_file, is_stdout
from ..store.record import Contents, Origin, Record
from ..study.axes import Columns
from ..study.sizes import repeating_axes, row_bytes
from ..study.study import Study
from ..study.summary import describe
from .in_memory import import_pandas
from .lateness import Lateness
from .reusing import Reuse, computer_for, reuse_of

DEFAULT_PARENT = Path("results", "runs")


def output_for(study: Study, source: Path | None, out: object) -> Path:
    """By default a folder named after the study and its contents, so an edited study never collides."""
    fingerprint = study.fingerprint  # this also refuses a study that cannot be recorded
    if out is None:
        return DEFAULT_PARENT / f"{source.stem if source else 'study'}-{fingerprint[:8]}"
    check_format(path := as_path("out", out))
    return path


def contents_of(study: Study, out: Path) -> Contents:
    return Contents(
        study.record(),
        study.fingerprint,
        study.size,
        study.columns,
        inputs=study.inputs,
        repeating=[
            name
            for axis in repeating_axes(study)
            for name in axis.names or axis.parameters
            if name in study.inputs
        ],
        row_bytes=stored_row_bytes(study, out),
        functions={name: identity.digest for name, identity in study.identities.items()},
        opaque=[name for name, identity in study.identities.items() if identity.opaque],
    )


def stored_row_bytes(study: Study, out: Path) -> int:
    return row_bytes(study, "csv" if is_csv(out) or is_stdout(out) else "parquet")


def _output(study: Study, out: Path, overwrite: bool, say: Say) -> Output[Any]:
    from ..store.folder import Folder
    from ..store.single import CsvFile, ParquetFile, StandardOutput

    contents = contents_of(study, out)
    if is_single_file(out):
        return (CsvFile if is_csv(out) else ParquetFile)(out, contents, overwrite, say)
    return (StandardOutput if is_stdout(out) else Folder)(out, contents, overwrite, say)


def _fill(
    output: Output[Prepared], study: Study, scheduler: Scheduler, verbose: bool, reuse: Reuse | None
) -> None:
    lateness = Lateness(study)

    def prepare(start: int, columns: Columns, unresolved: Counter[str]) -> Prepared:
        lateness.see(columns)
        return output.prepare(start, columns, unresolved)

    with computer_for(study, scheduler, reuse) as computer:
        plan = Plan(study, computer.memory)
        size = part_rows(plan, True, computer.accelerator)
        with output.writing(Origin(computer.device, computer.workers), size):
            chores = [import_pandas, *WARM_UPS * bool(study.plot)]
            there = output.lacks, output.done, reuse.count if reuse else 0, output
            for prepared in run_parts(plan, computer, output.block_rows, prepare, verbose, chores, *there):
                output.append(prepared)
    if not output.done:
        lateness.warn()


def store(
    study: Study, out: Path, overwrite: bool, scheduler: Scheduler, say: Say | None, reuse: object = None
) -> Path:
    """With `say`, progress is shown and told even where no person is watching."""
    output, earlier = _output(study, out, overwrite, say or (lambda _: None)), reuse_of(study, out, reuse)
    try:
        finished = output.is_finished()
        for title, text in describe(study):
            output.say(f"{title.title()}: {text}")
        if not finished:
            if earlier:
                output.say(earlier.summary)
            _fill(output, study, scheduler, say is not None, earlier)
    finally:
        if out.parent == DEFAULT_PARENT and out.parent.is_dir() and not (out.parent / ".gitignore").exists():
            (out.parent / ".gitignore").write_text("*\n")
    if study.plot and not is_stdout(out):
        _draw(out, study.plot, output.say)
    return out


def _draw(out: Path, settings: Record, say: Say) -> None:
    figure = figure_path(out, settings["format"])
    try:
        check_replaceable(figure)
        plot(out, file=figure, **{key: value for key, value in settings.items() if key != "format"})
    except InputError as error:  # the rows are safe, and `jaxmc plot` can draw them another way
        warn(f"no figure is drawn: {error}")
    else:
        say(f"Figure: {figure}")
