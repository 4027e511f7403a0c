"""Running studies from Python: in memory with `sweep`, to disk with `run`, and back with `load`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..engine.runner import Scheduler
from ..errors import empty_rows, warn
from ..parameters.values import as_path
from ..study.building import build_study
from ..study.files import open_study
from ..tasks import TASKS
from .storing import output_for, store

if TYPE_CHECKING:
    import pandas as pd


def sweep(*, scheduler: Scheduler = None, **study: Any) -> "pd.DataFrame":
    """Compute a study in memory.

    Args:
        **study: a study file's top-level keys: `preset`, `task`, `precision`, `keep`, `unresolved`,
            `cases`, `fixed`, `sample`, `paired`, `grid`, `derived`, `assumed`, `gradients`, `optimize`,
            `simulate`, `fit`, `reduce` and `plot`. Values are SI, or text with a unit.
        scheduler: a Dask address or client.

    Returns:
        A row for each link: the parameters that vary, in SI, then the results. `attrs` holds the study.

    >>> import jaxmc
    >>> frame = jaxmc.sweep(preset="paper", grid={"molecules": [30, 60]})
    >>> frame.p_error.round(4).tolist()
    [0.1306, 0.0518]
    """
    parsed = build_study(study, TASKS)
    from .in_memory import to_frame

    return to_frame(parsed, scheduler)


def run(
    study: str | PathLike[str] | Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    reuse: str | PathLike[str] | Sequence[str | PathLike[str]] | None = None,
    scheduler: Scheduler = None,
    **changes: Any,
) -> Path:
    """Compute a study to disk, and draw its `[plot]`.

    Args:
        study: a TOML file, or a dict of what `sweep` takes.
        out: a name ending in `.csv` or `.parquet` is one file. Any other is a folder, where running again
            computes only what it lacks. The default is a folder in `results/runs`.
        overwrite: replace the results of a different study.
        reuse: earlier results. A row whose link is in one of them is copied, and not computed.
        scheduler: a Dask address or client.
        **changes: top-level keys that replace the study's.

    Returns:
        Where the results are.

    >>> import jaxmc
    >>> jaxmc.run({"preset": "paper", "grid": {"molecules": [30, 60]}}, "bursts.csv").name
    'bursts.csv'
    """
    if isinstance(study, Mapping):
        changes = {**study, **changes}
    path = None if study is None or isinstance(study, Mapping) else as_path("study", study)
    parsed = open_study(path, changes, [], TASKS)
    return store(parsed, output_for(parsed, path, out), overwrite, scheduler, None, reuse)


def load(
    path: str | PathLike[str] | Sequence[str | PathLike[str]],
    columns: str | Sequence[str] | None = None,
    filters: object = None,
) -> "pd.DataFrame":
    """Read stored results. Only what is selected is ever held in memory.

    Args:
        path: what `run` wrote; or a list of such, to join. A fixed value in which they differ becomes a
            column.
        columns: the names to keep; by default all.
        filters: `{"molecules": 60, "distance": ["1 um", "2 um"]}`, or a list of conditions in SI such as
            `[("rate", ">", 0.5)]`.

    Returns:
        The rows, in SI. If some are missing this warns, and `attrs["complete"]` is False.

    >>> import jaxmc
    >>> out = jaxmc.run({"preset": "paper", "grid": {"molecules": [30, 60]}}, "bursts")
    >>> jaxmc.load(out, columns=["rate"], filters={"molecules": 60}).shape
    (1, 1)
    """
    from ..store.joining import JoinedResults
    from ..store.reading import read_result, stored_record
    from ..store.record import UNRESOLVED, computed_rows

    if isinstance(path, list | tuple):
        paths = [as_path("path", one) for one in path]
        frame = JoinedResults(paths).read(columns, filters)
    else:
        paths = [as_path("path", path)]
        frame = read_result(paths[0], columns, filters)
    if UNRESOLVED in frame.attrs:
        rows = sum(computed_rows(stored_record(one)) for one in paths)
        warn(empty_rows(frame.attrs[UNRESOLVED], rows, "reduce" in frame.attrs))
    return frame
