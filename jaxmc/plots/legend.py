"""How lines are told apart, and the legend that says so."""

from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.offsetbox import DrawingArea

from .axes import too_many
from .labels import quantity
from .selection import Factor, View

# Okabe and Ito's palette, which survives colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
_MARKERS = ("o", "x", "s", "+", "^", "D")
_MOST_ENTRIES = 14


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
    return COLOURS if count <= len(COLOURS) else mpl.colormaps["viridis"](np.linspace(0, 0.92, count))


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
        sections.append(Section(title, entries, [{key: option} for option in options[: len(entries)]]))
    return sections


def add_legend(axes: Axes, sections: list[Section], dots: bool, most: int = _MOST_ENTRIES) -> None:
    """Beside the axes, where it hides no data; one block with a heading for each section."""
    handles: list[Line2D] = []
    texts, headings = [], []
    plain: dict[str, Any] = {"color": "0.25"}
    plain |= {"linestyle": "", "marker": "o"} if dots else {"fillstyle": "none"}
    for title, entries, looks in sections:
        if title or handles:
            headings.append(len(handles))
            handles.append(Line2D([], []))
            texts.append(title)
        for member in np.unique(np.linspace(0, len(entries) - 1, most).round().astype(int)):
            handles.append(Line2D([], [], **plain | looks[member]))
            texts.append(entries[member])
    # Matplotlib may drop a label that starts with an underscore, so the texts go in afterwards.
    legend = axes.legend(
        handles,
        [" "] * len(handles),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        labelspacing=0.35 if len(handles) < 20 else 0.05,
    )
    for artist, text in zip(legend.get_texts(), texts, strict=True):
        artist.set_text(text)
    for number in headings:  # a heading has no key, so it starts at the margin
        legend.findobj(DrawingArea)[number].set_visible(False)
