"""Rows of cells from a text table: delimited or space-aligned, under any title or comments."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice, repeat, takewhile
from pathlib import Path
from typing import Any

from ..errors import InputError, show, warn
from ..parameters import Parameter
from . import plain
from .aligned import aligned_cells, aligned_header, joined_words, wide_cells
from .headers import OWN_HEADERS, is_telling, parameter_in, slip_for, telling
from .layout import NO_HEADER, layout_of
from .table import Piece, Rows, in_pieces, is_a_failed_reading, is_blank, looks_numeric
from .text import open_text
from .unit_rows import fitting_units, unit_in

SEARCHED_ROWS = 200
_LONGEST_HEADER, _LONGEST_ROW = 1 << 16, 1 << 24  # characters
_DELIMITERS = ("\t", ";", ",", "|", " ")
_END = "\uffff"
_COMMENT = re.compile(r"\s*(?:#+|%+|//)\s*")


def find_header(
    readings: Iterable[list[Sequence[Any]]], known: Mapping[str, Parameter]
) -> tuple[int, int] | None:
    """The row that names the most parameters, and which of its readings does. Of equals, the last wins."""
    best, best_score = None, 0.0
    header: Sequence[Any] = ()
    for row, alternatives in enumerate(readings):
        scores = [sum(_header_score(cell, known) for cell in cells[:500]) for cells in alternatives]
        # Words split at spaces can name parameters too, so a real delimiter wins a tie.
        score = max(scores, default=0)
        if score and score >= best_score:
            cells = alternatives[scores.index(score)]
            if not _are_units(header, cells, known):  # as `s` and `V` are, though V is a symbol too
                best, best_score, header = (row, scores.index(score)), score, cells
        elif (
            best_score > 0.3
            and not score
            and any(sum(map(looks_numeric, cells)) >= best_score for cells in alternatives)
        ):
            break  # the data has begun
    return best


def _are_units(header: Sequence[Any], cells: Sequence[Any], known: Mapping[str, Parameter]) -> bool:
    fits = fitting_units(list(map(str, header)), cells, known) if len(cells) == len(header) else []
    return bool(fits) and all(fits)


def _header_score(cell: Any, known: Mapping[str, Parameter]) -> float:
    if not isinstance(cell, str) or not cell.strip() or looks_numeric(cell):
        return 0
    if found := parameter_in(cell, known):
        return 1 if is_telling(found[0]) else 0.05
    return 0.4 * bool(slip_for(cell, telling(known), numeric=True))


def _split(line: str, delimiter: str, known: Mapping[str, Parameter]) -> list[str]:
    if delimiter == " ":
        return [] if re.search(r"[;,|]", _COMMENT.sub("", line)) else aligned_header(line, known)
    try:
        return (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if delimiter in line else []
        )
    except csv.Error:
        return []


class TextTable:
    """`header`, and `pieces()` any number of times."""

    def __init__(
        self, path: Path, encoding: str | None, known: Mapping[str, Parameter], any_header: bool
    ) -> None:
        """With `any_header`, it need not name a parameter, nor be there."""
        self._path, self.has_header = path, True
        self.units: list[str] = []
        with open_text(path, encoding) as file:
            self._encoding = codecs.lookup(file.encoding).name
            # A whole signal may stand in one row.
            limits = chain([_LONGEST_ROW] * 4 * any_header, repeat(_LONGEST_HEADER))
            whole = list(islice(takewhile(bool, map(file.readline, limits)), SEARCHED_ROWS))
        lines = [line[:_LONGEST_HEADER] for line in whole]
        # NumPy and MATLAB write the header itself as a comment.
        bare = [
            re.sub(r"^\s*(?:#+|%+|//)(?![,;\t|])\s*", "", line.lstrip("\ufeff")).rstrip("\n")
            for line in lines
        ]
        found = find_header(([_split(line, d, known) for d in _DELIMITERS] for line in bare), known)
        if found is None:
            self._take_layout(whole if len(whole) < 8 else lines, any_header)
            return
        self.header_row, self.delimiter = found[0] + 1, _DELIMITERS[found[1]]
        self.header = _split(bare[found[0]], self.delimiter, known)
        data = [line for line in lines[self.header_row :] if line.strip() and not _COMMENT.match(line)]
        if self.delimiter == " " and data:
            # Where wide gaps part the header and every row alike, those are the columns.
            wide = [wide_cells(line) for line in (bare[found[0]], *data[:20])]
            is_short = all(
                len(aligned_cells(line, len(self.header))) < len(self.header) for line in data[:20]
            )
            if is_short and len(wide[0]) > 1 and len(set(map(len, wide))) == 1:
                self.header = wide[0]
        if self._has_row_names(data[:20]):
            self.header = ["", *self.header]
        elif self.delimiter == " ":
            wider = [aligned_cells(line, len(self.header) + 1) for line in data[:20]]
            indexed = all(len(c) == len(self.header) + 1 and c[0].isdigit() for c in wider)
            # pandas prints its index under no name, so the header starts further in than the rows do.
            if wider and indexed and lines[found[0]][0] == " " and data[0][0] != " ":
                self.header = ["", *self.header]
        self._text_first = parameter_in(self.header[0], telling(known)) is None
        self._take_commented_units(lines, known)

    def _take_layout(self, lines: list[str], any_header: bool) -> None:
        """The delimiter is the first that splits most of the rows."""
        lines = [line.lstrip("\ufeff").rstrip("\n\x1a") for line in lines]
        numeric = [line for line in lines if re.search(r"\d", line) and not _COMMENT.match(line)]
        self.delimiter = next(
            (d for d in _DELIMITERS if 2 * sum(d in x for x in numeric) > len(numeric)), ","
        )

        widths = [len(wide if len(wide := wide_cells(line)) > 1 else line.split()) for line in numeric]
        width = max(widths, key=widths.count, default=0)

        def cells(line: str) -> list[str]:
            first, gap, _ = line.partition(self.delimiter)
            if _COMMENT.match(line) and not (first == "#" and gap) and not is_a_failed_reading(first):
                return []
            if self.delimiter != " ":
                return _split(line, self.delimiter, {}) or [line.strip('"')]
            found = aligned_cells(line, width)
            return found if len(found) == width else joined_words(line, {})

        layout = layout_of(list(map(cells, lines)))
        if layout is None or not any_header:
            advice = OWN_HEADERS if layout is None or layout.has_header else NO_HEADER
            raise InputError(
                f"no header names a parameter, such as distance; `jaxmc info` lists them; {advice}"
            )
        self.header_row, self.header, self.has_header = layout
        self._text_first = False
        if self.delimiter == " " and len(self.header) > max(widths):
            raise InputError(
                f"its header has {len(self.header)} words, but its rows have {max(widths)} cells; "
                "separate the columns by tabs or commas"
            )

    def _readings_of_a_comment(self, line: str) -> Iterator[list[str]]:
        """Its mark may be a comment's, or else the unit %."""
        width = len(self.header)
        unmarked = re.sub(r"^ *(#+|%+|//) *", "", line)
        # In `%ms`, the mark is no factor of 1/100.
        alone = re.match(rf" *% *{re.escape(self.delimiter)}", line)
        for text in (line, unmarked) if alone else (unmarked,):
            cells = (
                aligned_cells(text, width)
                if self.delimiter == " "
                else _split(text, self.delimiter, {}) or [text]
            )
            if len(cells) == width or (self.delimiter != " " and all(map(is_blank, cells[width:]))):
                yield [*cells, *[""] * width][:width]

    def _take_commented_units(self, lines: list[str], known: Mapping[str, Parameter]) -> None:
        """From the comments between the header and the first row."""
        for number, line in enumerate(
            (line.rstrip("\n") for line in lines[self.header_row :]), self.header_row + 1
        ):
            if line.strip() and not _COMMENT.match(line):
                return
            readings = [
                (fitting_units(self.header, cells, known), cells)
                for cells in self._readings_of_a_comment(line)
            ]
            for fits, cells in readings:
                if fits and all(fits):
                    self.units, self.header_row = list(map(unit_in, cells)), number
                    return
            if any(any(fits) for fits, _ in readings):
                warn(
                    f"row {number} of {self._path.name}, {show(line)}, is skipped as a comment: only "
                    "some of it is units"
                )

    def _has_row_names(self, lines: list[str]) -> bool:
        """R starts each row with its name, under no header: in quotes, or else as a whole number."""
        width, quoted = len(self.header), all(line.lstrip().startswith('"') for line in lines)
        if self.delimiter == " ":
            rows = [aligned_cells(line, width + 1) for line in lines]
            if not quoted and any(len(aligned_cells(line, width)) == width for line in lines):
                return False
        else:
            rows = [_split(line.rstrip("\n"), self.delimiter, {}) for line in lines]
        if not rows or any(len(cells) != width + 1 or not cells[-1].strip() for cells in rows):
            return False
        names = [cells[0] for cells in rows]
        # A decimal comma also makes a row one cell too long.
        numbered = self.delimiter != "," and names == [str(number + 1) for number in range(len(names))]
        if numbered and not quoted:
            warn(
                f"the rows of {self._path.name} are one cell longer than its header, and start 1, 2, 3, so "
                "those numbers are read as R's row names and dropped; if a column's name is missing "
                "instead, add it"
            )
        return len(set(names)) == len(names) and (quoted or numbered)

    def pieces(self) -> Iterator[Piece]:
        done, width = self.header_row, len(self.header)
        large = self._path.stat().st_size >= plain.SMALLEST_FILE
        if large and self.delimiter != " " and self._encoding in ("utf-8", "utf-8-sig"):
            done = yield from plain.plain_pieces(self._path, done, self.delimiter, width)
        yield from in_pieces(self._rows(done), width, self.delimiter)

    def _rows(self, skipped: int) -> Rows:
        with open_text(self._path, self._encoding) as file:
            lines = (line.rstrip("\x1a").lstrip("\ufeff") for line in islice(file, skipped, None))
            for number, cells in self._cells(lines, skipped):
                if not self._is_comment(cells):
                    yield skipped + number, cells

    def _is_comment(self, cells: Sequence[str]) -> bool:
        """`#3` may be a label and `#N/A` is a spreadsheet's error: neither may make a row vanish."""
        if not cells or not _COMMENT.match(cells[0]) or re.fullmatch(r"#+|#[A-Z/0]+[!?]?", cells[0].strip()):
            return len(cells) == 1 and cells[0].strip() == "#"
        return not (self._text_first and any(map(looks_numeric, cells[1:])))

    def _cells(self, lines: Iterable[str], skipped: int) -> Rows:
        if self.delimiter == " ":
            for number, line in enumerate(lines, 1):
                if line.strip(" \n-=_"):  # else a blank line, or a rule under the header
                    alone = len(self.header) == 1 or line.lstrip().startswith("# ")
                    yield (
                        number,
                        [line.strip().strip('"')] if alone else aligned_cells(line, len(self.header)),
                    )
            return
        # An unclosed quote would swallow the rest of the file, and with it this last line.
        reader = csv.reader(chain(lines, [_END]), delimiter=self.delimiter, skipinitialspace=True)
        number = 1
        with suppress(csv.Error):
            for cells in reader:
                if cells == [_END]:
                    return
                if cells and cells[-1].endswith(_END):
                    break
                yield number, cells
                number = reader.line_num + 1
        raise InputError(f"row {skipped + number}: a quote is left open, or a cell is far too long")
