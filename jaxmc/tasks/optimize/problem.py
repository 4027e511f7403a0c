"""A design as the optimiser sees it: one value to minimise, and limits that hold when they are ≤ 0.

Metrics are compared in logarithms, so that an error rate of 1e-100 and a throughput of 1e3 weigh alike.
"""

from copy import copy

import jax
import jax.numpy as jnp
from jax import Array

from ...model.channels.user import channel as channels
from ...errors import InputError
from ...model.arrivals import arrival_sums, is_weighted
from ...model.capacity import capacity
from ...model.link import Link
from ...model.topology import metrics
from .settings import Optimize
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
    def __init__(self, link: Link, task: Optimize) -> None:
        self.link, self.task = link, task
        self._unit: Array | None = None
        moving = {free.name for free in task.free} & channels.arrival_parameters(link.channel)
        weighted = is_weighted(link) or any(free.slots for free in task.free)
        self._arrivals = None if moving or weighted else arrival_sums(link)

    def results(self, link: Link) -> dict[str, Array]:
        arrivals = arrival_sums(link) if self._arrivals is None else self._arrivals
        values = (capacity if self.task.searches_beta else metrics)(link, arrivals)._asdict()
        if callable(self.task.objective):
            own = jax.vmap(self.task.objective)(link)
            if getattr(own, "shape", None) != link.beta.shape:
                raise InputError("an objective of your own must take a Link and return one number")
            values["objective"] = own.astype(link.beta.dtype)
        return values

    def raw(self, position: Array) -> tuple[Array, Array]:
        """The objective before `scale`, and the limits as `[limits, points]`."""
        link = place(self.link, self.task, position)
        values = self.results(link)

        def level(name: str) -> Array:
            return _level(name, values[name], values[_COMPLEMENT.get(name, name)])

        limits = []
        for name, upper, bound in self.task.limits:
            edge = _level(name, *(jnp.asarray(x, position.dtype) for x in (bound, 1 - bound)))
            limits.append(level(name) - edge if upper else edge - level(name))
        for free in self.task.free:
            if free.total is not None:
                limits.append(getattr(link, free.name).values.sum(1) / free.total - 1)
        objective = (
            level(self.task.objective) if isinstance(self.task.objective, str) else values["objective"]
        )
        stacked = jnp.stack(limits) if limits else jnp.full_like(objective, -1)[None]
        return -objective if self.task.maximize else objective, stacked

    def scaled_for(self, samples: Array, starts: int) -> "Problem":
        """Fit the scale of a user's objective to samples of it: logarithmic, unless it changes sign."""
        scaled = copy(self)
        if callable(self.task.objective):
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
