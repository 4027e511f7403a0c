"""A design as the optimiser sees it: one value to minimise, and limits that hold when they are ≤ 0.

Metrics are compared in logarithms, so that an error rate of 1e-100 and a throughput of 1e3 weigh alike.
"""

from copy import copy

import jax
import jax.numpy as jnp
from jax import Array

from ...errors import InputError
from ...link.link import to_link
from ...model.batch import Batch
from ...model.capacity import capacity
from ...model.topology.route import arrivals_of, metrics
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


class Problem:
    def __init__(self, link: Batch, goal: Goal) -> None:
        self.link, self.goal = link, goal
        self._unit: Array | None = None
        moving = {free.name for free in goal.free} & link.structure.channel_model.arrival_parameters
        bursts = (link.molecules, link.source_molecules)
        weighted = any(isinstance(burst, PerSlot) for burst in bursts) or any(
            free.slots for free in goal.free
        )
        self._arrivals = None if moving or weighted else arrivals_of(link)

    def results(self, link: Batch) -> dict[str, Array]:
        arrivals = arrivals_of(link) if self._arrivals is None else self._arrivals
        values = (capacity if self.goal.searches_beta else metrics)(link, arrivals)
        if callable(self.goal.objective):
            own = jax.vmap(self.goal.objective)(to_link(link))
            if getattr(own, "shape", None) != link.beta.shape:
                raise InputError("an objective of your own must take a Link and return one number")
            values["objective"] = own.astype(link.beta.dtype)
        return values

    def raw(self, position: Array) -> tuple[Array, Array]:
        """The objective before `scale`, and the limits as `[limits, points]`."""
        link = place(self.link, self.goal, position)
        values = self.results(link)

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
        return -objective if self.goal.maximize else objective, stacked

    def scaled_for(self, samples: Array, starts: int) -> "Problem":
        """Fit the scale of a user's objective to samples of it: logarithmic, unless it changes sign."""
        scaled = copy(self)
        if callable(self.goal.objective):
            low, high = jnp.nanmin(samples, 0), jnp.nanmax(samples, 0)
            unit = jnp.where((low < 0) & (high > 0), -low, float(jnp.finfo(samples.dtype).tiny) ** 0.4)
            scaled._unit = jnp.tile(unit, starts)
        return scaled

    def scale(self, objective: Array) -> Array:
        return objective if self._unit is None else jnp.arcsinh(objective / self._unit)

    def __call__(self, position: Array) -> tuple[Array, Array]:
        objective, limits = self.raw(position)
        return self.scale(objective), limits

    def lane(self, index: Array) -> "Problem":
        """The problem of one point alone."""
        one = copy(self)
        one.link = jax.tree.map(lambda x: x[index][None], self.link)
        one._arrivals, one._unit = jax.tree.map(lambda x: x[..., index, None], (self._arrivals, self._unit))
        return one
