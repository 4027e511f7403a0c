"""Symbols of the user's through a link, and counts of theirs through its detector."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..errors import InputError, place, show
from ..link.assumed import parse_assumed
from ..link.checks import check_assumed, is_traced
from ..link.link import Link, missing, numeric_fields, parameters_of, structure_of, updated, with_slots
from ..link.parameters import PARAMETERS
from ..link.usage import refuse_missing
from ..model.codes import Code
from ..model.core.structure import Structure
from ..model.detectors import DETECTORS
from ..model.detectors.legs import Observed
from ..model.modulations import MODULATIONS
from ..model.pipeline.batch import Batch
from ..model.signal.endless import AHEAD
from ..model.topologies import topology_of
from ..numerics.randomness import Source
from ..parameters import Interval, values
from ..tasks.simulate import words
from ..tasks.simulate.counts import Drawing
from ..tasks.simulate.setups import setup_of
from ..tasks.simulate.transmission import Setup, at_each_receiver, gathered, on_the_taps, one_of, transmitted
from .calling import as_floats, call, checked, in_float64

Numbers = ArrayLike | Sequence[object]


def _numbers(name: str, given: Numbers, axes: int) -> Array | np.ndarray:
    try:
        array = jnp.asarray(given) if is_traced(given) else np.asarray(given)
    except (TypeError, ValueError):
        raise InputError(f"{name} = {show(given)} is not a regular array of numbers") from None
    if array.dtype.kind not in "biuf" or array.ndim < axes or array.size == 0:
        order = (
            "kinds of molecule, or receivers, and then slots on its last two axes"
            if axes > 1
            else "slots on its last axis"
        )
        raise InputError(f"{name} = {show(given)} must be an array of numbers, with {order}")
    if not is_traced(array) and not np.isfinite(array).all():
        raise InputError(f"{name} holds {show(array[~np.isfinite(array)][0])}; every value must be finite")
    return array


def _symbols(name: str, given: Numbers, structure: Structure) -> Array | np.ndarray:
    array = _numbers(name, given, 1)
    if not is_traced(array) and not (valid := np.isin(array, range(structure.symbols))).all():
        raise InputError(
            f"{name} holds {show(array[~valid][0])}, but "
            f"{'its code' if structure.words else structure.modulation} has the symbols 0 to "
            f"{structure.symbols - 1}"
        )
    return array


def _key_words(seed: int | Array) -> Array:
    if isinstance(seed, jax.Array) and (jnp.issubdtype(seed.dtype, jax.dtypes.prng_key) or seed.ndim):
        if seed.shape != (() if jnp.issubdtype(seed.dtype, jax.dtypes.prng_key) else (2,)):
            raise InputError(
                f"seed must be one number or one key, but has the shape {seed.shape}; use jax.vmap"
            )
        return jax.random.bits(seed, (2,), np.uint32)
    if is_traced(seed):
        return _key_words(jax.random.key(seed, impl="threefry2x32"))
    halves = np.array(divmod(values.whole("seed", seed, 0, 2**63 - 1), 2**32), np.uint32)
    return _key_words(jax.random.wrap_key_data(jnp.asarray(halves), impl="threefry2x32"))


def _of_length(link: Link, length: int) -> Link:
    """A frame is as long as the symbols that it is given."""
    if structure_of(link).is_steady:
        return link
    allowed = PARAMETERS["slots"].allowed
    if isinstance(allowed, Interval) and length > allowed.high:
        raise InputError(
            f"a frame has at most {allowed.high:,.0f} slots, and these are {length:,}; split them into "
            'frames along another axis, or use average = "steady"'
        )
    return with_slots(link, length)


def _in_slots(link: Link, code: Code, sent: Array | np.ndarray) -> tuple[Link, Array]:
    """The on-off link that carries these words, and its symbols. A traced word that is none gives -1."""
    structure, prior = (
        structure_of(link).in_slots,
        link.beta if link.interferer_beta is None else link.interferer_beta,
    )
    changes = {"code": structure.code, "modulation": structure.modulation, "interferer_beta": prior}
    changes |= {
        "beta": link.beta * 0 + code.table.mean(),
        "slots": None if structure.is_steady else structure.slots,
    }
    known = jnp.clip(sent, 0, len(code.words) - 1).astype(np.int32)
    slots = jnp.where((known == sent)[..., None], jnp.asarray(code.table)[known], -1)
    return updated(link, changes), slots.reshape(*sent.shape[:-1], -1)


def _whole_shape(link: Link, *shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(link.shape, *shapes)
    except ValueError:
        raise InputError(
            f"a batch of links of shape {link.shape} does not broadcast with {shapes[0]}"
        ) from None


def _in_lanes(link_shape: tuple[int, ...], shape: tuple[int, ...], array: ArrayLike, axes: int) -> Array:
    """As `[links, slots, ..., lanes]`: one link with many lanes, or else a link for each."""
    flat = jnp.broadcast_to(array, (*shape, *np.shape(array)[-axes:])).reshape(-1, *np.shape(array)[-axes:])
    return jax.vmap(jnp.transpose)(flat[:, None] if link_shape else flat[None])


def _each_link(link_shape: tuple[int, ...], shape: tuple[int, ...], setups: Setup) -> tuple[Setup, Array]:
    """The setups on one axis, and which of them each entry of `_in_lanes` has."""
    count = int(np.prod(link_shape))
    places = np.broadcast_to(np.arange(count).reshape(link_shape), shape if link_shape else ()).ravel()
    return jax.tree.map(lambda x: x.reshape(count, *x.shape[len(link_shape) :]), setups), jnp.asarray(places)


def _for_sending(link: Batch, length: int) -> tuple[Array, Setup]:
    result, setup = setup_of(link, decides=False, each_slot=True, length=length)
    return result.status, setup


def _for_deciding(link: Batch, _: None) -> tuple[Array, Setup]:
    result, setup = setup_of(link, decides=True, each_slot=True)
    return result.status, setup


def _receivers(link: Link) -> int:
    """The length of the counts' axis of receivers, or 0 if they have none."""
    if not topology_of(structure_of(link)).has_several_receivers:
        return 0
    if is_traced(link.receivers) or np.ptp(link.receivers):
        raise InputError("receivers sets the shape of the counts, so here it must be one plain number")
    return int(np.max(link.receivers))


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _transmit(
    structure: Structure,
    receivers: int,
    link_shape: tuple[int, ...],
    shape: tuple[int, ...],
    setups: Setup,
    symbols: Array,
    key: Array,
) -> Array:
    near = (-AHEAD, structure.reach) if structure.is_steady else None
    drawing = Drawing.of(structure, near=near)
    setups, places = _each_link(link_shape, shape, setups)

    def one_link(job: tuple[Array, Array, Array]) -> Array:
        setup, symbols = one_of(setups, job[1]), job[2]
        source = Source(key + jnp.array([0, 1], np.uint32) * job[0].astype(np.uint32))
        sent = jnp.clip(symbols, 0, structure.symbols - 1).astype(np.int32)
        sending = structure, setup, sent, source, on_the_taps(drawing)
        counts = at_each_receiver(*sending, receivers) if receivers else transmitted(*sending).counts
        # A traced value that is not allowed cannot raise an error.
        return jnp.where((sent == symbols).all(0), counts + 0 * setup.prior[0], jnp.nan).T

    found = lax.map(one_link, (jnp.arange(len(places)), places, _in_lanes(link_shape, shape, symbols, 1)))
    return found.reshape(*shape, *found.shape[2 + (found.shape[2] == 1 and not receivers) :])


@in_float64
def transmit(link: Link, symbols: Numbers, seed: int | Array = 0) -> Array:
    """Random counts at the destination, when the source sends these symbols after silence.

    Args:
        link: one link, or a batch. A frame is as long as the symbols, whatever its `slots` says.
        symbols: whole numbers from 0, with slots on the last axis. Other axes broadcast with the link's.
        seed: a whole number, or a JAX key.

    Returns:
        Counts in the shape of the symbols. The axis before the last holds the kinds of molecule under
        `mosk`, and the receivers under `fusion`. With a code or `ppm`, a symbol is the number of a word,
        and has a count for each of its slots.

    >>> import jaxmc
    >>> jaxmc.transmit(jaxmc.Link(preset="paper"), [[1, 0, 1], [0, 0, 1]], seed=7).shape
    (2, 3)
    """
    sent = _symbols("symbols", symbols, structure_of(checked(link)))
    shape, link, length = (
        _whole_shape(link, sent.shape[:-1]),
        _of_length(link, sent.shape[-1]),
        sent.shape[-1],
    )
    if code := structure_of(link).words:
        link, sent = _in_slots(link, code, sent)
        length = sent.shape[-1]
    structure, memory = structure_of(link), link.channel_memory
    if (
        memory is not None
        and not is_traced(memory)
        and not (is_traced(link.receiver_delay) or np.any(link.receiver_delay))
    ):
        length = int(min(length, np.max(memory) + 1))
    setups = call(_for_sending, link, length)
    return _transmit(
        structure, _receivers(link), link.shape, shape, setups, jnp.asarray(sent), _key_words(seed)
    )


@partial(jax.jit, static_argnums=(0, 1, 2))
def _detect(
    structure: Structure,
    link_shape: tuple[int, ...],
    shape: tuple[int, ...],
    setups: Setup,
    counts: Array,
    sent: Array | None,
    key: Array,
) -> Array:
    setups, places = _each_link(link_shape, shape, setups)

    def one_link(job: tuple[Array, Array, Array | None]) -> Array:
        setup = one_of(setups, job[0])
        has_several = topology_of(structure).has_several_receivers
        seen = gathered(structure, setup, job[1], Source(key)) if has_several else job[1]
        decided = words.read(
            structure, setup.last_leg, Observed(seen, Source(key), job[2]), structure.lookback
        )
        return jnp.where(jnp.isfinite(job[1] + setup.prior[0]).all((0, 1)), decided, -1).T

    told = None if sent is None else _in_lanes(link_shape, shape, sent.astype(np.int32), 1)
    counts = _in_lanes(link_shape, shape, counts.astype(setups.prior.dtype), 2)
    return lax.map(one_link, (places, counts, told)).reshape(*shape, -1)


@in_float64
def detect(
    link: Link,
    counts: Numbers,
    *,
    sent: Numbers | None = None,
    seed: int | Array = 0,
    assumed: Mapping[str, Any] | None = None,
) -> Array:
    """The symbols that the link's detector takes these counts for, simulated or measured.

    Args:
        link: one link, or a batch. A frame is as long as the counts, whatever its `slots` says.
        counts: as `transmit` gives them. They start with the first symbol after silence.
        sent: the symbols that the last emitter sent. Only `detector = "known"` is told them.
        seed: for the lots that break ties under `mosk`, and that flip votes by `report_error`.
        assumed: the values that the detector goes by, where they are not the link's.

    Returns:
        Whole numbers, with slots on the last axis.

    >>> import jaxmc
    >>> link = jaxmc.Link(preset="paper", topology="direct", molecules=600, detector="sequence")
    >>> jaxmc.detect(link, jaxmc.transmit(link, [1, 0, 0, 1, 1])).tolist()
    [1, 0, 0, 1, 1]
    """
    # Here the assumed link is the only one, so it may be of any scheme.
    with place("assumed"):
        if believed := parse_assumed(assumed, parameters_of(checked(link))):
            structure = structure_of(link)._replace(assumed=believed)
            check_assumed(structure, numeric_fields(link), jnp.result_type(float).name)
    link = updated(link, believed.record()) if believed else link
    refuse_missing(missing(link) - {"slots"})
    structure = structure_of(link)
    has_kinds = not MODULATIONS[structure.modulation].has_thresholds
    rows = structure.symbols if has_kinds else _receivers(link)
    seen = _numbers("counts", counts, 1 + bool(rows))
    seen = seen if rows else seen[..., None, :]
    if rows and seen.shape[-2] != rows:
        raise InputError(
            f"counts has {seen.shape[-2]} {'kinds' if has_kinds else 'receivers'} on its axis before "
            f"the last, but the link has {rows}"
        )
    if DETECTORS[structure.detector].knows_symbols != (sent is not None):
        raise InputError(
            'detector = "known" needs sent=, the symbols that it is told, and no other detector takes them'
        )
    told = None if sent is None else jnp.asarray(_symbols("sent", sent, structure))
    if told is not None and told.shape[-1] != seen.shape[-1]:
        raise InputError(f"sent has {told.shape[-1]} slots, but counts has {seen.shape[-1]}")
    shape = _whole_shape(link, seen.shape[:-2], () if told is None else told.shape[:-1])
    if seen.shape[-1] % structure.word_length:
        raise InputError(
            f"counts has {seen.shape[-1]} slots, which is no whole number of words of {structure.word_length}"
        )
    link = _of_length(link, seen.shape[-1] // structure.word_length)
    setups = call(_for_deciding, link)
    return _detect(
        structure_of(link), link.shape, shape, setups, as_floats("counts", seen), told, _key_words(seed)
    )
