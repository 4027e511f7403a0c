"""Arrow's reader for the stretches of a large delimited file that hold nothing but rows of cells."""

import re
from collections.abc import Generator, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .table import Piece

if TYPE_CHECKING:
    import pyarrow as pa

SMALLEST_FILE = 1 << 18  # bytes; a smaller one is read before Arrow has loaded
_BLOCK = 1 << 22


class TextCells(Sequence[str]):
    """A column of text that Arrow holds."""

    def __init__(self, cells: "pa.Array") -> None:
        self._cells = cells

    def __len__(self) -> int:
        return len(self._cells)

    def __getitem__(self, index: Any) -> Any:
        return self._cells[index].to_pylist() if isinstance(index, slice) else self._cells[index].as_py()

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells.to_pylist())

    def numbers(self, power: int) -> np.ndarray | None:
        """Each times 10 to this power, rounded once; None unless all are plain numbers."""
        import pyarrow as pa
        import pyarrow.compute as pc

        cells = pc.ascii_trim_whitespace(self._cells)
        try:
            return pc.cast(
                pc.binary_join_element_wise(cells, f"e{power}", "") if power else cells, pa.float64()
            ).to_numpy()
        except pa.ArrowInvalid:
            return None

    def has_three_decimals(self) -> bool:
        """Whether any could be a thousand-odd with a point for its separator."""
        import pyarrow.compute as pc

        cells = pc.ascii_trim_whitespace(self._cells)
        short = cells.filter(pc.less_equal(pc.binary_length(cells), 8))
        return bool(pc.any(pc.match_substring_regex(short, r"[1-9]\d*\.\d{3}\s*$")).as_py())

    def forms(self) -> list[str]:
        """One cell of each way in which numbers are written here."""
        import pyarrow.compute as pc

        shortened = pc.replace_substring_regex(self._cells, r"\d{4,}", "1111")
        return pc.unique(pc.replace_substring_regex(pc.unique(shortened), "[1-9]", "1")).to_pylist()


def _is_plain(block: bytes, delimiter: str) -> bool:
    """No quotes, odd line ends, comments or blank rows."""
    codes = np.frombuffer(b"\n" + block, np.uint8)
    starts = codes[1:][codes[:-1] == 10]
    awkward = np.isin(starts, list(f"\n\r\t #%/{delimiter}".encode())).any() or (starts > 127).any()
    return not (
        awkward
        or any(mark in block for mark in (b'"', b"\0", b"\x1a"))
        or (b"\r" in block and re.search(rb"\r(?!\n)", block))
    )


def plain_pieces(path: Path, skipped: int, delimiter: str, width: int) -> Generator[Piece, None, int]:
    """The rows of a UTF-8 file after `skipped` lines, while they are plain. Returns the lines done."""
    import pyarrow as pa
    from pyarrow import csv

    names = [str(number) for number in range(width)]
    options = (
        csv.ReadOptions(column_names=names, block_size=2 * _BLOCK, use_threads=False),
        csv.ParseOptions(delimiter=delimiter, quote_char=False),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    with path.open("rb") as file:
        if re.search(rb"\r(?!\n)", b"".join(islice(file, skipped))):
            return skipped
        while (block := file.read(_BLOCK) + file.readline(_BLOCK)) and _is_plain(block, delimiter):
            try:
                found = csv.read_csv(pa.BufferReader(block), *options)
            except pa.ArrowInvalid:  # the slow reader says what is wrong
                break
            yield Piece(
                range(skipped + 1, skipped + 1 + len(found)),
                [TextCells(c.combine_chunks()) for c in found.columns],
            )
            skipped += len(found)
    return skipped
