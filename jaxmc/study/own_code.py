"""The functions of the user's that a study holds."""

from collections.abc import Sequence

import jax

from ..identity import Identity
from ..link.link import to_batch
from ..link.table import parameters_with
from ..model.core.structure import STRUCTURE, Structure
from .rows import Rows
from .task import Task


def identities(
    task: Task, rows: Rows, structures: Sequence[Structure], precision: str
) -> dict[str, Identity]:
    """By what a message should call each."""
    found = {}
    with jax.enable_x64(precision == "float64"), jax.disable_jit(False):
        for channel in dict.fromkeys(structure.channel_model for structure in structures):
            if identity := channel.identity():
                found[f"the channel {channel.name}"] = identity
        # Only the kinds of a link's values matter to a trace, and not the values.
        given = (
            {name: value for name, value in rows.implied.items() if value is not None}
            | dict.fromkeys(rows.parameters, 1.0)
            | {n: each[0] for n, each in rows.options.items()}
            | rows.fixed
        )
        for number, structure in enumerate(dict.fromkeys(structures) if task.why_not_storable() else ()):
            known = parameters_with([structure.channel])
            fields = {n: value for n, value in given.items() if n in known and n not in STRUCTURE}
            name = "your objective or optimiser" + f" (kind of link {number + 1})" * (number > 0)
            found[name] = task.identity(to_batch(structure, fields, (1,)))
    return found
