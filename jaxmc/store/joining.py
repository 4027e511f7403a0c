"""Several results as one table, in which whatever tells them apart is a column."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError, place
from ..link.columns import FLAGS
from ..link.migrate import migrated
from ..link.parameters import is_idle_when_unset
from ..link.selecting import REMARKS, axes_in, column_name, computed_axes, parameters_in, with_axes
from ..parameters.sections import listed
from .filters import expression_of, select_rows
from .reading import read_result, stored_record
from .record import UNRESOLVED, Record, empty_rows_in

SOURCE = "result"  # the column that names each row's result, when no parameter tells them apart
_NOT_SETTINGS = {"fixed", "grid", "paired", "paired_groups", "sample", "cases", "keep", "assumed", *REMARKS}
_ABOUT = {"format", "versions", "device", "workers", "complete", UNRESOLVED}


def _fixed(study: Record, columns: Sequence[str], assumed: Sequence[str]) -> Record:
    """A receiver that assumes nothing of a value knows the true one."""
    every = dict(study.get("fixed", {}))
    true = {name: "the true one" if name in columns else every.get(name) for name in assumed}
    every |= {f"assumed_{name}": value for name, value in (true | study.get("assumed", {})).items()}
    return {name: value for name, value in every.items() if name not in columns}


def _differ(name: str, fixed: Sequence[Record]) -> bool:
    """A value that is unset because it has no effect tells no results apart."""
    found = {json.dumps(values.get(name)) for values in fixed}
    return len(found - {"null"} if is_idle_when_unset(name) else found) > 1


def _cell(value: object) -> object:
    """An unset parameter has no number."""
    return np.nan if value is None else str(next(iter(value.values()))) if isinstance(value, dict) else value


def _reduced_axes(study: Record) -> list[object]:
    return [
        study[axis.section][axis.names[0]] if axis.section in ("grid", "paired") else study[axis.section]
        for axis in computed_axes(study)
        if axis not in axes_in(study)
    ]


def _is_optional(name: str) -> bool:
    return name.startswith("sim_") or name in FLAGS


def _would_round(columns: Sequence[pd.Series]) -> bool:
    whole = [column for column in columns if column.dtype.kind in "iu"]
    mixed = len({column.dtype.kind for column in columns}) > 1
    return mixed and any(len(column) and max(column.max(), -int(column.min())) > 2**53 for column in whole)


class _Join:
    """The constant columns that each result gains, and the record of the whole."""

    def __init__(
        self, studies: Sequence[Record], columns: Sequence[Sequence[str]], names: Sequence[str]
    ) -> None:
        studies = [migrated(study) for study in studies]
        assumed = [name for study in studies for name in study.get("assumed", ())]
        fixed = [_fixed(study, own, assumed) for study, own in zip(studies, columns, strict=True)]
        differing = [
            name
            for name in dict.fromkeys(name for values in fixed for name in values)
            if any(name in own for own in columns) or _differ(name, fixed)
        ]
        self.added = [
            {name: _cell(values.get(name)) for name in differing if name not in own}
            for values, own in zip(fixed, columns, strict=True)
        ]
        settings = [{k: v for k, v in study.items() if k not in _NOT_SETTINGS | _ABOUT} for study in studies]
        inputs = {
            json.dumps([study.get(key) for key in sorted(_NOT_SETTINGS - set(REMARKS))]) for study in studies
        }
        # What was reduced away does not show in the rows.
        settings = [
            own | {"reduced": _reduced_axes(study)} for own, study in zip(settings, studies, strict=True)
        ]
        if len(inputs) < len(studies) or any(own != settings[0] for own in settings):
            source = SOURCE if not any(SOURCE in own for own in columns) else f"{SOURCE}_file"
            self.added = [added | {source: name} for added, name in zip(self.added, names, strict=True)]
            differing.append(source)
        self.columns = list(dict.fromkeys([*differing, *(name for own in columns for name in own)]))
        grid = {name: axis for study in reversed(studies) for name, axis in study.get("grid", {}).items()}
        common = {name: value for name, value in fixed[0].items() if name not in differing}
        self.study = with_axes({**studies[0], "fixed": common, "grid": grid}, differing)

    def of(self, frames: Sequence[pd.DataFrame], wanted: Sequence[str]) -> pd.DataFrame:
        # A result of formulas has no simulated values, and one that searched for nothing has no flags.
        for flag in (x for x in FLAGS if x in wanted and not all(x in frame for frame in frames)):
            frames = [x.astype({flag: float}) if flag in x and x[flag].dtype == bool else x for x in frames]
        frames = [
            frame.assign(**{name: np.nan for name in wanted if name not in frame and _is_optional(name)})
            for frame in frames
        ]
        for name in wanted:
            if not all(name in frame for frame in frames):
                raise InputError(f"only some of these results have {name}; choose columns that they all have")
        # Beside a fraction, a large whole id would be rounded.
        as_text = {name: object for name in wanted if _would_round([frame[name] for frame in frames])}
        joined = pd.concat([frame[list(wanted)].astype(as_text) for frame in frames], ignore_index=True)
        for name in (name for name in joined if joined[name].dtype == object):  # numbers beside text
            joined[name] = joined[name].map(str)
        joined.attrs = self.study | {"complete": all(frame.attrs.get("complete", True) for frame in frames)}
        joined.attrs.pop(UNRESOLVED, None)
        joined.attrs.update(empty_rows_in(frame.attrs for frame in frames))
        return joined


def join_frames(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """With the columns that they all have, and any simulated ones or flags."""
    join = _Join(
        [f.attrs for f in frames], [list(f.columns) for f in frames], [str(n) for n in range(len(frames))]
    )
    frames = [frame.assign(**added) for frame, added in zip(frames, join.added, strict=True)]
    return join.of(
        frames,
        [name for name in join.columns if _is_optional(name) or all(name in frame for frame in frames)],
    )


class JoinedResults:
    def __init__(self, paths: Sequence[Path]) -> None:
        if not paths:
            raise InputError("the list of results is empty")
        self._paths, self._records = paths, [stored_record(path) for path in paths]
        studies, columns = ([record[key] for record in self._records] for key in ("study", "columns"))
        self._join = _Join(studies, columns, [str(path) for path in paths])
        self.study = self._join.study
        offered = [{*own, *added} for own, added in zip(columns, self._join.added, strict=True)]
        self.common_columns = [
            name for name in self._join.columns if _is_optional(name) or all(name in own for own in offered)
        ]

    def read(self, columns: object = None, filters: object = None) -> pd.DataFrame:
        known, every = parameters_in(self.study), self._join.columns
        with place("columns"):
            wanted = (
                every
                if columns is None
                else list(dict.fromkeys(column_name(n, every, known) for n in listed(columns)))
            )
        mentioned, frames = "" if filters is None else str(expression_of(filters, every, known, None)), []
        for path, record, added in zip(self._paths, self._records, self._join.added, strict=True):
            stored = record["columns"]
            own = [name for name in stored if name in wanted or name in mentioned] or stored[:1]
            # A filter on a column that the file lacks can only be applied afterwards.
            afterwards = any(name in mentioned for name in added)
            frame = read_result(path, own, None if afterwards else filters).assign(**added)
            about = dict(frame.attrs)
            frames.append(select_rows(frame, filters) if afterwards else frame)
            frames[-1].attrs = about
        return self._join.of(frames, wanted)
