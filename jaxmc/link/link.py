"""`Link`: the parameters of one link, or of a batch of them, as an immutable pytree."""

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import InputError, show
from ..model.channels import model_of
from ..model.core import counting, interferers
from ..model.core.parameters import per_symbol
from ..model.core.streams import check_stream
from ..model.core.structure import STRUCTURE, Structure
from ..model.modulations import MODULATIONS
from ..model.pipeline.batch import Batch
from ..model.pipeline.schemes import check_scheme, delays_of, sized
from ..model.statistics import COUNT_MODELS
from ..model.topologies import topology_of
from ..model.topologies.base import setting
from ..model.topologies.fusion.rules import RECEIVERS, check_votes, votes_needed
from ..parameters import Interval, Parameter, values
from ..parameters.names import lookup
from ..parameters.sections import as_several, not_a_list
from ..parameters.values import PerSlot, Several
from ..scheduling import scheduled, solver_of
from .table import (
    BORROWED,
    PARAMETERS,
    check_one_unit,
    is_dormant,
    parameters_with,
    parse_channel,
    structural,
    structure_in,
)

Numbers = float | np.ndarray | Array | Several
_Static = tuple[tuple[str, ...], tuple[tuple[str, object], ...]]  # the leaves' names, and the structure


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


@jax.tree_util.register_pytree_with_keys_class
class Link:
    """A molecular link, or a batch of them: an immutable pytree.

    Args:
        **given: parameters, which `jaxmc info` lists with their units. Each is an SI number, text with a
            unit, a `PerSlot`, or an array; arrays broadcast to `shape`. Choices and whole numbers, such as
            `channel` and `slots`, are static under `jit`, and the rest are leaves.

    >>> import jaxmc
    >>> jaxmc.Link(molecules=30, slot_duration="10 ms").replace(noise_var=[1, 10, 100]).shape
    (3,)
    """

    _fields: dict[str, Any]
    _from_user: bool

    def __init__(self, **given: Any) -> None:
        channel = parse_channel(given.pop("channel", PARAMETERS["channel"].default))
        known = parameters_with([channel])
        fields = {name: parameter.default for name, parameter in known.items()} | {"channel": channel}
        seen = {"channel"}
        for key, value in given.items():
            parameter = lookup(key, known)
            if parameter.name in seen:
                raise InputError(f"{parameter.name} is given twice")
            seen.add(parameter.name)
            fields[parameter.name] = _parse(parameter, value)
        vars(self).update(_fields=fields, _from_user=True)
        _check_together(self)

    def replace(self, **changes: Any) -> "Link":
        """A copy with some parameters changed."""
        channel = parse_channel(changes.get("channel", self.channel))
        known = parameters_with([channel])
        changed = {lookup(key, known).name for key in changes}
        before = parameters_with([self.channel])
        # One name can be jaxmc's on one channel, and the user's on another.
        same = {name for name in before if name in known and known[name].own == before[name].own}
        for name in same - changed:
            check_one_unit(name, [self.channel, channel])
        kept = {
            name: value
            for name, value in self._fields.items()
            if name in same - changed and value is not None
        }
        return Link(**kept, **changes)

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
        # A dormant parameter is no leaf, so it comes out of a JAX transformation as None.
        return PARAMETERS[name].default if value is None and name in PARAMETERS else value

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Link is immutable; use link.replace({name}=...)")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A link pickled by an earlier release lacks the newer parameters."""
        defaults = {name: parameter.default for name, parameter in PARAMETERS.items()}
        vars(self).update(state, _fields=defaults | state["_fields"])

    def __dir__(self) -> list[str]:
        return [*self._fields, "replace", "shape"]

    def __repr__(self) -> str:
        return f"Link({', '.join(f'{k}={v!r}' for k, v in self._fields.items() if v is not None)})"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[jax.tree_util.GetAttrKey, Numbers | None]], _Static]:
        static = _static_names(self)
        leaves = {name: self._fields[name] for name in sorted(self._fields) if name not in static}
        if self._from_user:
            known = parameters_with([self.channel])
            leaves = {
                name: None if is_dormant(known[name], value) else value for name, value in leaves.items()
            }
        # Every leaf takes the batch's shape, so that `vmap` can map a link whose other fields are scalars.
        if self._from_user and (shape := self.shape):
            leaves = {name: _broadcast(value, shape) for name, value in leaves.items()}
        about = (tuple(leaves), tuple((name, self._fields[name]) for name in static))
        return [(jax.tree_util.GetAttrKey(name), value) for name, value in leaves.items()], about

    @classmethod
    def tree_unflatten(cls, static: _Static, leaves: Iterable[object]) -> "Link":
        names, structure = static
        return unchecked(dict(structure) | dict(zip(names, leaves, strict=True)))


def unchecked(fields: Mapping[str, object]) -> Link:
    """A link of exactly these fields, for values that are checked already."""
    link = object.__new__(Link)
    vars(link).update(_fields=dict(fields), _from_user=False)
    return link


def updated(link: Link, changes: Mapping[str, object]) -> Link:
    return unchecked({**link._fields, **changes})


def with_slots(link: Link, slots: int) -> Link:
    for name, value in numeric_fields(link).items():
        values.check_slot_count(name, value, slots)
    longer = updated(link, {"slots": slots})
    vars(longer).update(_from_user=link._from_user)
    check_scheme(structure_of(longer), numeric_fields(longer))
    return longer


def _static_names(link: Link) -> tuple[str, ...]:
    return structural(parameters_with([link.channel]))


def numeric_fields(link: Link) -> dict[str, Numbers]:
    static = _static_names(link)
    return {name: value for name, value in link._fields.items() if name not in static and value is not None}


def _built_in(link: Link, name: str) -> Any:
    """Its default, if the user's channel has taken the name."""
    return PARAMETERS[name].default if name in model_of(link.channel).own else getattr(link, name)


def structure_of(link: Link) -> Structure:
    """A traced `channel_memory` cannot size a stream, so the far symbols are then lumped."""
    structure, count = structure_in(link._fields), _built_in(link, "interferers")
    structure = structure._replace(has_interferers=is_traced(count) or bool(np.any(count)))
    memory = _built_in(link, "channel_memory")
    if memory is None or is_traced(memory):
        return sized(structure, 0, has_no_limit=True)
    memory = np.asarray(memory)
    return sized(structure, memory.max(initial=0, where=memory < np.inf), bool(np.isinf(memory).any()))


def to_batch(structure: Structure, fields: Mapping[str, object], shape: tuple[int, ...]) -> Batch:
    """These parameters, and the defaults of the others, broadcast to `shape` and ravelled."""
    dtype, own = jnp.result_type(float), structure.channel_model.own

    def ravel(value: object) -> Array:
        return jax.tree.map(
            lambda x: jnp.asarray(x, dtype).reshape(-1, *x.shape[len(shape) :]), _broadcast(value, shape)
        )

    defaults = {name: p.default for name, p in PARAMETERS.items() if name not in STRUCTURE}
    defaults |= topology_of(structure).constants(structure)
    borrowed = {name.removeprefix(BORROWED): x for name, x in fields.items() if name.startswith(BORROWED)}
    built_in = defaults | {n: x for n, x in fields.items() if n not in own and not n.startswith(BORROWED)}
    link = Batch(
        {
            name: None if is_dormant(PARAMETERS.get(name), value) else ravel(value)
            for name, value in built_in.items()
        },
        {name: ravel(fields.get(name, parameter.default)) for name, parameter in own.items()}
        | {name: ravel(value) for name, value in borrowed.items()},
        structure,
        solver_of(structure),
    )
    return scheduled(link)


def flattened(link: Link, shape: tuple[int, ...], structure: Structure | None = None) -> Batch:
    return to_batch(structure or structure_of(link), numeric_fields(link), shape)


def to_link(batch: Batch) -> Link:
    return unchecked({name: getattr(batch.structure, name) for name in STRUCTURE} | batch.named)


def _above_the_least(link: Link | Batch, structure: Structure) -> list[Any]:
    """The bursts that `least_molecules` must not exceed."""
    if "least_molecules" not in set(MODULATIONS[structure.modulation].parameters) - set(
        structure.channel_model.own
    ):
        return []
    return [most for most in (link.molecules, link.source_molecules) if most is not None]


def in_range(link: Batch) -> jax.Array:
    """Which points are valid. Traced values cannot raise, so this is how they are checked."""
    valid = jnp.all(per_symbol(link.relay_pf) <= per_symbol(link.relay_pd), axis=0)
    known = parameters_with([link.structure.channel])
    for name, value in ((name, value) for name, value in link.named.items() if name in known):
        allowed = (known[name].in_a_slot if isinstance(value, PerSlot) else known[name]).allowed
        if value is not None and isinstance(allowed, Interval):
            valid &= jnp.all(allowed.holds(per_symbol(value)), axis=0)
    for name, most in COUNT_MODELS[link.structure.statistics].limits(link.beta.dtype.name).items():
        if link.values[name] is not None:
            valid &= jnp.all(per_symbol(link.values[name]) <= most, axis=0)
    for name in delays_of(link.structure):
        if link.values[name] is not None and COUNT_MODELS[link.structure.statistics].follows_motion(
            link.structure
        ):
            valid &= (per_symbol(link.values[name]) == 0).all(0)
    if link.interferer_offset is not None:
        valid &= (per_symbol(link.interferer_offset) < link.slot_duration).all(0)
    if link.topology.has_votes(link.structure):
        valid &= votes_needed(link) <= setting(link, RECEIVERS)
    for value in (value for value in link.values.values() if isinstance(value, values.Each)):
        valid &= link.interferers == value.values.shape[-1]
    for most in _above_the_least(link, link.structure):
        valid &= jnp.all(link.least_molecules <= per_symbol(most), axis=0)
    end = link.slot_duration * (1 + 4 * jnp.finfo(link.beta.dtype).eps + 1e-12)
    if link.structure.has_sample_time and link.sample_time is not None:
        valid &= link.sample_time <= end
    if link.structure.samples_in_a_slot > 1:
        valid &= counting.last_sample(link.samples_taken, link.sample_spacing, link.sample_time) <= end
    if link.counting_window is not None and not link.structure.channel_model.is_passive:
        valid &= link.counting_window <= end
    return valid if "decay_rate" in link.structure.channel_model.inputs else valid & (link.decay_rate == 0)


def _batch_shape(value: Numbers) -> tuple[int, ...]:
    return np.shape(value.values)[:-1] if isinstance(value, Several) else np.shape(value)


def _broadcast(value: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(value, Several):
        return type(value)(_broadcast(value.values, (*shape, np.shape(value.values)[-1])))
    if value is None:
        return None
    return jnp.broadcast_to(value, shape) if isinstance(value, jax.Array) else np.broadcast_to(value, shape)


def _parse(parameter: Parameter, value: Any) -> Any:
    if value is None and parameter.unset:
        return None
    if isinstance(parameter.allowed, tuple):
        return values.choice(parameter, value)
    if several := as_several(parameter, value):
        listed = _parse(parameter.in_a_slot, several.values)
        if np.ndim(listed) == 0 or np.shape(listed)[-1] == 0:
            raise not_a_list(parameter, several)
        return type(several)(listed)
    static = parameter.name in STRUCTURE and not parameter.continuous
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


def _check_counting(link: Link, structure: Structure) -> None:
    channel, slot = structure.channel_model, link.slot_duration
    window, spacing, first = (
        _built_in(link, n) for n in ("counting_window", "sample_spacing", "sample_time")
    )
    if window is not None and not channel.is_passive and not is_traced((window, slot)):
        counting.check_window(window, slot)
    if structure.has_sample_time and first is not None and not is_traced((first, slot)):
        values.check_sample_time(first, slot)
    medium = {name: link._fields[name] for name in channel.inputs if name in link._fields}
    if structure.samples_in_a_slot > 1 and not is_traced((spacing, first, slot, medium)):
        counting.check_samples(structure.samples, spacing, first, slot)
        counting.warn_if_correlated(channel, spacing, medium)


def _check_together(link: Link) -> None:
    structure = structure_of(link)
    check_scheme(structure, numeric_fields(link))
    check_stream(
        structure, [name for name, value in numeric_fields(link).items() if isinstance(value, PerSlot)]
    )
    for name in delays_of(structure):
        if is_traced(delay := _built_in(link, name)) or values.extent(delay)[1].any():
            COUNT_MODELS[structure.statistics].refuse_delay(structure, name)
    if topology_of(structure).has_votes(structure) and not is_traced(
        receivers := _built_in(link, "receivers")
    ):
        check_votes(structure.fusion, receivers)
    count, offset = (_built_in(link, name) for name in ("interferers", "interferer_offset"))
    for name, value in () if is_traced(count) else numeric_fields(link).items():
        interferers.check_length(name, value, count)
    if not is_traced((offset, link.slot_duration)):
        interferers.check_offset(
            offset.values.max(-1) if isinstance(offset, Several) else offset, link.slot_duration
        )
    for name, value in numeric_fields(link).items():
        values.check_slot_count(name, value, link.slots)
    link.shape  # noqa: B018 (raises if the fields do not broadcast)
    for most in _above_the_least(link, structure):
        if not is_traced((link.least_molecules, most)):
            values.check_sizes(
                link.least_molecules, most.values.min(-1) if isinstance(most, PerSlot) else most
            )
    if not is_traced(link.decay_rate) and np.any(link.decay_rate):
        model_of(link.channel).refuse_decay()
    _check_counting(link, structure)
    if not is_traced((link.relay_pf, link.relay_pd)):
        rates = (link.relay_pf, link.relay_pd)
        values.check_relay(*(r.values if isinstance(r, PerSlot) else np.expand_dims(r, -1) for r in rates))
