"""The checks of one link, or of a batch with one structure. A study makes the same ones of all its rows."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..model.core.parameters import per_symbol
from ..model.core.structure import Structure
from ..model.pipeline.batch import Batch
from ..model.pipeline.schemes import as_assumed, check_scheme, with_assumed
from ..parameters import Interval
from ..parameters.values import PerSlot, extent
from . import rules, usage
from .table import parameters_with

Fields = Mapping[str, Any]  # the parameters that are set


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def missing(structure: Structure, fields: Fields, given: Collection[str]) -> set[str]:
    """`given` has the names that were given a value, and do not just have their default."""
    links = with_assumed(structure)
    lacking = {name for name in usage.required(links[0], fields) if name not in given}
    if structure.assumed:
        known = {*given, *structure.assumed.record()}
        lacking |= {name for name in usage.required(links[1], fields) if name not in known}
    return lacking


def check_used(names: Iterable[str], structure: Structure, fields: Fields) -> None:
    def is_always(name: str, value: float) -> bool:
        return is_traced(fields[name]) or bool(np.all(np.array(extent(fields[name])) == value))

    usage.check_used(names, [structure], fields, is_always)


def check_rules(
    which: Iterable[rules.Rule], structure: Structure, fields: Fields, bounds: rules.Bounds = rules.NO_BOUNDS
) -> None:
    """Those that read no traced value. `in_range` has the others."""
    traced = {name for name, value in fields.items() if is_traced(value)} - set(bounds)
    plain = (rule for rule in which if traced.isdisjoint((*rule.names, *rule.reads)))
    rules.check_values(plain, structure, fields, bounds)


def check_shape(structure: Structure, fields: Fields) -> None:
    check_scheme(structure, fields)
    rules.check_has_steady_state(structure)
    for name, value in fields.items():  # a traced value's length is known too
        if isinstance(value, PerSlot):
            rules.check_values(
                rules.OF_THE_FRAME, structure, {name: PerSlot(np.zeros(np.shape(value.values)[-1]))}
            )


def check_assumed(
    structure: Structure, fields: Fields, precision: str, bounds: rules.Bounds = rules.NO_BOUNDS
) -> None:
    """The link that is assumed must be a valid one too."""
    assert structure.assumed is not None
    other, values = as_assumed(structure), dict(structure.assumed.values)
    check_shape(other, fields := {**fields, **values})
    check_rules(
        rules.every_rule(precision), other, fields, {n: x for n, x in bounds.items() if n not in values}
    )
    check_used(values, other, fields)


def in_range(link: Batch, names: Collection[str], which: Iterable[rules.Rule]) -> jax.Array:
    """Which points have valid values of these parameters. This is how traced values are checked."""
    known, valid = parameters_with([link.structure.channel]), jnp.ones(len(link.beta), bool)
    fields = {name: link.named[name] for name in names if name in known and link.named[name] is not None}
    for name, value in fields.items():
        allowed = (known[name].in_a_slot if isinstance(value, PerSlot) else known[name]).allowed
        if isinstance(allowed, Interval):
            valid &= jnp.all(allowed.holds(per_symbol(value)), axis=0)
    for rule in which:
        if values := rules.values_for(rule, link.structure, jax.lax.stop_gradient(fields), jnp):
            valid &= jnp.all(jnp.atleast_2d(rule.holds(values)), axis=-1)
    return valid
