"""A design as the optimiser sees it: one value to minimise, and limits that hold when they are ≤ 0.

Metrics are compared in logarithms, so that an error rate of 1e-100 and a throughput of 1e3 weigh alike. A
design that is `over` several combinations has an objective and limits for each, so that all stay smooth.
"""

import math
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...errors import InputError
from ...link.link import to_link
from ...model.core.interferers import OF_EACH
from ...model.core.status import STATUS
from ...model.core.thresholds import EXCESS, HELD_AT, KIND, USED, Thresholds
from ...model.metrics.capacity import capacity
from ...model.metrics.results import metrics
from ...model.pipeline.batch import Batch
from ...model.pipeline.derived import value_of
from ...model.pipeline.receiving import arrivals_of
from ...model.pipeline.schemes import has_one_threshold
from ...numerics.derivatives import slopes_in_turn
from ...numerics.special import negligible
from ...parameters.formulas import Formula
from ...parameters.values import PerSlot, Several
from .settings import Goal
from .space import in_every_combination, place

_BETTER_HIGH = ("p_detect", "rate", "throughput", "capacity")
_COMPLEMENT = {"p_detect": "p_miss", "p_miss": "p_detect"}


def _log(value: Array, name: str) -> Array:
    """With a floor, so that 0 has a finite value and gradient. Rates below theirs are rounding noise."""
    info = jnp.finfo(value.dtype)
    return jnp.log(value + (float(info.tiny) ** 0.9 if name.startswith("p_") else float(info.eps) ** 2))


def _level(name: str, value: Array, complement: Array) -> Array:
    """Log odds where the complement has its own digits, so that 1 - 1e-30 is told from 1."""
    return _log(value, name) - _log(complement, name) if name in _COMPLEMENT else _log(value, name)


def _formula_level(formula: Formula, evaluated: Callable[[Formula], Array], bound: float) -> Array:
    """Above 0 where the formula is above the bound: relative to that, or for 0 to the formula's own terms."""
    value = evaluated(formula)
    if bound == 0:
        size = sum(jnp.abs(evaluated(term)) for term in formula.terms) if formula.terms[1:] else 1
        return value / (size + negligible(value))
    unit = abs(bound) * (0.1 if formula.may_be_negative else float(jnp.finfo(value.dtype).tiny) ** 0.2)
    return jnp.arcsinh(value / unit) - math.asinh(bound / unit)


def _one_number(link: Batch, name: str) -> object:
    value = value_of(link, name)
    if isinstance(value, Several):
        raise InputError(f"{name} has several values in a link, and a formula takes one number")
    return value


def _worst(name: str, results: Mapping[str, Array], maximize: bool) -> Array:
    """Over the first axis. A result that is neither good nor bad is taken where the rate is least."""
    if name in _BETTER_HIGH or (name == "objective" and maximize):
        return results[name].min(0)
    if name.endswith("_opt"):
        return jnp.take_along_axis(results[name], jnp.argmin(results["rate"], 0)[None], 0)[0]
    return results[name].max(0)


class Outcome(NamedTuple):
    objective: Array  # before `Problem.scale`, `[combinations or 1, points]`; the greatest counts
    limits: Array  # `[limits, points]`
    results: dict[str, Array]  # with `USED` as `[combinations · slots, points]`, if thresholds can be held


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
        moving &= link.structure.channel_model.arrival_parameters | {each.name for each in OF_EACH}
        bursts = (link.molecules, link.source_molecules)
        weighted = any(isinstance(burst, PerSlot) for burst in bursts) or any(
            free.slots for free in goal.free
        )
        self._arrivals = None if moving or weighted else arrivals_of(in_every_combination(link, goal))

    @property
    def has_one_threshold(self) -> bool:
        structure = self.link.structure
        return self.goal.combinations == 1 and (structure.reports_one or has_one_threshold(structure))

    @property
    def may_end_on_a_jump(self) -> bool:
        """All but the error rate jump where the threshold changes. So a held one must stay the best."""
        return self.has_one_threshold and not self.goal.reads_only_errors

    def _results(self, link: Batch) -> dict[str, Array]:
        arrivals = arrivals_of(link) if self._arrivals is None else self._arrivals
        values = (capacity if self.goal.searches_beta else metrics)(link, arrivals)
        if callable(self.goal.objective):
            own = jax.vmap(self.goal.objective)(to_link(link))
            if getattr(own, "shape", None) != link.beta.shape:
                raise InputError("an objective of your own must take a Link and return one number")
            values["objective"] = own.astype(link.beta.dtype)
        return values

    def outcome(
        self, position: Array, active: Array | None = None, wanted: Thresholds | None = None
    ) -> Outcome:
        goal, points = self.goal, position.shape[1]
        link = in_every_combination(replace(self.link, active=active), goal)
        if wanted:  # a burst keeps its true law, since one kernel takes every stage
            link = link.updated({KIND: jnp.tile(wanted.kind, goal.combinations)})
        if wanted and wanted.held is not None:
            held = wanted.held.reshape(goal.combinations, link.slots, points)
            link = link.updated({HELD_AT: held.swapaxes(1, 2).reshape(-1, link.slots)})
        link = place(link, goal, jnp.tile(position, goal.combinations))
        results, of_thresholds = self._results(link), {}
        if USED in results:
            used = results.pop(USED).reshape(link.slots, -1, points).swapaxes(0, 1).reshape(-1, points)
            of_thresholds = {USED: used, EXCESS: results.pop(EXCESS).reshape(-1, points).max(0)}
        named = {name: results[name] if name in results else _one_number(link, name) for name in goal.names}
        if isinstance(goal.objective, Formula):
            results["objective"] = goal.objective.value(named, jnp) + 0 * results["rate"]

        def combined(values: Array) -> Array:
            values = jnp.broadcast_to(values, link.beta.shape).reshape(-1, points)
            return values.mean(0, keepdims=True) if goal.is_mean else values

        def level(name: str) -> Array:
            return _level(name, combined(results[name]), combined(results[_COMPLEMENT.get(name, name)]))

        limits = []
        for metric, upper, bound in goal.limits:
            if isinstance(metric, Formula):
                excess = _formula_level(metric, lambda formula: combined(formula.value(named, jnp)), bound)
            else:
                excess = level(metric) - _level(
                    metric, *(jnp.asarray(x, position.dtype) for x in (bound, 1 - bound))
                )
            limits.append(excess if upper else -excess)
        for free in (free for free in goal.free if free.total is not None):
            limits.append(link.named[free.name].values.sum(1)[None, :points] / free.total - 1)
        if of_thresholds and self.may_end_on_a_jump:
            limits.append(of_thresholds[EXCESS][None])
        objective = (
            level(goal.objective) if isinstance(goal.objective, str) else combined(results["objective"])
        )
        stacked = jnp.concatenate(limits) if limits else jnp.full_like(objective[:1], -1)
        each = {name: combined(values) for name, values in results.items()} | {
            STATUS: results[STATUS].reshape(-1, points)
        }
        shown = {name: _worst(name, each, goal.maximize) for name in each}
        return Outcome(-objective if goal.maximize else objective, stacked, shown | of_thresholds)

    def linearised(self, position: Array, active: Array, wanted: Thresholds | None) -> Linearised:
        outcome, slopes = slopes_in_turn(
            lambda shift: self.outcome(position + shift[:, None], active, wanted), len(position), position
        )
        return Linearised(position, outcome, slopes)

    def unit_for(self, samples: Array) -> Array:
        """For `scale`, from each lane's samples of the objective. A link's lanes share it."""
        samples = samples.reshape(-1, samples.shape[-1] // self.goal.starts)
        low, high = jnp.nanmin(samples, 0), jnp.nanmax(samples, 0)
        unit = jnp.where((low < 0) & (high > 0), -low, float(jnp.finfo(samples.dtype).tiny) ** 0.4)
        return jnp.tile(unit, self.goal.starts)

    def scale(self, objective: Array, unit: Array) -> Array:
        """A formula or a function is compared on a logarithmic scale too, unless it changes sign."""
        return objective if isinstance(self.goal.objective, str) else jnp.arcsinh(objective / unit)

    def lane(self, index: Array) -> "Problem":
        """The problem of one point alone."""
        one = copy(self)
        one.link = jax.tree.map(lambda x: x[index][None], self.link)
        places = index + len(self.link.beta) * jnp.arange(self.goal.combinations)
        one._arrivals = jax.tree.map(lambda x: x[..., places], self._arrivals)
        return one
