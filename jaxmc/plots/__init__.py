"""Figures from results, drawn with Matplotlib's object interface: no display and no global state."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ..errors import InputError, show
from ..parameters.sections import one_of
from ..study.figure import check_figure_name
from ..version import __version__

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Results: TypeAlias = "pd.DataFrame | str | PathLike[str]"
_MAKER = f"jaxmc {__version__}"
# Without a date, the same results give the same file.
_METADATA: dict[str, dict[str, Any]] = {
    ".png": {"Software": _MAKER},
    ".svg": {"Creator": _MAKER, "Date": None},
    ".pdf": {"Creator": _MAKER, "CreationDate": None},
}
_STYLE: Any = {
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.title_fontsize": 9,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": True,
    "grid.color": "0.9",
    "axes.axisbelow": True,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxmc",
    "text.usetex": False,  # or a user's label would be run as TeX
    "text.parse_math": True,
}


def plot(
    results: "Results | Sequence[Results]",
    x: str | None = None,
    y: str | list[str] | None = None,
    *,
    z: str | None = None,
    where: Mapping[str, Any] | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    title: str | None = None,
    file: str | PathLike[str] | None = None,
) -> "Figure":
    """Plot results. Other swept parameters become lines.

    Args:
        results: a DataFrame, or what `run` wrote; or a list of either, to join as `load` does.
        x, y: columns; `y` may be a list. With neither, the study's `[plot]` is drawn, or a fit's curves.
        z: the result to show as a heat map, when `x` and `y` are both parameters.
        where: the values to keep, in SI or with a unit: `{"distance": "2 um"}`.
        xscale, yscale: "linear" or "log". By default they follow the study.
        title: text above the plot.
        file: a .png, .svg or .pdf file to save it in.

    Returns:
        The Matplotlib figure. Its axes carry their units.

    >>> import jaxmc
    >>> frame = jaxmc.sweep(grid={"distance": ["1 um", "2 um"]})
    >>> jaxmc.plot(frame, "distance", "rate").axes[0].get_xlabel()
    'Distance (µm)'
    """
    import matplotlib as mpl
    from matplotlib.figure import Figure

    from .heatmap import draw_map
    from .labels import literal
    from .lines import draw_lines
    from .selection import select, source_of

    target = None if file is None else check_figure_name(file)
    asked: dict[str, Any] = {
        "x": x,
        "y": y,
        "z": z,
        "where": where,
        "xscale": xscale,
        "yscale": yscale,
        "title": title,
    }
    for scale in ("xscale", "yscale"):
        asked[scale] = asked[scale] and one_of(scale, asked[scale], ("linear", "log"))
    source, asked = source_of(results), {key: value for key, value in asked.items() if value is not None}
    of_the_study = source.study.get("plot", {})
    with mpl.rc_context(_STYLE):
        if "drawn" in source.study and "x" not in of_the_study and asked.keys().isdisjoint("xyz"):
            from .fits import draw_fit

            figure, settings = Figure(figsize=(6.8, 5.0), layout="constrained"), of_the_study | asked
            draw_fit(figure, source, settings)
        else:
            view = select(source, asked)
            figure, settings = Figure(figsize=(6.8, 4.0), layout="constrained"), view.settings
            (draw_lines if view.z is None else draw_map)(figure.add_subplot(), view)
        figure.axes[0].set_title(literal(settings.get("title", "")), loc="left", fontsize=10)
        if target is not None:
            _save(figure, target)
    return figure


def _save(figure: "Figure", target: Path) -> None:
    from ..store.files import whole_or_not_at_all

    suffix = target.suffix.lower()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with whole_or_not_at_all(target) as partial:
            figure.savefig(partial, format=suffix[1:], dpi=200, metadata=_METADATA[suffix])
    except (PermissionError, IsADirectoryError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"cannot write {show(str(target))}: {error.strerror}") from None


def check_replaceable(figure: Path) -> None:
    """For a name that jaxmc chose itself, which might be a file of the user's."""
    if figure.is_file() and (drawn := figure.read_bytes()).strip(b"\0") and b"jaxmc " not in drawn:
        raise InputError(f"{figure} exists and jaxmc did not draw it; name another with `jaxmc plot -o`")
