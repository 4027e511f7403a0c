"""Figures from results, drawn with Matplotlib's object interface: no display and no global state."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ..errors import InputError, show
from ..parameters.sections import one_of
from ..study.figure import PAPER, check_figure_name
from ..version import __version__

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Results: TypeAlias = "pd.DataFrame | str | PathLike[str]"
_MAKER = f"jaxmc {__version__}"
# Without a date, the same results give the same file.
_METADATA: dict[str, dict[str, Any]] = {
    ".png": {"Software": _MAKER},
    ".svg": {"Creator": _MAKER, "Date": None},
    ".pdf": {"Creator": _MAKER, "CreationDate": None},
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
    xlim: Sequence[float | str | None] | None = None,
    ylim: Sequence[float | str | None] | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    style: str | PathLike[str] | None = None,
    ax: "Axes | None" = None,
    file: str | PathLike[str] | None = None,
) -> "Figure":
    """Plot results. Other swept parameters become lines.

    Args:
        results: a DataFrame, or what `run` wrote; or a list of either, to join as `load` does.
        x, y: columns; `y` may be a list. With neither, the study's `[plot]` is drawn, or a fit's curves.
        z: the result to show as a heat map, when `x` and `y` are both parameters.
        where: the values to keep, in SI or with a unit: `{"distance": "2 um"}`.
        xscale, yscale: "linear" or "log". By default they follow the study.
        xlim, ylim: an axis's two ends, in SI or with a unit. None leaves one to the data.
        title: text above the plot.
        xlabel, ylabel: your own, with Matplotlib's mathematics between dollar signs.
        style: "paper", for one column of a journal; or the name or the file of a Matplotlib style.
        ax: your own axes to draw into.
        file: a .png, .svg or .pdf file to save it in.

    Returns:
        The Matplotlib figure. Its axes carry their units.

    >>> import jaxmc
    >>> frame = jaxmc.sweep(preset="paper", grid={"distance": ["1 um", "2 um"]})
    >>> jaxmc.plot(frame, "distance", "rate").axes[0].get_xlabel()
    'Distance (µm)'
    """
    import matplotlib as mpl
    from matplotlib.axes import Axes

    from .heatmap import draw_map
    from .labels import literal, with_mathematics
    from .lines import draw_lines
    from .selection import select, source_of
    from .styles import StyledFigure, settings_for

    target = None if file is None else check_figure_name(file)
    asked: dict[str, Any] = {
        "x": x,
        "y": y,
        "z": z,
        "where": where,
        "xscale": xscale,
        "yscale": yscale,
        "xlim": xlim,
        "ylim": ylim,
        "title": title,
        "xlabel": xlabel,
        "ylabel": ylabel,
        "style": style,
    }
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax = {show(ax)} must be one Matplotlib Axes")
    if not isinstance(style, str | PathLike | None):
        raise InputError(f"style = {show(style)} must be a name or a file")
    for scale in ("xscale", "yscale"):
        asked[scale] = asked[scale] and one_of(scale, asked[scale], ("linear", "log"))
    source, asked = source_of(results), {key: value for key, value in asked.items() if value is not None}
    of_the_study = source.study.get("plot", {})
    is_a_fit = "drawn" in source.study and "x" not in of_the_study and asked.keys().isdisjoint("xyz")
    settings = (of_the_study if asked.keys().isdisjoint("xy") else {}) | asked
    settings["is_compact"] = ax is not None or settings.get("style") == PAPER
    look = settings_for(settings.get("style"), is_a_fit)
    with mpl.rc_context(look):  # type: ignore[arg-type]
        labels = {
            name: with_mathematics(name, settings[name]) for name in ("xlabel", "ylabel") if name in settings
        }
        figure: Any = StyledFigure(look) if ax is None else ax.figure.figure
        if is_a_fit and "symbols" in source.study["fit"]:
            from .recordings import draw_recording

            panels = draw_recording(figure, ax, source, settings)
        elif is_a_fit:
            from .fits import draw_fit

            panels = [ax] if ax else list(figure.subplots(2, sharex=True, height_ratios=(3, 1)))
            draw_fit(panels, source, settings)
        else:
            view = select(source, settings)
            panels = [ax or figure.add_subplot()]
            (draw_lines if view.z is None else draw_map)(panels[0], view)
        for panel, name in ((panels[-1], "xlabel"), (panels[0], "ylabel")):
            panel.set(**{name: labels[name]} if name in labels else {})
        if "title" in settings:
            from .legend import height_above

            taken: float = 6 if panels[0].texts else 0
            if not taken and settings["is_compact"]:  # any other legend stands beside the axes
                taken = height_above(panels[0])
            panels[0].set_title(literal(settings["title"]), pad=mpl.rcParams["axes.titlepad"] + taken)
        if target is not None:
            _save(figure, target)
    return figure


def _save(figure: "Figure", target: Path) -> None:
    from ..store.files import whole_or_not_at_all

    suffix = target.suffix.lower()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with whole_or_not_at_all(target) as partial:
            figure.savefig(partial, format=suffix[1:], metadata=_METADATA[suffix])
    except (PermissionError, IsADirectoryError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"cannot write {show(str(target))}: {error.strerror}") from None


def check_replaceable(figure: Path) -> None:
    """For a name that jaxmc chose itself, which might be a file of the user's."""
    if figure.is_file() and (drawn := figure.read_bytes()).strip(b"\0") and b"jaxmc " not in drawn:
        raise InputError(f"{figure} exists and jaxmc did not draw it; name another with `jaxmc plot -o`")
