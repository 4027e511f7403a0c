"""How lines are told apart, and the legend that says so."""

from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.offsetbox import DrawingArea

from ..study.figure import PAPER
from .axes import too_many
from .labels import quantity
from .selection import Factor, View
from .styles import StyledFigure

_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
_MARKERS = ("o", "x", "s", "+", "^", "D")
_SHAPES, _FILLS = "os^Dvp<>hP*", ("none", "full", "left", "right", "top", "bottom")  # for grey print
_MOST_ENTRIES, _MOST_INSIDE = 14, 5


class Section(NamedTuple):
    """One way in which lines differ: a text and a look for each of its members."""

    title: str
    entries: list[str]
    looks: list[dict[str, Any]]


def _describe(view: View, factor: Factor) -> tuple[str, list[str]]:
    firsts = np.unique(factor.codes, return_index=True)[1]
    columns = {name: view.frame[name].to_numpy()[firsts] for name in factor.names[:3]}
    units = [quantity(name, values, view.study) for name, values in columns.items()]
    texts = [list(map(unit.text, values)) for unit, values in zip(units, columns.values(), strict=True)]
    return ",\n".join(unit.title for unit in units), [", ".join(row) for row in zip(*texts, strict=True)]


def palette(count: int) -> Any:
    colours = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [mpl.rcParams["text.color"]] * count)
    return colours if count <= len(colours) else mpl.colormaps["viridis"](np.linspace(0, 0.92, count))


def _in_grey(look: dict[str, Any], member: int, dashes_are_taken: bool) -> dict[str, Any]:
    """A look that needs no colour."""
    if "color" not in look:
        return {"fillstyle": _FILLS[member]} if "marker" in look else look
    dash = {} if dashes_are_taken else {"linestyle": _DASHES[member % len(_DASHES)]}
    return look | {"marker": _SHAPES[member % len(_SHAPES)]} | dash


def sections_for(view: View, y_titles: list[str], dots: bool) -> list[Section]:
    """One for each factor, and one for several ys. The largest gets colour, then dashes, then markers."""
    described = [_describe(view, factor) for factor in view.factors] + [("", y_titles)] * (len(y_titles) > 1)
    ranked = sorted(range(len(described)), key=lambda number: -len(described[number][1]))
    styles: list[tuple[str, Any]] = [("linestyle", _DASHES)] * (not dots) + [("marker", _MARKERS)]
    if len(ranked) > 1 + len(styles) or any(len(described[n][1]) > len(_MARKERS) for n in ranked[1:]):
        raise too_many("these lines could not be told apart", view.factors)
    sections = []
    for number, (title, entries) in enumerate(described):
        key, options = [("color", palette(len(entries))), *styles][ranked.index(number)]
        looks = [{key: option} for option in options[: len(entries)]]
        if view.settings.get("style") == PAPER:
            looks = [_in_grey(look, member, len(ranked) > 1 or dots) for member, look in enumerate(looks)]
        sections.append(Section(title, entries, looks))
    return sections


def _placed(axes: Axes, sections: list[Section], handles: int, is_compact: bool) -> dict[str, Any]:
    """Outside the axes it hides no data. A narrow figure has no room beside them."""
    if not is_compact:
        return {
            "loc": "upper left",
            "bbox_to_anchor": (1.01, 1),
            "labelspacing": 0.35 if handles < 20 else 0.05,
        }
    if handles <= _MOST_INSIDE or not isinstance(axes.figure, StyledFigure):
        return {"loc": "best", "labelspacing": 0.2}
    rows = -(-handles // 2) if len(sections) == 1 else 1 + max(len(one.entries) for one in sections[:2])
    axes.figure.set_figheight(axes.figure.get_figheight() + rows * mpl.rcParams["font.size"] / 60)
    return {
        "loc": "lower left",
        "bbox_to_anchor": (-0.1, 1),
        "ncols": 2,
        "labelspacing": 0.2,
        "columnspacing": 1,
    }


def height_above(axes: Axes) -> float:
    """In points: the room that a legend takes between the axes and their title."""
    if (legend := axes.get_legend()) is None or (box := legend.get_window_extent()).y0 < axes.bbox.y1:
        return 0
    return (box.y1 - axes.bbox.y1) * 72 / axes.figure.dpi


def add_legend(
    axes: Axes, sections: list[Section], dots: bool, is_compact: bool, most: int = _MOST_ENTRIES
) -> None:
    """One block with a heading for each section."""
    handles: list[Line2D] = []
    texts, headings = [], []
    plain: dict[str, Any] = {"color": mpl.rcParams["text.color"]}
    plain |= {"linestyle": "", "marker": "o"} if dots else {"fillstyle": "none"}
    starts = []
    for title, entries, looks in sections:
        starts.append(len(handles))
        if title or handles:
            headings.append(len(handles))
            handles.append(Line2D([], []))
            texts.append(title)
        for member in np.unique(np.linspace(0, len(entries) - 1, most).round().astype(int)):
            marked: dict[str, Any] = {"marker": "o"} if "fillstyle" in looks[member] else {}
            handles.append(Line2D([], [], **plain | marked | looks[member]))
            texts.append(entries[member])
    place = _placed(axes, sections, len(handles), is_compact)
    if "ncols" in place and starts[1:]:  # blank rows fill the shorter column, so that no section is split
        split = min(starts[1:], key=lambda start: abs(2 * start - len(handles)))
        at, blanks = (
            (split, len(handles) - 2 * split)
            if 2 * split < len(handles)
            else (len(handles), 2 * split - len(handles))
        )
        handles[at:at], texts[at:at] = [Line2D([], [], linestyle="")] * blanks, [""] * blanks
        headings = [number + blanks * (number >= at) for number in headings]
    # Matplotlib may drop a label that starts with an underscore, so the texts go in afterwards.
    legend = axes.legend(handles, [" "] * len(handles), **place)
    for artist, text in zip(legend.get_texts(), texts, strict=True):
        artist.set_text(text)
    for number in headings:  # a heading has no key, so it starts at the margin
        legend.findobj(DrawingArea)[number].set_visible(False)
