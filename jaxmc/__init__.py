"""Fast, differentiable parameter sweeps for molecular communication links."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import source as _source  # noqa: F401 (it notes the files as they are now)
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .api.labelled import to_xarray
    from .api.links import arrival_probabilities, capacity, evaluate, hitting_time_pdf, optimize, slot_details
    from .api.signals import detect, transmit
    from .api.studies import load, run, sweep
    from .errors import InputError, InputWarning
    from .link.channel import Channel
    from .link.link import Link
    from .parameters.values import PerSlot
    from .plots import plot


__all__ = [
    "Channel",
    "InputError",
    "InputWarning",
    "Link",
    "PerSlot",
    "arrival_probabilities",
    "capacity",
    "detect",
    "evaluate",
    "hitting_time_pdf",
    "load",
    "optimize",
    "plot",
    "run",
    "slot_details",
    "sweep",
    "to_xarray",
    "transmit",
]

# Searched in order, lightest first: a name is imported on first use, so the command starts without JAX.
_MODULES = (
    "errors",
    "parameters.values",
    "link.channel",
    "api.studies",
    "api.labelled",
    "plots",
    "link.link",
    "api.links",
    "api.signals",
)


def __getattr__(name: str) -> object:
    for place in _MODULES if name in __all__ else ():
        if hasattr(module := import_module(f".{place}", __name__), name):
            globals()[name] = getattr(module, name)
            return globals()[name]
    raise AttributeError(f"module 'jaxmc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
