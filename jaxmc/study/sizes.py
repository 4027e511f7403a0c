"""How much room a study's results take."""

from .axes import Axis
from .study import Study


def repeating_axes(study: Study) -> list[Axis]:
    """Those with so few points that a Parquet dictionary all but removes their columns."""
    return [axis for axis in study.rows.axes if axis.size <= 4096]


def row_bytes(study: Study, form: str) -> int:
    """In "memory", "csv" or "parquet", where a repeated grid value takes almost nothing."""
    results = (len(study.columns) - len(study.inputs)) * (8 if study.precision == "float64" else 4)
    labels = 40 * len(study.rows.labels)
    if form == "csv":
        return 20 * len(study.columns) + labels
    repeats = repeating_axes(study) if form == "parquet" else []
    return (
        results
        + labels
        + 8 * len(study.rows.derived)
        + sum((1 if axis in repeats else 8) * len(axis.parameters) for axis in study.rows.axes)
    )
