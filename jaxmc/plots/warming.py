"""What the first figure of a process would wait for, in steps that can be taken while a study computes."""

from functools import cache
from importlib import import_module
from io import BytesIO


def _import_drawing() -> None:
    import_module(".lines", __package__)


@cache
def _load_fonts_and_writers() -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1, 1))
    figure.text(0, 0, r"x $\mathdefault{10^{2}}$", usetex=False, parse_math=True)
    figure.savefig(BytesIO(), format="png", dpi=50)


WARM_UPS = (_import_drawing, _load_fonts_and_writers)
