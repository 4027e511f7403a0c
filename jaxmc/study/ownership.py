"""Which columns of a cases table hold a newer parameter, and which only have its name.

Such a column is the user's label unless every cell is valid and some row uses that parameter. One look at
just those columns, and at the ones that set a link's structure, settles it before the table is read in
earnest. The latest parameters are labels even then, in a study that release 0.3 could have run.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from ..errors import InputError, closest, warn
from ..link.table import Value, structural
from ..parameters.newer import is_latest, is_latest_choice, is_newer
from ..tables.table import Piece, Table
from .cells import ColumnReader
from .classify import Column, Reading, named_columns, reader_maker

# Whether a parameter is used by some row, if the table holds these settings of a link's structure.
IsUsed = Callable[[str, list[dict[str, Value]]], bool]
_CELLS_TRIED = 200


def _looks_meant(reader: ColumnReader, piece: Piece, column: Column) -> bool:
    """Whether some cell holds the parameter's value, or nearly does."""
    choices = column.parameter.allowed if isinstance(column.parameter.allowed, tuple) else ()
    for row, cell in islice(zip(piece.rows, piece.columns[column.position], strict=True), _CELLS_TRIED):
        with suppress(InputError):
            return bool(len(reader.read([row], [cell])))
        if closest(cell, choices, 0.8):
            return True
    return False


def _is_novel(source: Table, reading: Reading, shapes: Sequence[dict[str, Value]]) -> bool:
    """Release 0.3 took an unknown choice of a newer parameter for a label, and refused any other."""
    recorded = (reading.known.get(name) for name in source.study.get("newer_names", ()))
    chosen = ((reading.known[name], value) for shape in shapes for name, value in shape.items())
    return (
        reading.is_novel
        or any(parameter and is_latest(parameter) for parameter in recorded)
        or any(is_latest_choice(parameter, value) and not is_newer(parameter) for parameter, value in chosen)
    )


def _warn_of_a_label(column: Column) -> None:
    name = column.parameter.name
    warn(
        f"the cases column {column.header!r} only passes through as a label; to make it the parameter "
        f'{name}, write cases = {{ file = "...", parameters = ["{name}"] }}, or list it in labels to keep it'
    )


def parameter_columns(source: Table, reading: Reading, is_used: IsUsed) -> list[Column]:
    """Those that mean their parameter."""
    named = named_columns(source, reading)
    times = Counter(column.parameter.name for column in named)
    claims = [column for column in named if is_newer(column.parameter)]
    if not claims:
        return named
    shaping = [name for name in structural(reading.known) if name not in reading.overridden]
    reader_of, readers = (
        reader_maker(source, named, reading.decimal),
        dict[int, tuple[Column, ColumnReader]](),
    )
    for column in named:
        if column not in claims and column.parameter.name in shaping:
            readers[column.position] = column, reader_of(column)
        elif column in claims and times[column.parameter.name] == 1:
            with suppress(InputError):  # its unit is not the parameter's
                readers[column.position] = column, reader_of(column)

    settings: set[tuple[tuple[str, Value], ...]] = set()
    for number, piece in enumerate(source.batches()):
        found: dict[str, Sequence[Value]] = {}
        for column, reader in list(readers.values()):
            name = column.parameter.name
            try:
                values = reader.read(piece.rows, piece.columns[column.position])
            except InputError as error:
                if column not in claims:
                    raise
                if name not in reading.overridden and (number > 0 or _looks_meant(reader, piece, column)):
                    warn(
                        f"the cases column {column.header!r} only passes through as a label, because "
                        f"of {error}"
                    )
                del readers[column.position]
            else:
                if name in shaping:
                    found[name] = values.tolist() if isinstance(values, np.ndarray) else values
        settings |= {tuple(zip(found, row, strict=True)) for row in set(zip(*found.values(), strict=True))}

    valid = {column.parameter.name for column, _ in readers.values()}
    if not _is_novel(source, reading, list(map(dict, settings))):
        valid -= {column.parameter.name for column in claims if is_latest(column.parameter)}
        valid -= {n for s in settings for n, value in s if is_latest_choice(reading.known[n], value)}
    shapes = [{name: value for name, value in setting if name in valid} for setting in settings] or [{}]
    meant = {name for name in valid if is_used(name, shapes)} | set(reading.overridden)
    for column in (c for c in claims if is_latest(c.parameter) and c.parameter.name not in meant):
        _warn_of_a_label(column)
    return [column for column in named if column not in claims or column.parameter.name in meant]
