"""Where a run goes, and what its study means there: a folder resumes with the meanings of its record."""

import glob
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, warn
from ..parameters.values import as_path
from ..store.paths import is_single_file, is_stdout, warn_if_named_as_a_file
from ..store.record import Record, is_same_study
from ..study.cases import Cases
from ..study.study import Study
from .storing import DEFAULT_PARENT, contents_of

# The study as it is read today, or else as it was in this recorded one.
Build = Callable[[Record | None], Study]


class _Attempt(NamedTuple):
    """Only the reading that is used may warn, or fail."""

    outcome: Study | InputError
    said: list[warnings.WarningMessage]

    @classmethod
    def at(cls, build: Build, earlier: Record | None) -> "_Attempt":
        with warnings.catch_warnings(record=True, action="always") as said:
            try:
                return cls(build(earlier), said or [])
            except InputError as error:
                return cls(error, said or [])

    def fits(self, out: Path, record: Record) -> bool:
        return isinstance(self.outcome, Study) and is_same_study(record, contents_of(self.outcome, out))

    def adopted(self) -> Study:
        for each in self.said:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        if isinstance(self.outcome, InputError):
            raise self.outcome
        return self.outcome


def _results(out: Path | None, stem: str) -> Iterator[tuple[Path, Record]]:
    """Those that this run might take up."""
    named = sorted(DEFAULT_PARENT.glob(f"{glob.escape(stem)}-*")) if out is None else [out]
    for path in named:
        if path.exists() and (out or re.fullmatch(r"-[0-9a-f]{8}", path.name[len(stem) :])):
            from ..store.reading import stored_record

            try:
                yield path, stored_record(path)
            except (InputError, OSError):  # the output itself says what is wrong with it
                continue


def _has_lost_guards(study: Study | InputError) -> bool:
    return isinstance(study, Study) and any(isinstance(a, Cases) and a.had_guards for a in study.rows.axes)


def study_and_output(build: Build, source: Path | None, out: object, overwrite: bool) -> tuple[Study, Path]:
    """By default a folder named after the study and its contents, so an edited study never collides."""
    given, stem = None if out is None else as_path("out", out), source.stem if source else "study"
    today = _Attempt.at(build, None)
    study = today.outcome
    # An earlier release may have read its cases otherwise, or seen less of its functions.
    may_differ = isinstance(study, InputError) or bool(study.identities) or "cases" in study.record()
    found = list(_results(given, stem)) if may_differ and not (given and is_stdout(given)) else []
    same = next((path for path, record in found if today.fits(path, record)), None)
    for path, record in () if same or overwrite else found:
        then = record["study"]
        if "cases" not in then or ("newer_names" in then and not _has_lost_guards(study)):
            continue
        if (earlier := _Attempt.at(build, then)).fits(path, record):
            warn(
                f"{path} is from jaxmc {record['versions']['jaxmc']}, which read the columns of these cases "
                "otherwise, and it keeps that reading; --overwrite starts afresh with today's"
            )
            return earlier.adopted(), path
    study = today.adopted()
    fingerprint = study.fingerprint  # also refuses a study that cannot be recorded
    if given is not None and not is_single_file(given):
        warn_if_named_as_a_file(given)
    return study, given or same or DEFAULT_PARENT / f"{stem}-{fingerprint[:8]}"
