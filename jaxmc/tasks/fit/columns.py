"""Which of a trace's columns is the time, the signal, a group's label or a parameter."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from ...errors import InputError, place, show, unknown, warn
from ...link.table import parse_value
from ...parameters import Parameter
from ...parameters.names import find
from ...parameters.parameter import FINITE
from ...parameters.sections import listed
from ...parameters.units import fits
from ...study.classify import UNNAMED, Column, Reading, named_columns, reader_maker
from ...tables.clocks import is_a_clock
from ...tables.headers import check_label, is_named_as_label, renaming, slip_for, without_unit
from ...tables.table import Piece, Table, is_blank, looks_numeric
from .settings import START, Settings

# A trace may start before its release. Here the word is sure to be a header's, as a user's own name is.
TIME = Parameter("time", "Time", None, FINITE, "s", own=True)
SIGNAL = Parameter("signal", "Signal", None, FINITE)
NO_TIME = (
    "there is no time column; head one `time`, with any unit as in `time (ms)`, or name yours with its unit, "
    'as in time = "t (ms)". If the samples are evenly spaced, give sample_interval = "1 s"'
)
NO_HEADER = (
    'it has no header; give one, as in data = { file = "...", columns = { 1 = "time (ms)", 2 = "signal" } }. '
    'If it holds only the signal, give sample_interval = "1 s"'
)


class Roles(NamedTuple):
    time: Column | None  # with a `sample_interval`, there is none
    signal: Column
    parameters: list[Column]
    own: list[Column]  # a start, gain or baseline for each row
    labels: dict[str, int]  # by position
    by: list[str]  # of either kind


def _position(wanted: object, header: Sequence[str], reading: Reading) -> int:
    """Of the column with this header, in any letter case and with or without its unit."""
    if not isinstance(wanted, str):
        raise InputError(f"expected a column's name, got {show(wanted)}")
    renamed = [reading.renamed[found[0]] if (found := renaming(h, reading.renamed)) else h for h in header]
    for spelled in (
        str.strip,
        lambda text: text.strip().casefold(),
        lambda text: without_unit(text).casefold(),
        lambda text: (
            without_unit(text).partition(",")[0].strip().casefold()
        ),  # a logger adds its zone or unit
    ):
        for names in (header, renamed):
            found_at = [position for position, name in enumerate(names) if spelled(name) == spelled(wanted)]
            if len(found_at) > 1:
                raise InputError(
                    f"{show(wanted)} could be any of {', '.join(show(header[p]) for p in found_at)}"
                )
            if found_at:
                return found_at[0]
    raise unknown("column", wanted, header)


def _some_cells(first: Piece, position: int) -> list[object]:
    return [cell for cell in first.columns[position][:200] if not is_blank(cell) and cell == cell]


def is_a_clock_column(first: Piece, position: int) -> bool:
    return any(map(is_a_clock, _some_cells(first, position)[:1]))


def _named_time(source: Table, reading: Reading, named: Sequence[Column], wanted: object) -> Column:
    position = _position(wanted, source.header, reading)
    header, units = source.header[position], [*source.units[position : position + 1]]
    units += next((column.units for column in named if column.position == position), [])
    for text in (header.strip(), str(wanted).strip()):
        in_brackets, last_word = (
            text[len(without_unit(text)) :].strip(" ()[]"),
            re.split(r"[\s_/,]+", text)[1:][-1:],
        )
        units += [in_brackets] if in_brackets else [word for word in last_word if fits(word, TIME)]
    return Column(position, header, TIME, units)


def _time(
    source: Table, first: Piece, named: Sequence[Column], signal: int | None, is_wanted: bool
) -> Column | None:
    """The column that is called so, or else the one that holds a clock's readings."""
    times = [column for column in named if column.parameter.name == TIME.name and column.position != signal]
    clocks = (position for position in range(len(source.header)) if is_a_clock_column(first, position))
    times = times or [Column(position, source.header[position], TIME, []) for position in clocks]
    if not is_wanted:
        return None  # a clock that is too coarse may stand beside the signal
    if len(times) > 1:
        some = " or ".join(show(column.header) for column in times)
        raise InputError(f'two columns are the time; choose {some} with time = "..."')
    if not times:
        raise InputError(f"{NO_TIME}; the columns are {', '.join(map(show, source.header[:12]))}")
    return times[0]


def _likeliest_signal(source: Table, first: Piece, spare: Sequence[int], named: Sequence[int]) -> int:
    """Among the `spare` columns; one that is `named` as a parameter only if there is no other."""
    spare = [p for p in spare if not UNNAMED.fullmatch(source.header[p])]
    called = [p for p in spare if without_unit(source.header[p]).casefold() == SIGNAL.name]
    unlabelled = [p for p in spare if not is_named_as_label(source.header[p]) and source.header[p] != "#"]
    numeric = [p for p in unlabelled if any(map(looks_numeric, _some_cells(first, p)))] or unlabelled
    found = called or [p for p in numeric if p not in named] or numeric
    if len(found) != 1:
        some = (
            f"It could be {' or '.join(show(source.header[p]) for p in found)}"
            if found
            else "No column is left for it"
        )
        raise InputError(f'which column is the signal? {some}; name it with signal = "..."')
    return found[0]


def _sets_the_structure(column: Column, first: Piece) -> bool:
    """A lab's `channel` 1 or 2 is only a label."""
    if column.parameter.name in ("channel", "topology", "relays"):
        with suppress(InputError, IndexError):
            parse_value(column.parameter, _some_cells(first, column.position)[0])
            return True
    return False


def _usable(
    source: Table, column: Column, signal: str, reading: Reading, settings: Settings
) -> Column | None:
    """A start, gain or baseline, if it can hold for its rows."""
    if column.parameter.name != START.name:  # in the signal's unit, which is only a label
        unit = signal.strip()[len(without_unit(signal)) :].strip(" ()[]")
        column = column._replace(units=[own for own in column.units if own != unit])
    reason = settings.why_settled(column.parameter.name)
    try:
        reader = reader_maker(source, [column], reading.decimal)(column)
        for piece in () if reason else source.batches():
            reader.read(piece.rows, piece.columns[column.position])
    except InputError as error:
        reason = f"of {error}"
    if reason:
        warn(f"the data's column {show(column.header)} has no effect on the fitted curve, because {reason}")
    return None if reason else column


def _check_unused(source: Table, first: Piece, reading: Reading, positions: Sequence[int]) -> None:
    dropped = []
    for position in positions:
        header, cells = source.header[position], _some_cells(first, position)
        if reading.is_among(header, reading.labels) or renaming(header, reading.renamed):
            continue
        numeric = all(map(looks_numeric, cells))
        is_slip = slip_for(header, reading.known, numeric) not in (None, TIME.name)
        if is_slip and not reading.parameter_in(header):
            with place(f"column {show(header)}"):
                check_label(header, reading.known, numeric)
        if (
            cells
            and numeric
            and not is_named_as_label(header)
            and not UNNAMED.fullmatch(header)
            and header != "#"
        ):
            dropped.append(header.strip())
    if dropped:
        warn(
            f"the fit does not use the data's {'columns' if dropped[1:] else 'column'} "
            f"{', '.join(map(show, dropped))}; if one is a parameter, say which, as in data = {{ file = "
            f'"...", columns = {{ {json.dumps(dropped[0], ensure_ascii=False)} = "distance (cm)" }} }}, or '
            "else list it there in labels"
        )


def _groups(source: Table, reading: Reading, named: Sequence[Column], by: Sequence[object]) -> list[int]:
    means = {column.parameter.name: column.position for column in named}
    return [
        means[meant.name]
        if (meant := find(name, reading.known)) and meant.name in means
        else _position(name, source.header, reading)
        for name in by
    ]


def roles_of(
    source: Table, first: Piece, reading: Reading, settings: Settings, section: Mapping[str, Any]
) -> Roles:
    every, signal, by = named_columns(source, reading), section.get("signal"), listed(section.get("by", []))
    named = [column for column in every if column.parameter.name in reading.known]
    with place("signal"):
        chosen = None if signal is None else _position(signal, source.header, reading)
    with place("time" if "time" in section else None):
        time = (
            _named_time(source, reading, named, section["time"])
            if "time" in section
            else _time(source, first, named, chosen, settings.sample_interval is None)
        )
        if time and settings.sample_interval:
            raise InputError("give time or sample_interval, not both")
        if (at := time.position if time else -1) == chosen:
            raise InputError("one column cannot be both the time and the signal")
    clocks = [c.position for c in named if c.parameter.name == TIME.name and c.position != chosen]
    clocks += [p for p in range(len(source.header)) if p == at or is_a_clock_column(first, p)]
    if clocks and not time:
        warn(
            f"the data's column {show(source.header[clocks[0]])} has no effect, because sample_interval "
            "gives the times"
        )
    with place("by"):
        places = _groups(source, reading, named, by)
        if {at, chosen} & set(places):
            raise InputError("a group is told by a label or a parameter, and not by the time or the signal")
    spare = [p for p in range(len(source.header)) if p not in (*clocks, *places)]
    if chosen is None:
        unlabelled = [p for p in spare if not reading.is_among(source.header[p], reading.labels)]
        chosen = _likeliest_signal(source, first, unlabelled, [column.position for column in every])
    others = [column for column in every if column.position not in (chosen, *clocks)]
    parameters = [column for column in others if column in named and column.parameter.continuous]
    own = [
        usable
        for column in others
        if column not in named
        and (usable := _usable(source, column, source.header[chosen], reading, settings))
    ]
    for column in every:
        if [c.parameter.name for c in (*parameters, *own)].count(column.parameter.name) > 1:
            raise InputError(f"column {show(column.header)}: {column.parameter.name} is given twice")
        if _sets_the_structure(column, first):
            raise InputError(
                f"column {show(column.header)}: set {column.parameter.name} in [fixed] or [grid], not in "
                "the data"
            )
    settled = {chosen, *(c.position for c in others if c in parameters or c not in named)}
    _check_unused(source, first, reading, [p for p in spare if p not in settled])
    names = {c.position: c.parameter.name for c in parameters}
    labels = {source.header[p].strip(): p for p in places if p not in names}
    ordered = list(dict.fromkeys(names.get(p, source.header[p].strip()) for p in places))
    return Roles(time, Column(chosen, source.header[chosen], SIGNAL, []), parameters, own, labels, ordered)
