"""The rows that a user asks for, as an Arrow expression."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from operator import and_, or_
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..errors import InputError, place
from ..link.selecting import column_name, parameters_in, parse_where
from ..link.table import Known

if TYPE_CHECKING:
    import pandas as pd

_NEARLY = 1e-9  # a value typed to select rows need not match to the last bit


def _as_number(text: str) -> int | float | str:
    """From the command line, a number is text too. A whole one keeps every digit."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def _equals(name: str, value: object, kind: pa.DataType) -> pc.Expression:
    column, value = pc.field(name), value.item() if isinstance(value, np.number) else value
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return column == str(value)
    if isinstance(value, str) and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        value = _as_number(value)
    if isinstance(value, str):
        return column.cast(pa.string()) == value
    if pa.types.is_integer(kind) and isinstance(value, int | float):
        ends = np.iinfo(kind.to_pandas_dtype())
        return (
            column == pa.scalar(int(value), kind)
            if value % 1 == 0 and ends.min <= value <= ends.max
            else pc.scalar(False)
        )
    if pa.types.is_floating(kind) and isinstance(value, int | float):
        slack = abs(value) * _NEARLY if isinstance(value, float) and math.isfinite(value) else 0.0
        return (column >= value - slack) & (column <= value + slack)
    return column == value


def _expression(filters: Any, columns: list[str], known: Known, schema: pa.Schema | None) -> pc.Expression:
    if isinstance(filters, pc.Expression):
        return filters
    if isinstance(filters, Mapping):
        kinds = dict(zip(schema.names, schema.types, strict=True)) if schema else {}
        options = [
            reduce(
                or_,
                (_equals(name, value, kinds.get(name, pa.string())) for value in values),
                pc.scalar(False),
            )
            for name, values in parse_where(filters, columns, known).items()
        ]
        return reduce(and_, options)
    try:
        groups = [filters] if isinstance(filters[0][0], str) else filters
        named = [[(column_name(n, columns, known), op, v) for n, op, v in group] for group in groups]
        return pq.filters_to_expression(named)
    except InputError:
        raise
    except (TypeError, ValueError, IndexError):
        raise InputError('give {"name": value}, or a list such as [("rate", ">", 0.5)]') from None


def expression_of(
    filters: object, columns: list[str], known: Known, schema: pa.Schema | None
) -> pc.Expression | None:
    """It is tried on the schema, so that a filter which cannot apply is not taken for damage."""
    if not isinstance(filters, pc.Expression) and not filters:
        return None
    with place("filters"):
        expression = _expression(filters, columns, known, schema)
        try:
            if schema is not None:
                schema.empty_table().filter(expression)
        except pa.ArrowException as error:
            raise InputError(str(error).splitlines()[0]) from None
    return expression


def select_rows(frame: "pd.DataFrame", filters: object) -> "pd.DataFrame":
    """The same filters, on results that are in memory."""
    if not isinstance(filters, pc.Expression) and not filters:
        return frame
    table = pa.Table.from_pandas(frame, preserve_index=False)
    return table.filter(
        expression_of(filters, list(frame.columns), parameters_in(frame.attrs), table.schema)
    ).to_pandas()
