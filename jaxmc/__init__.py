"""Fast, differentiable parameter sweeps for molecular communication links."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .model.channels.user.channel import Channel
    from .errors import InputError, InputWarning
    from .api.links import arrival_probabilities, capacity, evaluate, hitting_time_pdf, optimize, slot_details
    from .model.link import Link, PerSlot
    from .plots import plot
    from .api.studies import load, run, sweep

__version__ = "0.1.0"

__all__ = [
    "Channel",
    "InputError",
    "InputWarning",
    "Link",
    "PerSlot",
    "arrival_probabilities",
    "capacity",
    "evaluate",
    "hitting_time_pdf",
    "load",
    "optimize",
    "plot",
    "run",
    "slot_details",
    "sweep",
]

# Searched in order, lightest first: a name is imported on first use, so the command starts without JAX.
_MODULES = ("errors", "channel", "studies", "plots", "model.link", "functions")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for source in _MODULES:
            module = import_module(f".{source}", __name__)
            if name in module.__all__:
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'jaxmc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
