"""What the name of an output means."""

from pathlib import Path

from ..errors import InputError

FIGURE = "_plot"
_OTHER_FORMATS = """
.xlsx .xls .xlsm .ods .nc .nc4 .cdf .h5 .hdf .hdf5 .mat .npy .npz .json .jsonl .tsv .txt .dat .pkl .pickle
.pq .feather .arrow .zarr .db .sqlite .rds .tex .html .zip .gz .bz2 .xz .zst .png .svg .pdf .jpg .eps
"""


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def is_stdout(path: Path) -> bool:
    return str(path) == "-"


def is_single_file(out: Path) -> bool:
    return out.suffix.lower() in (".csv", ".parquet")


def check_format(out: Path) -> None:
    if out.suffix.lower() in _OTHER_FORMATS.split():
        raise InputError(
            f"{out}: jaxmc writes no {out.suffix} files. End the name in .csv or .parquet for one file, "
            "leave out the ending for a folder that can resume, or give - for CSV on standard output"
        )


def figure_path(out: Path, form: str = "png") -> Path:
    return out.with_suffix(f".{form}") if is_single_file(out) else out / f"{FIGURE}.{form}"
