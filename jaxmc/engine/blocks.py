"""A run of a study's rows, once it is computed."""

from collections import Counter
from typing import NamedTuple

from ..study.axes import Columns


class Block(NamedTuple):
    columns: Columns
    unresolved: Counter[str]  # the rows whose results are left empty, by cause
    doubts: Counter[str]  # the task's
