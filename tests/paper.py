"""jaxmc's entry points on the paper's link, with the sizes that the reference tables were made for."""

from functools import partial

import jaxmc
from jaxmc.link.parameters import PARAMETERS, PRESETS

SIZES = {"receiver_radius": 5e-6, "duct_radius": 1e-5, "receiver_length": 1e-5, "receivers": 3}
SIZES["ring_radius"] = float("inf")
PRESET = "paper with sizes"
PRESETS[PRESET] = PRESETS["paper"] | SIZES

sweep, run, Link = (partial(function, preset=PRESET) for function in (jaxmc.sweep, jaxmc.run, jaxmc.Link))


def as_cases(table):
    """A reference table has a column for whatever any of its rows uses, as an earlier result does."""
    table = table.copy()
    table.attrs = {"task": "evaluate", "fixed": {}, "parameters": list(PARAMETERS)}
    return table
