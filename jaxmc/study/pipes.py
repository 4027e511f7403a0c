"""A network of pipes from a table, with the columns from, to, length and radius."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, show
from ..link.table import parse_channel
from ..model.channels import GivenLaw
from ..model.channels.vessels.network import LENGTH, MOST_PIPES, RADIUS
from ..parameters import Parameter
from ..tables.origin import unguarded
from ..tables.table import Shown, Table, is_blank
from .cases import opened_table
from .classify import Column, Reading, named_columns, reader_maker

_NODES = [Parameter(name, name, None, (), own=True) for name in ("from", "to")]
_COLUMNS = {parameter.name: parameter for parameter in (*_NODES, LENGTH, RADIUS)}


def _node(cell: Any, row: int, column: Column, source: Table) -> str:
    if is_blank(cell) or cell != cell:
        raise InputError(f"row {row}, column {show(column.header)}: the cell is empty; name the node")
    value = cell.value if isinstance(cell, Shown) else cell
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
    return unguarded(text) if source.delimiter else text


def _rows(source: Table, reading: Reading) -> list[tuple[Any, ...]]:
    named, columns = named_columns(source, reading), []
    for name in _COLUMNS:
        if len(found := [column for column in named if column.parameter.name == name]) != 1:
            raise InputError(
                f"the table has {len(found)} columns for {name!r}; give one each for {', '.join(_COLUMNS)}"
            )
        columns += found
    readers, rows = (
        list(map(reader_maker(source, columns[2:], reading.decimal), columns[2:])),
        list[tuple[Any, ...]](),
    )
    for piece in source.batches():
        nodes = (
            [
                _node(cell, row, column, source)
                for row, cell in zip(piece.rows, piece.columns[column.position], strict=True)
            ]
            for column in columns[:2]
        )
        sizes = (
            [f"{float(size)!r} m" for size in reader.read(piece.rows, piece.columns[column.position])]  # type: ignore[arg-type]
            for reader, column in zip(readers, columns[2:], strict=True)
        )
        rows += zip(*nodes, *sizes, strict=True)
        if len(rows) > MOST_PIPES:
            raise InputError(f"the table has over {MOST_PIPES:,} pipes, which is the most")
    for reader in readers:
        reader.finish()
    return rows


def read_pipes(channel: Mapping[str, Any], folder: Path) -> str | GivenLaw:
    with opened_table("pipes", channel["pipes"], folder, Reading(_COLUMNS, ())) as (source, name, reading):
        rows = _rows(source, reading)
        label = "pipes" if name == "DataFrame" else f"pipes {Path(name).stem}"
        return parse_channel({"name": label, **channel, "pipes": rows})
