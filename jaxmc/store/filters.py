"""The rows that a user asks for, as an Arrow expression."""

from collections.abc import Mapping
from functools import reduce
from operator import and_, or_
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..errors import InputError, place
from ..link.selecting import column_name, parameters_in, parse_where
from ..link.table import Known

if TYPE_CHECKING:
    import pandas as pd

_NEARLY = 1e-9  # a value typed to select rows need not match to the last bit


def _equals(name: str, value: Any) -> pc.Expression:
    column = pc.field(name)
    if isinstance(value, float):
        return (column >= value - abs(value) * _NEARLY) & (column <= value + abs(value) * _NEARLY)
    if isinstance(value, str):
        try:  # from the command line, a number is text too
            return (column.cast(pa.string()) == value) | (
                column.cast(pa.string()) == pc.cast(float(value), pa.string())
            )
        except ValueError:
            return column.cast(pa.string()) == value
    return column == value


def expression_of(filters: Any, columns: list[str], known: Known) -> pc.Expression | None:
    if isinstance(filters, pc.Expression):
        return filters
    if not filters:
        return None
    with place("filters"):
        if isinstance(filters, Mapping):
            kept = parse_where(filters, columns, known)
            return reduce(
                and_, (reduce(or_, (_equals(n, v) for v in kept[n]), pc.scalar(False)) for n in kept)
            )
        try:
            groups = [filters] if isinstance(filters[0][0], str) else filters
            named = [[(column_name(n, columns, known), op, v) for n, op, v in group] for group in groups]
            return pq.filters_to_expression(named)
        except InputError:
            raise
        except (TypeError, ValueError, IndexError):
            raise InputError('give {"name": value}, or a list such as [("rate", ">", 0.5)]') from None


def select_rows(frame: "pd.DataFrame", filters: Any) -> "pd.DataFrame":
    """The same filters, on results that are in memory."""
    expression = expression_of(filters, list(frame.columns), parameters_in(frame.attrs))
    if expression is None:
        return frame
    table = pa.Table.from_pandas(frame, preserve_index=False)
    check_filters(table.schema, expression)
    return table.filter(expression).to_pandas()


def check_filters(schema: pa.Schema, filters: Any) -> None:
    """So that a filter which cannot apply is not taken for damage."""
    try:
        if filters is not None:
            schema.empty_table().filter(filters)
    except pa.ArrowException as error:
        raise InputError(f"filters: {str(error).splitlines()[0]}") from None
