"""A sweep whose results stay in memory, as a DataFrame."""

from collections import Counter
from importlib import import_module
from threading import Lock
from typing import TYPE_CHECKING

import numpy as np

from ..engine.plan import Plan
from ..engine.runner import Scheduler, open_computer, part_rows, run_parts
from ..machine import check_memory
from ..study.axes import Columns
from ..study.sizes import row_bytes
from ..study.study import Study
from .lateness import Lateness

if TYPE_CHECKING:
    import pandas as pd


def import_pandas() -> object:
    return import_module("pandas")


def to_frame(study: Study, scheduler: Scheduler) -> "pd.DataFrame":
    advice = "use jaxmc.run, which streams to disk, then jaxmc.load with columns or filters"
    check_memory(study.size, row_bytes(study, "memory"), advice)

    table: Columns = {}
    allocating, skipped, lateness = Lock(), Counter[str](), Lateness(study)

    def store(start: int, columns: Columns, unresolved: Counter[str]) -> None:
        lateness.see(columns)
        with allocating:
            skipped.update(unresolved)
            if not table:
                table.update({name: np.empty(study.size, column.dtype) for name, column in columns.items()})
        for name, column in columns.items():
            table[name][start : start + len(column)] = column

    with open_computer(study, scheduler) as computer:
        plan = Plan(study, computer.memory)
        size = part_rows(plan, scheduler is not None, computer.accelerator)
        for _ in run_parts(plan, computer, size, store, verbose=False, chores=[import_pandas]):
            pass
    lateness.warn()
    import pandas as pd

    frame = pd.DataFrame(table, copy=False)
    frame.attrs.update(study.record().items())
    frame.attrs.update({"unresolved_rows": dict(skipped)} if skipped else {})
    return frame
