"""Matplotlib's settings for a figure: jaxmc's own, under the user's `rcParams`, under any style."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ..errors import InputError, show, unknown
from ..study.figure import PAPER

# Okabe and Ito's palette, which survives colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# A named style leaves these alone. Journals refuse Type 3 fonts.
_OF_THE_FILE = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "jaxmc"}
_DEFAULTS: dict[str, Any] = {
    "figure.figsize": (6.8, 4.0),
    "savefig.dpi": 200,
    "axes.prop_cycle": cycler(color=_COLOURS),
    "axes.grid": True,
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": True,
    "grid.color": "0.9",
    "axes.axisbelow": True,
    **_OF_THE_FILE,
}
_FOR_A_PAPER: dict[str, Any] = {
    "figure.figsize": (3.5, 2.6),
    "savefig.dpi": 600,
    "savefig.bbox": "standard",  # so that it is as wide as it says
    "font.size": 8,
    **dict.fromkeys(["axes.labelsize", "axes.titlesize", "xtick.labelsize", "ytick.labelsize"], 8),
    **dict.fromkeys(["legend.fontsize", "legend.title_fontsize"], 8),
    **dict.fromkeys(["axes.linewidth", "grid.linewidth", "xtick.major.width", "ytick.major.width"], 0.6),
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    "legend.handlelength": 3,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
}
_ALWAYS = {"text.usetex": False, "text.parse_math": True}  # or a user's label would be run as TeX


def _of_the_style(style: str | Path) -> dict[str, Any]:
    """Never by Matplotlib's own lookup, which would fetch an address or import a package."""
    library = {"default": mpl.rcParamsDefault, **mpl.style.library}
    if style == PAPER:
        return _FOR_A_PAPER
    if isinstance(style, str) and style in library:
        found = {key: value for key, value in library[style].items() if key not in _OF_THE_FILE}
    elif "://" not in str(style) and "\0" not in str(style) and Path(style).expanduser().is_file():
        try:
            found = mpl.rc_params_from_file(Path(style).expanduser(), True, use_default_template=False)
        except (ValueError, KeyError, OSError) as error:
            raise InputError(f"{show(str(style))} is not a Matplotlib style: {str(error)[:200]}") from None
    else:
        raise unknown("style, or file of one,", str(style), [PAPER, *(n for n in library if n[0] != "_")])
    return {key: found[key] for key in found if not key.startswith(("backend", "interactive", "webagg"))}


def settings_for(style: str | Path | None, is_tall: bool) -> dict[str, Any]:
    own: dict[Any, Any] = _DEFAULTS | ({"figure.figsize": (6.8, 5.0)} if is_tall else {})
    own["legend.fontsize"] = 0.9 * mpl.rcParams["font.size"]
    own["legend.title_fontsize"] = own["legend.fontsize"]
    unchanged = {key: value for key, value in own.items() if mpl.rcParams[key] == mpl.rcParamsDefault[key]}
    return unchanged | ({} if style is None else _of_the_style(style)) | _ALWAYS


class StyledFigure(Figure):
    """It keeps its settings, since some of them apply only as it is saved."""

    def __init__(self, settings: dict[str, Any]) -> None:
        super().__init__(layout="constrained")
        self._settings = settings

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(self._settings):  # type: ignore[arg-type]
            super().savefig(*arguments, **options)
