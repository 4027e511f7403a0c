"""A network of pipes as a user gives it, and the steady flow through it. This needs no JAX."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from graphlib import TopologicalSorter
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ....errors import InputError, place, show
from ....parameters import values
from ....parameters.parameter import POSITIVE, Parameter
from ....parameters.sections import is_list

MOST_PIPES = 1000
LENGTH = Parameter("length", "Pipe length", None, POSITIVE, "m", suspect_above=5)
RADIUS = Parameter("radius", "Pipe radius", None, POSITIVE, "m", suspect_above=0.1)
_NO_FLOW = 1e-12  # of the inlet's; less is rounding


class Pipe(NamedTuple):
    start: str
    end: str
    length: float
    radius: float


def _node(name: object) -> str:
    if isinstance(name, bool) or not isinstance(name, str | Integral) or not str(name).strip():
        raise InputError(f"{show(name)} cannot name a node; give it a name in quotes")
    return str(name).strip()


def checked_pipes(rows: Any) -> tuple[Pipe, ...]:
    form = "[from, to, length, radius]"
    if not is_list(rows) or len(rows) == 0:
        hint = ". Only a study reads them from a table" * (not is_list(rows))
        raise InputError(f"pipes = {show(rows)} must be a list of rows, each {form}{hint}")
    if len(rows) > MOST_PIPES:
        raise InputError(f"these are {len(rows):,} pipes, and the most is {MOST_PIPES:,}")
    pipes = []
    for number, row in enumerate(rows, 1):
        with place(f"pipe {number}"):
            if not is_list(row) or len(row) != 4:
                raise InputError(f"{show(row)} must be {form}")
            sizes = (float(values.number(*pair)) for pair in zip((LENGTH, RADIUS), row[2:], strict=True))
            pipes.append(Pipe(_node(row[0]), _node(row[1]), *sizes))
    network_of(tuple(pipes))
    return tuple(pipes)


def described(pipes: Sequence[Pipe], row: int) -> str:
    return f"pipe {row + 1}, from {show(pipes[row].start)} to {show(pipes[row].end)},"


class Network(NamedTuple):
    """The pipes that carry molecules to the receiver, each after all that feed it. The last holds it."""

    rows: np.ndarray  # their places among the user's
    start: np.ndarray  # nodes, as the flow runs. The inlet is 0
    end: np.ndarray
    length: np.ndarray
    radius: np.ndarray
    speed: np.ndarray  # over that in the first row's pipe
    share: np.ndarray  # of the molecules at its start that take it
    slenderness: float  # the greatest sum of length over radius along a path


def _reached(first: int, steps: Iterable[tuple[int, int]]) -> set[int]:
    onward: dict[int, list[int]] = {}
    for here, there in steps:
        onward.setdefault(here, []).append(there)
    found, waiting = {first}, [first]
    while waiting:
        waiting += (new := set(onward.get(waiting.pop(), ())) - found)
        found |= new
    return found


def _flows(ends: np.ndarray, resistance: np.ndarray) -> np.ndarray:
    """By volume, for 1 at the inlet. They are unknowns too, since differences of pressure would cancel."""
    inner = np.unique(ends[:, 0])  # the other nodes are outlets, at a pressure of 0
    leaves = (ends[:, :1] == inner) * 1.0 - (ends[:, 1:] == inner)
    system = np.block(
        [[np.diag(resistance / np.median(resistance)), -leaves], [leaves.T, np.zeros((len(inner),) * 2)]]
    )
    return np.linalg.solve(system, np.append(np.zeros(len(ends)), inner == 0))[: len(ends)]


def _check_all_are_reached(pipes: Sequence[Pipe], ends: np.ndarray) -> None:
    inner = set(ends[:, 0])
    joined = _reached(0, (step for a, b in ends for step in ((a, b), (b, a)) if step[0] in inner))
    if joined <= inner:
        raise InputError("the network has no outlet: a node that the flow reaches, and that no pipe leaves")
    is_idle = ~np.isin(ends[:, 0], list(joined))
    if not is_idle.any():  # with uneven pipes, a bridge that happens to balance is not taken for a dead end
        is_idle = np.abs(_flows(ends, np.random.default_rng(0).uniform(1, 2, len(ends)))) < _NO_FLOW
    if is_idle.any():
        raise InputError(
            f"no flow reaches {described(pipes, int(is_idle.argmax()))} since it lies on no way from the "
            f"inlet {show(pipes[0].start)} to an outlet; check the names of its nodes"
        )


@lru_cache(maxsize=64)
def network_of(pipes: tuple[Pipe, ...]) -> Network:
    nodes = {name: number for number, name in enumerate(dict.fromkeys(n for pipe in pipes for n in pipe[:2]))}
    ends = np.array([[nodes[name] for name in pipe[:2]] for pipe in pipes])
    (length, radius), last = np.array([pipe[2:] for pipe in pipes]).T, len(pipes) - 1
    _check_all_are_reached(pipes, ends)
    flow = _flows(ends, length / length[0] / (radius / radius[0]) ** 4)
    if not flow[last] > _NO_FLOW:
        how = "flows backward" if flow[last] < -_NO_FLOW else "has no flow"
        raise InputError(f"{described(pipes, last)} holds the receiver but {how}")
    ends, flow = np.where(flow[:, None] < 0, ends[:, ::-1], ends), np.abs(flow)
    feeding = _reached(ends[last, 0], map(tuple, ends[flow > _NO_FLOW, ::-1]))
    rows = [row for row in range(last) if flow[row] > _NO_FLOW and ends[row, 1] in feeding]
    sources = {node: [ends[row, 0] for row in rows if ends[row, 1] == node] for node in feeding}
    order = list(TopologicalSorter(sources).static_order())
    rows = [*sorted(rows, key=lambda row: order.index(ends[row, 0])), last]
    longest = np.zeros(len(nodes))
    for row, (start, end) in zip(rows, ends[rows], strict=True):
        longest[end] = max(longest[end], longest[start] + length[row] / radius[row])
    speed, share = flow / radius**2, flow / np.bincount(ends[:, 0], flow)[ends[:, 0]]
    columns = (*ends.T, length, radius, speed / speed[0], share)
    return Network(np.array(rows), *(x[rows] for x in columns), slenderness=longest.max())  # type: ignore[misc]
