"""The least squares of each group, with no starting values.

1. Screen many candidates on the group's bins, and keep the best of each of a few sets.
2. Descend from each of those, still on the bins.
3. Polish the best few on all the points.
4. If the residuals are not like noise, the best may lie elsewhere: search again, far more widely.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...study.axes import Columns
from ...study.task import CAUSE
from .blocks import Blocks, binned
from .descent import Axes, Descended, descended
from .model import Lanes, Linearised, Model
from .starts import GIVEN, candidates
from .traces import Points
from .verdict import Residuals, columns_of

_MOST_LANES = 1 << 16


class _Effort(NamedTuple):
    bins: int
    candidates: int
    starts: int
    polished: int


_FIRST, _WIDER = _Effort(32, 96, 4, 2), _Effort(128, 2048, 32, 4)


def _taken(found: Descended, lanes: np.ndarray) -> Descended:
    return Descended(
        found.lanes.take(lanes), Linearised(*(x[lanes] for x in found.at)), found.converged[lanes]
    )


def _joined(parts: list[Descended]) -> Descended:
    lanes, at, converged = zip(*parts, strict=True)
    lanes, at = (list(map(np.concatenate, zip(*each, strict=True))) for each in (lanes, at))  # type: ignore[assignment]
    return Descended(Lanes(*lanes), Linearised(*at), np.concatenate(converged))


def _best(found: Descended) -> Descended:
    """A lane for each group. Of equal costs, one with no negative value wins, and then one that converged."""
    groups, cost = found.lanes.groups, found.at.cost
    least = np.full(groups.max() + 1, np.inf)
    np.minimum.at(least, groups, cost)
    is_equal = cost <= least[groups] * (1 + 1e-9)
    order = np.lexsort([cost, ~found.converged, (found.lanes.shape < 0).sum(1), ~is_equal, groups])
    return _taken(found, order[np.unique(groups[order], return_index=True)[1]])


def plain_lanes(model: Model, groups: np.ndarray, shape: np.ndarray) -> Lanes:
    return Lanes(groups, shape, np.tile(np.clip(0, *model.linear_bounds), (len(groups), 1)))


def _rough(
    model: Model, points: Points, groups: np.ndarray, effort: _Effort, given: Collection[str]
) -> tuple[Lanes, Axes]:
    """Steps 1 and 2: the lanes that are worth polishing."""
    bins, weights = binned(points.of_groups(groups), effort.bins)
    few = replace(model, constants={name: column[groups] for name, column in model.constants.items()})
    blocks, own = Blocks.of(bins, weights), np.arange(len(groups))
    values, scales = (
        x.reshape(-1, x.shape[-1]) for x in candidates(few, bins, own, effort.candidates, given)
    )
    lanes = plain_lanes(model, np.repeat(own, effort.candidates), values)
    screened = few.linearised(blocks, lanes, slopes=False)
    costs = screened.cost.reshape(len(groups), -1)
    sets = np.array_split(np.arange(effort.candidates), effort.starts) + [np.arange(GIVEN)] * bool(given)
    chosen = (
        np.stack([some[costs[:, some].argmin(1)] for some in sets], 1) + effort.candidates * own[:, None]
    ).ravel()
    axes = Axes.around(model.settings, values[chosen], scales[chosen])
    found = descended(few, blocks, lanes._replace(linear=screened.linear).take(chosen), axes, 1e-3, 30)

    # The lowest of distinct dips, as far as the bins can tell which is best.
    order = np.argsort(found.at.cost.reshape(len(groups), -1), 1) + len(sets) * own[:, None]
    ranked = found.at.cost[order]
    is_new = np.diff(ranked, axis=1, prepend=-np.inf) > 3e-3 * ranked
    is_new[:, 0] = True
    worth = order[is_new & (np.cumsum(is_new, 1) <= effort.polished) & ~(ranked > 2 * ranked[:, :1])]
    lanes = found.lanes.take(worth)
    return lanes._replace(groups=groups[lanes.groups]), axes.take(worth)


def _with_twins(model: Model, lanes: Lanes, axes: Axes) -> tuple[Lanes, Axes]:
    values = {name: column[lanes.groups] for name, column in model.constants.items()}
    values |= dict(zip(model.names, lanes.shape.T, strict=True))
    twin = model.structure.channel_model.twin(values)
    if twin.keys().isdisjoint(model.names):
        return lanes, axes
    others = lanes._replace(shape=np.stack([(values | twin)[name] for name in model.names], 1))
    return Lanes(*map(np.concatenate, zip(lanes, others, strict=True))), axes.take(
        np.tile(range(len(lanes.groups)), 2)
    )


def _searched(
    model: Model, points: Points, blocks: Blocks, groups: np.ndarray, effort: _Effort, given: Collection[str]
) -> Descended:
    found = []
    for some in np.array_split(groups, -(-len(groups) * effort.candidates // _MOST_LANES)):
        lanes, axes = _with_twins(model, *_rough(model, points, some, effort, given))
        # With a free gain, a flow against the receiver may give the very same curve as one toward it.
        mirrored = np.flatnonzero(
            ((lanes.shape < 0) & (axes.origin == 0) & (-lanes.shape < axes.high)).any(1)
        )
        axes = axes.take(np.append(np.arange(len(lanes.groups)), mirrored))
        others = lanes.take(mirrored)
        others = plain_lanes(
            model,
            others.groups,
            np.where(axes.origin[len(lanes.groups) :] == 0, np.abs(others.shape), others.shape),
        )
        lanes = Lanes(*map(np.concatenate, zip(lanes, others, strict=True)))
        found.append(
            descended(
                model,
                blocks,
                lanes._replace(shape=np.clip(lanes.shape, axes.low, axes.high)),
                axes,
                1e-11,
                300,
            )
        )
    return _joined(found)


def fitted(model: Model, points: Points, given: Collection[str]) -> Columns:
    """`given` are the free values that the study has a value for."""
    blocks, groups, settings = Blocks.of(points), np.arange(len(points.sizes)), model.settings
    if settings.shape:
        best = _best(_searched(model, points, blocks, groups, _FIRST, given))
    else:
        nothing = np.zeros((len(groups), 0))
        best = descended(model, blocks, plain_lanes(model, groups, nothing), Axes(*[nothing] * 4), 1e-11, 3)
    residuals = Residuals.of(points, model.residuals(blocks, best.lanes))
    columns = columns_of(model, points, best, residuals)
    doubtful = ~columns["converged"] | ~(residuals.correlation < 1.5 / np.sqrt(points.sizes))
    if settings.shape and doubtful.any():
        best = _best(_joined([best, _searched(model, points, blocks, groups[doubtful], _WIDER, given)]))
        columns = columns_of(model, points, best, Residuals.of(points, model.residuals(blocks, best.lanes)))
    return with_causes(model, columns, best)


def best_shape(model: Model, points: Points, given: Collection[str]) -> np.ndarray:
    """Of one group."""
    groups, effort = np.zeros(1, int), _Effort(64, 512, 12, 3)
    return _best(_searched(model, points, Blocks.of(points), groups, effort, given)).lanes.shape[0]


def with_causes(model: Model, columns: Columns, best: Descended) -> Columns:
    failure = model.structure.channel_model.why_not_finite("float64") + ", at every value that was tried"
    return columns | {CAUSE: np.where(np.isfinite(columns["rms"] + best.at.cost), "", failure).astype(object)}
