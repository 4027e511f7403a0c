"""A pickle names the module of each class in it. These stand in for the modules that earlier releases had."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType

_MOVED = {
    "jaxmc.channel": "jaxmc.model.channels",
    "jaxmc.functions": "jaxmc.api.links",
    "jaxmc.model.capacity": "jaxmc.model.metrics.capacity",
    "jaxmc.model.topology": "jaxmc.model.metrics.results",
    "jaxmc.model.link": "jaxmc.link.link",
    "jaxmc.studies": "jaxmc.api.studies",
    "jaxmc.values": "jaxmc.parameters.values",
}


def _forward(module: str, name: str) -> object:
    if name.startswith("__"):  # tools that scan `sys.modules` must not start JAX
        raise AttributeError(name)
    return getattr(import_module(module), name)


def install() -> None:
    for old, new in _MOVED.items():
        vars(sys.modules.setdefault(old, ModuleType(old)))["__getattr__"] = partial(_forward, new)
