"""The figure of a recording: the trace, the fitted train, the slots, and the symbol in each."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..link.selecting import Record
from ..tasks.fit.curves import fitted_train
from ..tasks.fit.drawn import in_the_record
from .axes import apply_limits
from .fits import fitted_traces, values_of
from .labels import Quantity, literal, quantity
from .legend import palette
from .selection import Source

_MOST_PANELS, _PANEL_HEIGHT = 6, 0.2  # of the figure's width
_DIGIT_WIDTH = 0.075  # inches


def draw_recording(figure: Figure, given: Axes | None, source: Source, asked: Record) -> list[Axes]:
    """Of the first fit. A long one goes on from panel to panel, like lines of text."""
    study, drawn = source.study, in_the_record(source.study)
    if "xlim" in asked:
        raise InputError(
            "a recording's time goes on from panel to panel, so it takes no xlim; fit a window of it"
        )
    traces, fits = fitted_traces(source, asked)
    trace = traces[0]
    time, signal = trace.points["time"], trace.points["#signal"]
    train = fitted_train(study, drawn, values_of(trace, study), time, signal)
    count, known = len(train.symbols), len(study["fit"]["symbols"])
    width = figure.get_figwidth() * (given.get_position().width if given else 0.85)
    room = max(int(width / _DIGIT_WIDTH), 8)
    shown = count if given else min(count, room * _MOST_PANELS)
    panels = [given] if given else list(figure.subplots(-(-shown // room), sharey=True, squeeze=False).flat)
    if len(panels) > 2:
        figure.set_figheight(figure.get_figwidth() * _PANEL_HEIGHT * (len(panels) + 0.5))
    each, unit = -(-shown // len(panels)), quantity("time", time, study)
    edges = (train.onset + np.arange(count + 1) * train.slot) / unit.factor
    own, decided = list(palette(2))[:2]
    for number, panel in enumerate(panels):
        first, end = number * each, min((number + 1) * each, shown)
        margin = max(each / 40, 1) * train.slot / unit.factor
        ends = edges[first] - margin, edges[first] + each * train.slot / unit.factor + margin
        ends = (time.min() / unit.factor, time.max() / unit.factor) if len(panels) == 1 else ends
        near = slice(*np.searchsorted(time / unit.factor, ends))
        dots: dict[str, Any] = {"marker": "o", "markersize": 1.8, "markeredgewidth": 0, "linestyle": ""}
        panel.plot(time[near] / unit.factor, signal[near], color="0.55", label="Data", **dots)
        steps = np.clip(np.linspace(ends[0], ends[1], 2000) * unit.factor, time.min(), time.max())
        panel.plot(steps / unit.factor, train.curve(steps), color=own, linewidth=0.9, label="Fitted train")
        panel.set(xlim=ends, xscale=asked.get("xscale", "linear"), yscale=asked.get("yscale", "linear"))
        panel.grid(False)
        if panel.get_yscale() == "linear":  # a power of ten above the axis would cover the symbols
            panel.yaxis.set_major_formatter("{x:g}")
        if each > room:  # the slots would merge
            continue
        place = panel.get_xaxis_transform()
        panel.vlines(edges[first : end + 1], 0, 1, transform=place, color="0.85", linewidth=0.4, zorder=0)
        for slot in range(first, end):
            look = {"color": decided, "weight": "bold"} if slot >= known else {}
            middle, text = (edges[slot] + edges[slot + 1]) / 2, f"{train.symbols[slot]:.2g}"
            panel.text(middle, 1.01, text, transform=place, ha="center", va="bottom", size=6, **look)
    keys = [("Known symbols", "$01$", mpl.rcParams["text.color"]), ("Decoded", "$\\mathbf{01}$", decided)]
    for label, marker, colour in keys[: (1 + (count > known)) * (each <= room)]:
        panels[0].plot([], [], linestyle="", marker=marker, markersize=9, mew=0, color=colour, label=label)
    notes = [f"the first {shown:,} of {count:,} symbols"] * (shown < count)
    notes += [f"1 of {fits:,} fits; choose another with where"] * (fits > 1)
    where = {"loc": "best"} if given else {"loc": "outside lower center", "ncols": 2 + 2 * (room > 50)}
    (given or figure).legend(*panels[0].get_legend_handles_labels(), title="; ".join(notes) or None, **where)
    apply_limits(panels[0], "y", asked, "", Quantity("", "", 1), study)
    panels[0].set_ylabel(literal(drawn.signal))
    panels[-1].set_xlabel(f"Time ({unit.unit})")
    return panels
