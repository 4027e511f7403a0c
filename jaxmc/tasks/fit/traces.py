"""The data of a fit: checked, and sorted into groups. They are the study's rows."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, place, show, warn
from ...link.selecting import Record
from ...parameters.sections import is_list
from ...study.axes import Axis, Columns, alike
from ...study.cases import label_column, opened_table, without_guards
from ...study.cells import ColumnReader
from ...study.classify import WHOLE, Reading, reader_maker
from ...tables import layout
from ...tables.clocks import seconds_of
from ...tables.headers import without_unit
from ...tables.summaries import without_summary
from ...tables.table import Piece, Shown, Table, is_blank
from .by_the_clock import placed
from .columns import NO_HEADER, NO_TIME, TIME, Roles, is_a_clock_column, roles_of
from .serials import since_the_release, speaks_of_unix_time, without_words_for_dates
from .settings import BASELINE, GAIN, OWN, ROW_GAIN, START, Settings
from .timeline import check_breaks
from .untimed import as_a_column, times_of

GROUP = "#group"  # a label that no result shows


class Points(NamedTuple):
    """By group, then by *series*, and then by time. A series has one setting of the `varying` parameters."""

    time: np.ndarray
    signal: np.ndarray
    varying: Columns  # the parameters that differ within some group
    series: np.ndarray
    starts: np.ndarray  # of each group, and then their end

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def owners(self) -> np.ndarray:
        """Each point's group."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def at(self, places: np.ndarray, sizes: np.ndarray) -> "Points":
        varying = {name: column[places] for name, column in self.varying.items()}
        return Points(self.time[places], self.signal[places], varying, self.series[places], starts_of(sizes))

    def of_groups(self, groups: np.ndarray) -> "Points":
        return self.at(runs(self.starts[groups], self.sizes[groups]), self.sizes[groups])

    def sums(self, terms: np.ndarray) -> np.ndarray:
        """For each group, none of which may be empty."""
        return np.add.reduceat(terms, self.starts[:-1])


def starts_of(sizes: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(sizes)])


def runs(firsts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """So many whole numbers from each first one, joined."""
    return np.repeat(firsts - starts_of(sizes)[:-1], sizes) + np.arange(sizes.sum())


def _is_missing(cell: object) -> bool:
    return (
        is_blank(cell)
        or cell != cell
        or (isinstance(cell, str) and cell.strip() in ("nan", "NaN", "NAN", "NA"))
    )


def _signals(reader: ColumnReader, piece: Piece, position: int) -> np.ndarray:
    """NaN where there is none. A unit that a cell's format shows is only a label."""
    cells, rows = piece.columns[position], np.asarray(piece.rows)
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
        present = ~np.isnan(cells)
        kept = cells[present]
    elif (numbers := reader.bare_numbers(cells)) is not None:
        return numbers
    else:
        cells = [cell.amount if isinstance(cell, Shown) and not cell.leading else cell for cell in cells]
        present = ~np.fromiter(map(_is_missing, cells), bool)
        kept = [cell for cell, is_there in zip(cells, present, strict=True) if is_there]  # type: ignore[assignment]
    signals = np.full(len(rows), np.nan)
    signals[present] = reader.read(rows[present].tolist(), kept)
    return signals


def _codes(columns: Sequence[np.ndarray], count: int) -> np.ndarray:
    """A number for each distinct row, in the order in which they first appear."""
    codes = np.zeros(count, np.int64)
    for column in columns:
        changes = np.flatnonzero(np.append(True, column[1:] != column[:-1]))  # groups mostly come in runs
        own = np.repeat(np.unique(column[changes], return_inverse=True)[1], np.diff(changes, append=count))
        _, firsts, places = np.unique(codes * (own.max() + 1) + own, return_index=True, return_inverse=True)
        codes = np.argsort(np.argsort(firsts))[places]
    return codes


def _without_a_footer(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """A logger may end with a line such as END, which holds one word and no number."""

    def is_a_word(piece: Piece, row: int) -> bool:
        cells = [column[row] for column in piece.columns]
        return isinstance(cells[0], str) and not re.search(r"\d", cells[0]) and all(map(is_blank, cells[1:]))

    for piece, following in pairwise(chain(pieces, [None])):
        assert piece is not None
        end = len(piece.rows)
        while following is None and end and is_a_word(piece, end - 1):
            end -= 1
        if end:
            yield (
                piece if end == len(piece.rows) else Piece(piece.rows[:end], [x[:end] for x in piece.columns])
            )


class Traces(Axis):
    section = "data"

    def __init__(
        self, source: Table, name: str, reading: Reading, settings: Settings, section: dict[str, Any]
    ) -> None:
        source = as_a_column(source, reading.decimal) if settings.sample_interval else source
        batches = without_summary(_without_a_footer(source.batches()), name)
        if (first := next(batches, None)) is None:
            raise InputError("the table has no rows")
        roles = roles_of(source, first, reading, settings, section)
        has_clock = bool(roles.time and is_a_clock_column(first, roles.time.position))
        said = " ".join([roles.time.header, *roles.time.units]) if roles.time else ""
        roles = roles._replace(time=roles.time and without_words_for_dates(roles.time))
        columns = _read(source, chain([first], batches), roles, reading.decimal, name, has_clock)
        cells, signals, rows = columns.pop(TIME.name), columns.pop("#signal"), columns.pop("#row")
        own = {column.parameter.name: columns.pop(f"#{column.parameter.name}") for column in roles.own}
        groups = _codes([columns[name] for name in roles.by], len(rows))
        firsts, members = np.unique(groups, return_index=True)[1], alike([groups], len(rows))
        with place(roles.time and f"column {show(roles.time.header)}"):
            if roles.time is None:
                time, clock = times_of(source, rows, members, settings.sample_interval or 0), None
            elif has_clock:
                time, clock = seconds_of(cells, rows, said, members), cells
            else:
                has_unix_start = START.name in own or speaks_of_unix_time(settings)
                time, clock = since_the_release(cells, said, any(roles.time.units), members, has_unix_start)
        self.settings, windows, starts = placed(
            settings, section, time, members, None if clock is None else (clock, said)
        )
        own |= {} if starts is None else {START.name: starts[groups]}
        is_inside = np.ones(len(time), bool)
        if windows is not None:
            is_inside = (time >= windows[groups, 0]) & (time <= windows[groups, 1])
            if not is_inside.any():
                raise InputError(
                    f"no row lies in the window; the times run from {time.min():g} s to {time.max():g} s, "
                    f"and the window from {windows.min():g} s to {windows.max():g} s"
                )
            signals = np.where(is_inside, signals, np.nan)
        constant = [
            name
            for name, column in columns.items()
            if name in roles.labels or (column == column[firsts][groups]).all()
        ]
        self.names = tuple(dict.fromkeys([*roles.by, *constant]))
        self.parameters = tuple(name for name in self.names if name not in roles.labels)
        self.labels, self.size = (*roles.labels, GROUP), len(firsts)
        self._columns = {name: columns[name][firsts] for name in self.names} | {GROUP: np.arange(self.size)}
        for name in roles.labels:  # as in a cases table
            label = self._columns[name]
            if label.dtype == object and all(WHOLE.fullmatch(str(cell)) for cell in label):
                self._columns[name] = label.astype(np.int64)
        varying = {name: column for name, column in columns.items() if name not in constant}
        for changing in varying if roles.time is None else ():
            raise InputError(
                f"{changing} changes from row to row, so it is not clear whether the time starts again with "
                f"it; give by = {show(changing)}, or a column of times"
            )
        varying |= {ROW_GAIN: own[GAIN.name]} if GAIN.name in own else {}
        series = _codes([groups, *varying.values()], len(time))
        runs_of = _codes([series, *own.values()], len(time)) if own else series
        check_breaks(time[is_inside], runs_of[is_inside], rows[is_inside], name)
        self.has_own_start = START.name in own
        time, signals = time - own.get(START.name, 0.0), signals - own.get(BASELINE.name, 0.0)
        order = np.lexsort([time, series, groups])
        order = order[~np.isnan(signals[order])]
        sizes = np.bincount(groups[order], minlength=self.size)
        self.points = Points(time, signals, varying, series, starts_of(sizes)).at(order, sizes)
        self.by = tuple(roles.by)
        unit = source.units[roles.signal.position] if source.units else ""
        self.signal_name = roles.signal.header.strip() + f" ({unit})" * bool(unit)
        self.signal_name += " − baseline" * (BASELINE.name in own)

    def take(self, start: int, stop: int) -> Columns:
        return {name: column[start:stop] for name, column in self._columns.items()}

    def record(self) -> Record:
        digest = hashlib.sha256(repr([column.tolist() for column in self._columns.values()]).encode())
        for column in (
            self.points.time,
            self.points.signal,
            self.points.starts,
            *self.points.varying.values(),
        ):
            digest.update(column.tobytes())
        about = {
            "columns": list(self.names),
            "varying": list(self.points.varying),
            "by": list(self.by),
            "labels": list(self.labels[:-1]),
        }
        return about | {"rows": self.size, "points": len(self.points.time), "sha256": digest.hexdigest()}


def _read(
    source: Table, pieces: Iterable[Piece], roles: Roles, decimal: str | None, name: str, has_clock: bool
) -> Columns:
    """A clock's cells are left as they are."""
    times = [roles.time] if roles.time and not has_clock else []
    reader_of = reader_maker(source, [*times, roles.signal, *roles.parameters, *roles.own], decimal)
    time, signal = next(map(reader_of, times), None), reader_of(roles.signal)
    readers = {c.parameter.name: (c.position, reader_of(c)) for c in roles.parameters}
    readers |= {f"#{c.parameter.name}": (c.position, reader_of(c)) for c in roles.own}
    found, skipped = [], []
    for piece in pieces:
        columns = {"#signal": _signals(signal, piece, roles.signal.position)}
        columns["#row"] = np.asarray(piece.rows)
        skipped.append(columns["#row"][np.isnan(columns["#signal"])])
        cells = piece.columns[roles.time.position] if roles.time else columns["#row"]
        as_they_are = cells if isinstance(cells, np.ndarray) or time else np.array(list(cells), object)
        columns[TIME.name] = time.roughly(piece.rows, cells) if time else as_they_are
        columns |= {
            key: np.asarray(reader.read(piece.rows, piece.columns[at]), float)
            for key, (at, reader) in readers.items()
        }
        for label, at in roles.labels.items():
            cells = label_column(piece.columns[at])
            columns[label] = without_guards(cells) if source.delimiter else cells
            if (blank := (cells == "") if cells.dtype == object else (cells != cells)).any():
                raise InputError(
                    f"row {piece.rows[blank.argmax()]}: {label} is empty, so the row is in no group"
                )
        found.append(columns)
    for _, reader in readers.values():
        reader.finish()
    if len(rows := np.concatenate(skipped)):
        some = (
            f"{len(rows):,} rows of {name}, from row {rows[0]}, have no signal and are"
            if len(rows) > 1
            else f"row {rows[0]} of {name} has no signal and is"
        )
        warn(f"{some} skipped")
    return {name: np.concatenate([columns[name] for columns in found]) for name in found[0]}


def read_traces(section: dict[str, Any], settings: Settings, folder: Path, reading: Reading) -> Traces:
    # The header is also found by the names that the section gives.
    named = [
        name for key in ("time", "signal") if isinstance(name := section.get(key), str) and "time" in section
    ]
    reading = reading._replace(
        any_header=True,
        needs_a_header=settings.sample_interval is None,
        header_names=[spelled for name in named for spelled in (name, without_unit(name))],
        known={**reading.known, TIME.name: TIME},
        of_the_task={own.name: own for own in OWN if own.name not in reading.known},
        given={*reading.given, *(free.name for free in settings.free)},
    )
    data = section["data"]
    if settings.sample_interval and is_list(data) and np.ndim(data) == 1:
        import pandas as pd

        data = pd.DataFrame({"signal": np.asarray(data)})
    try:
        with opened_table("data", data, folder, reading) as opened:
            return Traces(*opened, settings, section)
    except InputError as error:  # the readers speak of cases
        where, lacks, _ = (
            str(error).replace("no sheet has a header that", "no header").partition("no header names")
        )
        said = str(error).replace(layout.NO_HEADER, NO_HEADER).replace("cases = {", "data = {")
        lack = "it holds no numbers" if settings.sample_interval else NO_TIME
        raise InputError(where + lack if lacks else said) from None
