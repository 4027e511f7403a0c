"""What is kept of some rows of a group, and how that is merged. Its arrays have an entry for each such set.

With an objective, a summary holds the best row. With none, it holds each result's sum, least and greatest.
"""

from collections.abc import Sequence

import numpy as np

from ...study.axes import Columns
from ...study.reduction import FEASIBLE_SHARE, MEETS_LIMITS, OBJECTIVE, SCORE, UNRESOLVED_SHARE
from ...study.study import Study

ROW = "#row"  # the best one's number; or any one's, which tells the group
RESOLVED, FEASIBLE = "#resolved", "#feasible"  # counts of rows
# By the ending of a column's name: how it is merged, and what a row that is left out counts as.
STATISTICS = {"": ("add", 0.0), "_min": ("minimum", np.inf), "_max": ("maximum", -np.inf)}


def of_rows(study: Study, columns: Columns, numbers: np.ndarray) -> Columns:
    """Of the groups that these computed rows are in."""
    assert study.reduction is not None
    is_resolved = ~np.isnan(columns[SCORE])
    each = {ROW: numbers, RESOLVED: is_resolved, FEASIBLE: is_resolved & columns[MEETS_LIMITS]}
    if study.reduction.picks_a_row:
        return merged(
            study, [each | {name: columns[name] for name in (*study.inputs, *study.results, SCORE)}]
        )
    for name in study.results:
        each |= {name + end: np.where(is_resolved, columns[name], x) for end, (_, x) in STATISTICS.items()}
    return merged(study, [each | {name: columns[name] for name in study.inputs}])


def _best(study: Study, every: Columns, firsts: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each group's entry with the highest score. The first row as written wins a tie."""
    assert study.reduction is not None
    is_feasible = every[FEASIBLE] > 0
    scores = np.where(is_feasible, every[SCORE], -np.inf)
    tied = np.flatnonzero(is_feasible & (scores == np.maximum.reduceat(scores, firsts)[groups]))
    tied = tied[np.lexsort([study.reduction.numbers_as_written(study.rows, every[ROW][tied]), groups[tied]])]
    won, places = np.unique(groups[tied], return_index=True)
    best = firsts.copy()
    best[won] = tied[places]
    return best


def merged(study: Study, summaries: Sequence[Columns]) -> Columns:
    """With one entry for each group, in order."""
    assert study.reduction is not None
    every = {name: np.concatenate([one[name] for one in summaries]) for name in summaries[0]}
    groups = every[ROW] // study.group_size
    if (np.diff(groups) < 0).any():
        order = np.argsort(groups, kind="stable")
        every, groups = {name: column[order] for name, column in every.items()}, groups[order]
    is_first = np.diff(groups, prepend=-1) > 0
    firsts = np.flatnonzero(is_first)
    counts = {name: np.add.reduceat(every[name], firsts, dtype=np.int64) for name in (RESOLVED, FEASIBLE)}
    if study.reduction.picks_a_row:
        best = _best(study, every, firsts, np.cumsum(is_first) - 1)
        return {name: column[best] for name, column in every.items()} | counts
    with np.errstate(invalid="ignore"):  # thresholds of both infinities have no mean
        statistics = {
            name + end: getattr(np, how).reduceat(every[name + end], firsts, dtype=float)
            for name in study.results
            for end, (how, _) in STATISTICS.items()
        }
    return {name: every[name][firsts] for name in (*study.inputs, ROW)} | statistics | counts


def _with_gaps(column: np.ndarray, is_empty: np.ndarray, is_label: bool) -> np.ndarray:
    """Whole numbers have no empty value. A label's may be too long for a float, so they become text."""
    if column.dtype.kind in "iub":
        column = column.astype(str).astype(object) if is_label else column.astype(float)
    column = column.copy()
    column[is_empty] = {"O": "", "M": np.datetime64("NaT")}.get(column.dtype.kind, np.nan)
    return column


def finished(study: Study, summary: Columns) -> Columns:
    """The result's rows, from the summaries of whole groups."""
    reduction, rows, found = study.reduction, study.rows, dict(summary)
    assert reduction is not None
    if reduction.picks_a_row:
        found[OBJECTIVE] = found[SCORE] if reduction.selection.maximize else -found[SCORE]
        if reduction.selection.limits or study.skips_unresolved:
            for name in {*study.inputs, *study.results, OBJECTIVE} - set(reduction.groups(rows).names):
                found[name] = _with_gaps(found[name], summary[FEASIBLE] == 0, name in rows.labels)
    else:
        count = np.where(summary[RESOLVED] > 0, summary[RESOLVED], np.nan)
        for name in study.results:
            least, greatest = (np.where(count > 0, found[name + end], np.nan) for end in ("_min", "_max"))
            mean = np.clip(found[name] / count, least, greatest)  # which rounding could leave
            for end, column in zip(STATISTICS, (mean, least, greatest), strict=True):
                found[name + end] = column.astype(study.precision)
    found[FEASIBLE_SHARE] = summary[FEASIBLE] / study.group_size
    found[UNRESOLVED_SHARE] = (study.group_size - summary[RESOLVED]) / study.group_size
    return {name: found[name] for name in study.columns}
