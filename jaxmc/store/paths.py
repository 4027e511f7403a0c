"""What the name of an output means."""

from pathlib import Path

FIGURE = "_plot"


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def is_stdout(path: Path) -> bool:
    return str(path) == "-"


def is_single_file(out: Path) -> bool:
    return out.suffix.lower() in (".csv", ".parquet")


def figure_path(out: Path, form: str = "png") -> Path:
    return out.with_suffix(f".{form}") if is_single_file(out) else out / f"{FIGURE}.{form}"
