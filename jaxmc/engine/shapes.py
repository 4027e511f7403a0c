"""The few shapes of work that a study's structures are padded to, since each shape must be compiled."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

from ..link.table import structural
from ..model.structure import Structure
from ..parameters.values import PerSlot
from ..study.study import Study

_COMPILE_SECONDS = 3.0
_LEAST_GAIN = 1.2  # of a new shape over the padded one, so that even a huge study has few


class Shape(NamedTuple):
    """What a kernel is compiled for: a structure, and the parts of it that each row gives as values."""

    structure: Structure
    padded: tuple[str, ...] = ()


def _shape_of(members: Sequence[Structure]) -> Shape:
    paddings = [member.padding() for member in members]
    differing = tuple(name for name in paddings[0] if len({padding[name] for padding in paddings}) > 1)
    return Shape(reduce(Structure.holding, members, members[0]), differing)


def shapes_of(study: Study, row_seconds: Callable[[Structure], float]) -> dict[Structure, Shape]:
    """From the slowest down, a new shape starts once padding the rest would outlast compiling it."""
    rows = study.rows
    values = [*rows.fixed.values(), *(value for found in rows.options.values() for value in found)]
    # A user's channel may have taken one of the names that padding uses.
    pads = study.task.takes_padding and not any(isinstance(value, PerSlot) for value in values)
    pads &= "average" in structural(study.known)
    if not pads:
        return {structure: Shape(structure) for structure in study.structures}
    shapes: dict[Structure, Shape] = {}
    families, each = defaultdict(list), rows.count / len(study.structures)
    for structure in sorted(dict.fromkeys(study.structures), key=row_seconds, reverse=True):
        families[structure.family].append(structure)
    for family in families.values():
        groups, padded = [[family[0]]], family[0]
        for place, structure in enumerate(family[1:], 1):
            grown = padded.holding(structure)
            waste = (row_seconds(grown) - row_seconds(structure)) * (len(family) - place)
            waste += (row_seconds(grown) - row_seconds(padded)) * len(groups[-1])
            if waste * each > _COMPILE_SECONDS and row_seconds(grown) > _LEAST_GAIN * row_seconds(structure):
                groups.append([])
                grown = structure
            groups[-1].append(structure)
            padded = grown
        for members in groups:
            shapes |= dict.fromkeys(members, _shape_of(members))
    return shapes
