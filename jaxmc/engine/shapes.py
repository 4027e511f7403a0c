"""The few shapes of work that a study's structures are padded to, since each shape must be compiled."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..model.core.structure import STRUCTURE, Structure
from ..model.pipeline.schemes import remembers
from ..model.statistics import COUNT_MODELS
from ..parameters.values import Several
from ..scheduling import may_try_again, schedule_of
from ..scheduling.padding import AS_A_CHAIN, Padding, holding, padding_of
from ..study.study import Study

_LEAST_GAIN = 1.2  # of a new shape over the padded one, so that even a huge study has few


class Shape(NamedTuple):
    """What a kernel is compiled for."""

    structure: Structure
    padded: tuple[str, ...] = ()  # the fields of `Padding` that each row gives
    attempt: int = 0  # one of the scheduling's `attempts`
    detectors: tuple[str, ...] = ()  # of its rows, if they differ


def _family_of(structure: Structure, delayed: bool, is_designed: bool) -> Structure:
    """Only structures of one family can be padded to one. Detectors join only where they can share a law."""
    if not structure.is_plain or remembers(structure):
        return structure
    detector = "" if schedule_of(structure).after_the_law(structure) else structure.detector
    # With a delay, later symbols interfere, so spare slots would too.
    slots, average = structure.slots * delayed, "steady" * structure.is_steady
    if is_designed and COUNT_MODELS[structure.statistics].is_exact:  # its search goes by its thresholds
        return structure._replace(slots=slots, samples=1)
    family = structure._replace(slots=slots, average=average, detector=detector, samples=1)
    return family._replace(topology="", relays=0) if structure.topology in AS_A_CHAIN else family


def _shape_of(members: Sequence[Structure]) -> Shape:
    columns = zip(Padding._fields, zip(*map(padding_of, members), strict=True), strict=True)
    if not members[0].is_plain:
        return Shape(members[0])
    padded = tuple(name for name, values in columns if len(set(values)) > 1)
    detectors = sorted({member.detector for member in members}) * ("detector" in padded)
    return Shape(holding(members), padded, detectors=tuple(detectors))


def shapes_of(study: Study, row_seconds: Callable[[Structure], float]) -> dict[Structure, Shape]:
    """From the slowest down, a new shape starts once padding the rest would outlast compiling it."""
    rows, simple = study.rows, {structure: study.task.simplified(structure) for structure in study.structures}
    values = [*rows.fixed.values(), *(value for found in rows.options.values() for value in found)]
    formulas = rows.assumed.formulas if rows.assumed else ()
    reads_a_size = any(name in STRUCTURE for entry in formulas for name in entry.formula.names)
    if not study.task.takes_padding or reads_a_size or any(isinstance(value, Several) for value in values):
        return {structure: Shape(simplified) for structure, simplified in simple.items()}

    def seconds_in(padded: Structure, own: Structure) -> float:
        """A solver that takes one link at a time skips the hops that the link does not have."""
        skips = may_try_again(own)
        return row_seconds(padded._replace(topology=own.topology, relays=own.relays) if skips else padded)

    shapes: dict[Structure, Shape] = {}
    named = *rows.given, *(rows.assumed.record() if rows.assumed else ())
    delayed = "receiver_delay" in (*named, *study.task.chooses, *study.task.nudges)
    families, each = defaultdict(list), rows.count / len(study.structures)
    for structure in sorted(dict.fromkeys(simple.values()), key=row_seconds, reverse=True):
        families[_family_of(structure, delayed, bool(study.task.chooses))].append(structure)
    for family in families.values():
        groups, padded = [[family[0]]], family[0]
        for place, structure in enumerate(family[1:], 1):
            grown = holding([padded, structure])
            waste = (seconds_in(grown, structure) - row_seconds(structure)) * (len(family) - place)
            waste += (seconds_in(grown, padded) - row_seconds(padded)) * len(groups[-1])
            compiling = 2 * schedule_of(structure).compile_seconds(structure)
            if waste * each > compiling and seconds_in(grown, structure) > _LEAST_GAIN * row_seconds(
                structure
            ):
                groups.append([])
                grown = structure
            groups[-1].append(structure)
            padded = grown
        for members in groups:
            shapes |= dict.fromkeys(members, _shape_of(members))
    return {structure: shapes[simplified] for structure, simplified in simple.items()}
