"""`Link`: the parameters of one link, or of a batch of them, as an immutable pytree."""

from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import InputError, show
from ..model.channels import model_of
from ..model.core.structure import STRUCTURE, Structure
from ..model.pipeline.batch import Batch
from ..model.pipeline.schemes import sized, with_room
from ..model.topologies import topology_of
from ..parameters import Parameter, values
from ..parameters.names import find
from ..parameters.sections import as_several, by_parameter, not_a_list
from ..parameters.values import Several
from ..scheduling import scheduled, solver_of
from . import checks, rules
from .checks import is_traced
from .parameters import PARAMETERS, preset_values, with_stand_ins
from .table import check_one_unit, frame_in, is_dormant, parameters_with, parse_channel, structure_in
from .usage import NO_CHANNEL, OF_A_CHANNEL, refuse_missing

Numbers = float | np.ndarray | Array | Several
_Static = tuple[tuple[str, ...], tuple[tuple[str, object], ...]]  # the leaves' names, and the structure


@jax.tree_util.register_pytree_with_keys_class
class Link:
    """A molecular link, or a batch of them: an immutable pytree.

    Args:
        preset: "paper" takes whatever is not given from the paper's link.
        **given: parameters, which `jaxmc info` lists with their units. Each is an SI number, text with a
            unit, a `PerSlot`, or an array; arrays broadcast to `shape`. Choices and whole numbers, such as
            `channel` and `slots`, are static under `jit`, and the rest are leaves.

    >>> import jaxmc
    >>> jaxmc.Link(preset="paper", slot_duration="5 ms").replace(noise_var=[1, 10, 100]).shape
    (3,)
    """

    _fields: dict[str, Any]
    _given: frozenset[str]  # by the user. A JAX transformation forgets which those were
    _from_user: bool

    def __init__(self, *, preset: str | None = None, **given: Any) -> None:
        _fill(self, preset_values(preset), (), given)

    def replace(self, **changes: Any) -> "Link":
        """A copy with some parameters changed. One that is None goes back to its default."""
        link = object.__new__(Link)
        _fill(link, {name: self._fields[name] for name in set_names(self)}, self._given, changes)
        return link

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the batch: what the array fields broadcast to."""
        shapes = {name: _batch_shape(value) for name, value in numeric_fields(self).items()}
        try:
            return np.broadcast_shapes(*shapes.values())
        except ValueError:
            listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
            raise InputError(f"these shapes do not broadcast together: {listed}") from None

    def __getattr__(self, name: str) -> Any:
        try:
            value = vars(self)["_fields"][name]
        except KeyError:
            raise AttributeError(f"a Link has no parameter {name!r}") from None
        if value is None and name in ("slots", "average"):
            return frame_in(self._fields)[name]
        # A dormant parameter is no leaf, so it comes out of a JAX transformation as None.
        return PARAMETERS[name].default if value is None and name in PARAMETERS else value

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Link is immutable; use link.replace({name}=...)")

    def __dir__(self) -> list[str]:
        return [*self._fields, "replace", "shape"]

    def __repr__(self) -> str:
        return f"Link({', '.join(f'{k}={v!r}' for k, v in self._fields.items() if v is not None)})"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[jax.tree_util.GetAttrKey, Numbers | None]], _Static]:
        leaves = {name: self._fields[name] for name in sorted(self._fields) if name not in STRUCTURE}
        if (
            self._from_user
        ):  # an effect that is given has a slope, even at 0; a number of interferers has none
            leaves = _without_dormant(leaves, leaves.keys() - self._given | {"interferers"})
        # Every leaf takes the batch's shape, so that `vmap` can map a link whose other fields are scalars.
        if self._from_user and (shape := self.shape):
            leaves = {name: broadcast(value, shape) for name, value in leaves.items()}
        about = (tuple(leaves), tuple((name, self._fields[name]) for name in STRUCTURE))
        return [(jax.tree_util.GetAttrKey(name), value) for name, value in leaves.items()], about

    @classmethod
    def tree_unflatten(cls, static: _Static, leaves: Iterable[object]) -> "Link":
        names, structure = static
        return unchecked(dict(structure) | dict(zip(names, leaves, strict=True)))


def _fill(
    link: Link, before: Mapping[str, Any], given_before: Collection[str], changes: Mapping[str, Any]
) -> None:
    """Give a new link its checked fields: the `changes`, then the values from `before`, and then defaults."""
    named = (value for key, value in changes.items() if find(key, PARAMETERS) is PARAMETERS["channel"])
    if (channel := next(named, before.get("channel"))) is None:
        raise InputError(NO_CHANNEL)
    known = parameters_with([channel := parse_channel(channel)])
    new = {parameter.name: value for parameter, value in by_parameter(changes, known).items()}
    kept = {name: value for name, value in before.items() if name in known and name not in new}
    for name in kept:
        check_one_unit(name, [before["channel"], channel])
    chosen = {name: value for name, value in (kept | new).items() if value is not None and name != "channel"}
    fields = {name: parameter.default for name, parameter in known.items()} | {"channel": channel}
    fields |= {name: _parse(known[name], value) for name, value in chosen.items()}
    for name in model_of(channel).needs if channel != before.get("channel") else ():
        is_the_default = not is_traced(fields[name]) and np.all(fields[name] == known[name].default)
        if is_the_default and name not in {*given_before, *new} & set(chosen):
            fields[name] = None  # on this channel it has none
    vars(link).update(_fields=fields, _given=frozenset({*given_before, *new} & set(chosen)), _from_user=True)
    link.shape  # noqa: B018 (raises if the fields do not broadcast)
    structure, numbers = structure_of(link), numeric_fields(link)
    checks.check_shape(structure, numbers)
    # Every function asks the channel. What only some need, such as the molecules, they ask for themselves.
    if (lacking := missing(link)) & (OF_A_CHANNEL | set(structure.channel_model.inputs)) - {"slot_duration"}:
        refuse_missing(lacking)
    checks.check_rules((*rules.OF_THE_CHANNEL, *rules.OF_THE_RECEIVER), structure, numbers)
    checks.check_used(sorted(link._given), structure, {name: fields[name] for name in set_names(link)})


def unchecked(fields: Mapping[str, object]) -> Link:
    """A link of exactly these fields, for values that are checked already."""
    link = object.__new__(Link)
    vars(link).update(_fields=dict(fields), _given=frozenset(), _from_user=False)
    return link


def updated(link: Link, changes: Mapping[str, object]) -> Link:
    return unchecked({**link._fields, **changes})


def parameters_of(link: Link) -> dict[str, Parameter]:
    return parameters_with([link.channel])


def set_names(link: Link) -> set[str]:
    """The parameters that have a value."""
    return {name for name in parameters_of(link) if link._fields.get(name) is not None}


def missing(link: Link, structure: Structure | None = None) -> set[str]:
    """The parameters that its error rates depend on, and that it lacks."""
    given = set_names(link) | ({"slots"} if link.slots else set())
    return checks.missing(structure or structure_of(link), numeric_fields(link), given)


def _without_dormant(fields: Mapping[str, Any], among: Collection[str]) -> dict[str, Any]:
    return {n: None if n in among and is_dormant(PARAMETERS.get(n), x) else x for n, x in fields.items()}


def simplified(link: Link) -> Link:
    """With no leaf for an effect that is plainly 0, so that no work is done for it."""
    return unchecked(_without_dormant(link._fields, link._fields))


def with_slots(link: Link, slots: int) -> Link:
    longer = updated(link, {"slots": slots})
    checks.check_shape(structure_of(longer), numeric_fields(longer))
    return longer


def numeric_fields(link: Link) -> dict[str, Numbers]:
    return {
        name: value for name, value in link._fields.items() if name not in STRUCTURE and value is not None
    }


def _extent(link: Link, name: str) -> tuple[float, float] | None:
    if (value := link._fields.get(name)) is None:
        return None
    return (0, np.inf) if is_traced(value) else (float(np.min(value)), float(np.max(value)))


def structure_of(link: Link) -> Structure:
    """A traced `channel_memory` cannot size a stream, so the far symbols are then lumped."""
    count, memory = link.interferers, link.channel_memory
    structure = structure_in(link._fields)._replace(has_interferers=is_traced(count) or bool(np.any(count)))
    # A code's formula takes a traced memory, and gives NaN if that is too long.
    longest = np.inf if memory is None else 0 if is_traced(memory) else np.max(memory)
    structure = with_room(structure, partial(_extent, link), longest)
    if memory is None or is_traced(memory):
        return sized(structure, 0, has_no_limit=True)
    memory = np.asarray(memory)
    return sized(structure, memory.max(initial=0, where=memory < np.inf), bool(np.isinf(memory).any()))


def to_batch(structure: Structure, fields: Mapping[str, object], shape: tuple[int, ...]) -> Batch:
    """These parameters, and the defaults of the others, broadcast to `shape` and ravelled."""
    dtype, own = jnp.result_type(float), structure.channel_model.own

    def ravel(value: object) -> Array:
        return jax.tree.map(
            lambda x: jnp.asarray(x, dtype).reshape(-1, *x.shape[len(shape) :]), broadcast(value, shape)
        )

    defaults = {name: p.default for name, p in PARAMETERS.items()} | topology_of(structure).constants(
        structure
    )
    built_in = with_stand_ins(defaults | {name: x for name, x in fields.items() if name not in own})
    link = Batch(
        {
            name: None if is_dormant(PARAMETERS.get(name), value) else ravel(value)
            for name, value in built_in.items()
            if name not in STRUCTURE
        },
        {name: ravel(fields.get(name, parameter.default)) for name, parameter in own.items()},
        structure,
        solver_of(structure),
    )
    return scheduled(link)


def flattened(link: Link, shape: tuple[int, ...], structure: Structure | None = None) -> Batch:
    return to_batch(structure or structure_of(link), numeric_fields(link), shape)


def to_link(batch: Batch) -> Link:
    return unchecked({name: getattr(batch.structure, name) for name in STRUCTURE} | batch.named)


def _batch_shape(value: Numbers) -> tuple[int, ...]:
    return np.shape(value.values)[:-1] if isinstance(value, Several) else np.shape(value)


def broadcast(value: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(value, Several):
        return type(value)(broadcast(value.values, (*shape, np.shape(value.values)[-1])))
    if value is None:
        return None
    return jnp.broadcast_to(value, shape) if isinstance(value, jax.Array) else np.broadcast_to(value, shape)


def _parse(parameter: Parameter, value: Any) -> Any:
    if isinstance(parameter.allowed, tuple):
        return values.choice(parameter, value)
    if several := as_several(parameter, value):
        listed = _parse(parameter.in_a_slot, several.values)
        if np.ndim(listed) == 0 or np.shape(listed)[-1] == 0:
            raise not_a_list(parameter, several)
        return type(several)(listed)
    static = parameter.name in STRUCTURE
    if static and (is_traced(value) or isinstance(value, list | tuple) or np.ndim(value)):
        raise InputError(
            f"{parameter.name} is a whole number that sets the shape of the work: it cannot be an array, "
            "traced or differentiated; use jaxmc.sweep to vary it"
        )
    if is_traced(value):
        return jnp.asarray(value) * 1.0
    if isinstance(value, list | tuple | range):
        parsed = [_parse(parameter, item) for item in value]
        if len({np.shape(item) for item in parsed}) > 1 or any(np.asarray(p).dtype == object for p in parsed):
            raise InputError(f"{parameter.name} = {show(value)} is not a regular array of numbers")
        value = parsed
    elif np.ndim(value) == 0:
        return (int if static else float)(values.number(parameter, value))
    array = np.array(value)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{parameter.name} = {show(value)} is not an array of numbers")
    values.check_range(parameter, array)
    array = array.astype(float, copy=False)
    array.flags.writeable = False
    return array
