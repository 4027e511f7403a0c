"""What the name of an output means."""

from pathlib import Path

from ..errors import warn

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


def warn_if_named_as_a_file(folder: Path) -> None:
    if folder.suffix.lower() in _OTHER_FORMATS.split():
        warn(
            f"{folder} will be a folder of Parquet files, and no {folder.suffix} file; for one file, end "
            "the name in .csv or .parquet"
        )


def figure_path(out: Path, form: str = "png") -> Path:
    return out.with_suffix(f".{form}") if is_single_file(out) else out / f"{FIGURE}.{form}"
