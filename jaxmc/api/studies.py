"""Running studies from Python: in memory with `sweep`, to disk with `run`, and back with `load`."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, show, warn
from ..study.files import open_study
from ..study.study import Study, build_study

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load", "run", "sweep"]

_DEFAULT_PARENT = Path("results", "runs")


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | PathLike) or not str(value) or "\0" in str(value):
        raise InputError(f"{name} must be a path, not {show(value)}")
    return Path(value).expanduser()


def sweep(*, scheduler: Any = None, **study: Any) -> "pd.DataFrame":
    """Compute a study in memory. The keywords are a study file's top-level keys.

    They are `task`, `precision`, `cases`, `fixed`, `sample`, `paired`, `grid`, `gradients`, `optimize`,
    `simulate` and `plot` (kept in `attrs`, for `jaxmc.plot`). `scheduler` is a Dask address or client.
    The frame has a column for each parameter that varies, in SI, then the results.

    >>> sweep(task="capacity", grid={"noise_var": [1, 10, 100]}, fixed={"slot_duration": "10 ms"})
    """
    parsed = build_study(study)
    from .in_memory import to_frame

    return to_frame(parsed, scheduler)


def run(
    study: str | PathLike[str] | Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    scheduler: Any = None,
    **changes: Any,
) -> Path:
    """Compute a study to disk, draw its `[plot]`, and return where the results are.

    `study` is a file or a dict, and further keywords replace its top-level keys. `out` ending in `.csv` or
    `.parquet` is one file; anything else is a folder, and running again computes only what it lacks.
    """
    if isinstance(study, Mapping):
        changes = {**study, **changes}
    path = None if study is None or isinstance(study, Mapping) else as_path("study", study)
    parsed = open_study(path, changes, [])
    return store(parsed, destination(parsed, path, out), overwrite, scheduler, None)


def load(path: str | PathLike[str], columns: Any = None, filters: Any = None) -> "pd.DataFrame":
    """Read stored results. If some rows are missing this warns, and `attrs["complete"]` is False.

    `filters` is `{"molecules": 60, "distance": ["1 um", "2 um"]}`, or a list of conditions in SI such as
    `[("rate", ">", 0.5)]`. Only what is selected is ever held in memory.
    """
    from ..store.reading import read_result

    return read_result(as_path("path", path), columns, filters)


def destination(study: Study, source: Path | None, out: Any) -> Path:
    """By default a folder named after the study and its contents, so an edited study never collides."""
    from ..store.record import fingerprint

    identity = fingerprint(study)  # also refuses a study that cannot be recorded
    return (
        _DEFAULT_PARENT / f"{source.stem if source else 'study'}-{identity[:8]}"
        if out is None
        else as_path("out", out)
    )


def is_single_file(out: Path) -> bool:
    return out.suffix.lower() in (".csv", ".parquet")


def store(
    study: Study, out: Path, overwrite: bool, scheduler: Any, say: Callable[[str], None] | None
) -> Path:
    from ..store import folder
    from ..store import single

    if str(out) == "-":
        single.write_stdout(study, scheduler, say is not None)
        return out
    try:
        (single.write_file if is_single_file(out) else folder.write_folder)(
            study, out, overwrite, scheduler, say
        )
    finally:
        if out.parent == _DEFAULT_PARENT and out.parent.is_dir() and not (out.parent / ".gitignore").exists():
            (out.parent / ".gitignore").write_text("*\n")
    if study.plot:
        figure = figure_path(out, study.plot["format"])
        try:
            _draw(out, figure, study.plot)
        except InputError as error:  # the rows are safe, and `jaxmc plot` can draw them another way
            warn(f"no figure is drawn: {error}")
        else:
            if say:
                say(f"Figure: {figure}")
    return out


def figure_path(out: Path, form: str = "png") -> Path:
    from ..store.folder import FIGURE

    return out.with_suffix(f".{form}") if is_single_file(out) else out / f"{FIGURE}.{form}"


def _draw(out: Path, figure: Path, settings: Mapping[str, Any]) -> None:
    from ..plots import check_replaceable, plot

    check_replaceable(figure)
    plot(out, file=figure, **{key: value for key, value in settings.items() if key != "format"})
