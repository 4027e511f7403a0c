"""What the first figure of a process would wait for, in steps that can be taken while a study computes."""

from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from io import BytesIO


@cache
def _load_fonts_and_writers() -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1, 1))
    figure.text(0, 0, r"x $\mathdefault{10^{2}}$", usetex=False, parse_math=True)
    figure.savefig(BytesIO(), format="png", dpi=50)


_MODULES = ("matplotlib.figure", f"{__package__}.lines")
WARM_UPS: list[Callable[[], object]] = [
    *(partial(import_module, name) for name in _MODULES),
    _load_fonts_and_writers,
]
