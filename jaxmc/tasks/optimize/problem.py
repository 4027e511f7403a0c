"""A design as the optimiser sees it: one value to minimise, and limits that hold when they are ≤ 0.

Metrics are compared in logarithms, so that an error rate of 1e-100 and a throughput of 1e3 weigh alike.
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...errors import InputError
from ...link.link import to_link
from ...model.metrics.capacity import capacity
from ...model.metrics.results import metrics
from ...model.pipeline.batch import Batch
from ...model.pipeline.receiving import arrivals_of
from ...numerics.derivatives import slopes_in_turn
from ...parameters.values import PerSlot
from .settings import Goal
from .space import place

_COMPLEMENT = {"p_detect": "p_miss", "p_miss": "p_detect"}


def _log(value: Array, name: str) -> Array:
    """With a floor, so that 0 has a finite value and gradient. Rates below theirs are rounding noise."""
    info = jnp.finfo(value.dtype)
    return jnp.log(value + (float(info.tiny) ** 0.9 if name.startswith("p_") else float(info.eps) ** 2))


def _level(name: str, value: Array, complement: Array) -> Array:
    """Log odds where the complement has its own digits, so that 1 - 1e-30 is told from 1."""
    return _log(value, name) - _log(complement, name) if name in _COMPLEMENT else _log(value, name)


class Outcome(NamedTuple):
    objective: Array  # before `Problem.scale`
    limits: Array  # `[limits, points]`
    results: dict[str, Array]


class Linearised(NamedTuple):
    """An outcome, with the slopes of its objective and limits along each coordinate."""

    position: Array
    outcome: Outcome
    slopes: Outcome  # with the coordinates first

    def near(self, position: Array) -> Outcome:
        objective, limits = (
            jnp.einsum("c...p,cp->...p", slope, position - self.position, precision="highest")
            for slope in self.slopes[:2]
        )
        return Outcome(self.outcome.objective + objective, self.outcome.limits + limits, self.outcome.results)


class Problem:
    def __init__(self, link: Batch, goal: Goal) -> None:
        self.link, self.goal = link, goal
        moving = {each.name for each in goal.free} | {entry.name for entry in goal.formulas}
        moving &= link.structure.channel_model.arrival_parameters
        bursts = (link.molecules, link.source_molecules)
        weighted = any(isinstance(burst, PerSlot) for burst in bursts) or any(
            free.slots for free in goal.free
        )
        self._arrivals = None if moving or weighted else arrivals_of(link)

    def _results(self, link: Batch) -> dict[str, Array]:
        arrivals = arrivals_of(link) if self._arrivals is None else self._arrivals
        values = (capacity if self.goal.searches_beta else metrics)(link, arrivals)
        if callable(self.goal.objective):
            own = jax.vmap(self.goal.objective)(to_link(link))
            if getattr(own, "shape", None) != link.beta.shape:
                raise InputError("an objective of your own must take a Link and return one number")
            values["objective"] = own.astype(link.beta.dtype)
        return values

    def outcome(self, position: Array, active: Array | None = None) -> Outcome:
        link = place(self.link, self.goal, position)
        values = self._results(replace(link, active=active))

        def level(name: str) -> Array:
            return _level(name, values[name], values[_COMPLEMENT.get(name, name)])

        limits = []
        for name, upper, bound in self.goal.limits:
            edge = _level(name, *(jnp.asarray(x, position.dtype) for x in (bound, 1 - bound)))
            limits.append(level(name) - edge if upper else edge - level(name))
        for free in self.goal.free:
            if free.total is not None:
                limits.append(link.named[free.name].values.sum(1) / free.total - 1)
        objective = (
            level(self.goal.objective) if isinstance(self.goal.objective, str) else values["objective"]
        )
        stacked = jnp.stack(limits) if limits else jnp.full_like(objective, -1)[None]
        return Outcome(-objective if self.goal.maximize else objective, stacked, values)

    def linearised(self, position: Array, active: Array) -> Linearised:
        outcome, slopes = slopes_in_turn(
            lambda shift: self.outcome(position + shift[:, None], active), len(position), position
        )
        return Linearised(position, outcome, slopes)

    def unit_for(self, samples: Array) -> Array:
        """For `scale`, from each lane's samples of the objective. A link's lanes share it."""
        samples = samples.reshape(-1, samples.shape[-1] // self.goal.starts)
        low, high = jnp.nanmin(samples, 0), jnp.nanmax(samples, 0)
        unit = jnp.where((low < 0) & (high > 0), -low, float(jnp.finfo(samples.dtype).tiny) ** 0.4)
        return jnp.tile(unit, self.goal.starts)

    def scale(self, objective: Array, unit: Array) -> Array:
        """A user's objective is compared on a logarithmic scale, unless it changes sign."""
        return jnp.arcsinh(objective / unit) if callable(self.goal.objective) else objective

    def lane(self, index: Array) -> "Problem":
        """The problem of one point alone."""
        one = copy(self)
        one.link = jax.tree.map(lambda x: x[index][None], self.link)
        one._arrivals = jax.tree.map(lambda x: x[..., index, None], self._arrivals)
        return one
