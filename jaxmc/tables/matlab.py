"""A MATLAB file as a table, whose columns are its vectors of one length."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError, warn
from ..parameters import Parameter
from .headers import parameter_in
from .layout import numbered
from .table import Piece, Table, reading
from .text import read_start

_SAVE_AGAIN = "in MATLAB, load it and then save('older.mat', '-v7')"


def is_matlab(path: Path) -> bool:
    return read_start(path, 6) == b"MATLAB" or (path.suffix.lower() == ".mat" and 0 in read_start(path, 20))


def _arrays(variables: Mapping[str, object]) -> Iterator[tuple[str, np.ndarray]]:
    """A struct's fields stand for themselves."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _arrays(value)
        elif not name.startswith("__"):
            yield name, np.asarray(value)


def _is_plain(array: np.ndarray) -> bool:
    return array.dtype.kind in "iufbU" or (
        array.dtype == object and all(isinstance(x, str) for x in array.flat)
    )


def from_matlab(path: Path, known: Mapping[str, Parameter]) -> Table:
    from scipy import io

    if read_start(path, 10) == b"MATLAB 7.3":
        raise InputError(f"a file of version 7.3 cannot be read; {_SAVE_AGAIN}")
    with reading("MATLAB"), path.open("rb") as file:
        arrays = list(_arrays(io.loadmat(file, simplify_cells=True)))
    by_length, plain = defaultdict(list), [(name, x) for name, x in arrays if _is_plain(x) and x.size]
    for name, array in (pair for pair in plain if pair[1].ndim < 2):
        by_length[array.size].append((name, array.ravel()))
    matrices = [(name, array) for name, array in plain if array.ndim == 2]
    if len(by_length) > 1 or matrices:
        by_length.pop(1, None)
    if by_length:
        columns = max(
            by_length.values(),
            key=lambda own: (sum(bool(parameter_in(n, known)) for n, _ in own), own[0][1].size),
        )
        header, used = [name for name, _ in columns], [name for name, _ in columns]
    elif len(matrices) == 1:
        name, matrix = matrices[0]
        columns = [(name, column) for column in (matrix if len(matrix) < matrix.shape[1] > 100 else matrix.T)]
        header, used = numbered(len(columns)), [name]
    else:
        raise InputError(
            "it holds no vectors of real numbers; save each column as a variable of its own. For a table T, "
            "that is S = table2struct(T, 'ToScalar', true); save('columns.mat', '-struct', 'S')"
        )
    if left := [name for name, array in arrays if name not in used and parameter_in(name, known)]:
        warn(
            f"{path.name} has {', '.join(left)}, but not as a vector of {len(columns[0][1]):,} values like "
            "the others, so it is not read"
        )
    cells = [np.char.strip(x).astype(object) if x.dtype.kind == "U" else x for _, x in columns]
    return Table(
        header, lambda: iter([Piece(range(1, len(cells[0]) + 1), cells)]), has_header=bool(by_length)
    )
