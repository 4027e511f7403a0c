"""The kernel of a simulation: batches of random symbols through their links, tallied frame by frame."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...model.channels.ring.geometry import spheres_on
from ...model.core.streams import NEAR
from ...model.core.structure import Structure
from ...model.detectors import DETECTORS
from ...model.detectors.legs import Leg, Observed, by_symbol
from ...model.detectors.trellis import Trellis
from ...model.modulations import MODULATIONS
from ...model.pipeline.batch import Batch
from ...numerics.joining import on_a_cpu
from ...numerics.loops import blank_like, fusion_barrier, sum_over_slots
from ...numerics.randomness import Source
from ...scheduling import solver_of
from . import competing, counts, particles, words
from .geometry import BLOCK, Geometry
from .settings import Trials
from .setups import Carried
from .sources import EMITTER, MOLECULES, RECEIVER, Paths
from .transmission import SYMBOLS, Counted, on_the_taps, transmitted

Arrays = TypeVar("Arrays", Array, np.ndarray)  # in the kernel, and outside it
_WARM_UP = 64  # symbols of a ring that a detector with memory reads before those that count, and after them


class Tallies(NamedTuple, Generic[Arrays]):
    """Frames are the last axis."""

    # Among the reported symbols: those that are not 0, errors, errors on the former, and wrong bits.
    events: Arrays
    information: Arrays | None  # bits, over all of a frame's symbols


class Jobs(NamedTuple, Generic[Arrays]):
    """One batch each, on the first axis."""

    carried: Carried
    keys: Arrays
    trials: Arrays  # that count; a row's last batch may have some to spare


def _by_particles(structure: Structure, steps: int, carried: Carried, drawing: counts.Drawing) -> Counted:
    link = Batch(jax.tree.map(lambda x: x[None], carried.values), {}, structure, solver_of(structure))

    def key_of(source: Source, branch: int) -> Array:
        return jax.random.wrap_key_data(
            jnp.stack(source.branch(branch).words(jnp.array(0))), impl="threefry2x32"
        )

    def arrived(
        number: Array | int, leg: Leg, sizes: Array, own: Source, _: counts.Drawing, paths: Paths
    ) -> tuple[Array, Array | None]:
        """Every receiver follows the same molecules."""
        hop, frame, far, source = link.topology.hop(link, number), link, None, paths.emitter
        # But a sphere that is alone has a burst of its own.
        is_alone = structure.has_ring and spheres_on(link.values, jnp)[0] == 1
        of_the_burst = source._replace(key=jnp.where(is_alone, own.key, source.key))
        bursts, before = counts.released(leg, sizes, of_the_burst), 0
        if drawing.is_ring:  # a frame that runs round the ring, and a little further each way
            before, near = len(leg.taps) - 1 - leg.ahead, jnp.nan_to_num(carried.channel_memory, posinf=NEAR)
            bursts = jnp.pad(bursts, ((before, leg.ahead), (0, 0), (0, 0)), "wrap")
            unrolled = structure._replace(slots=len(bursts), average="frame", reach=0)
            frame = replace(link, structure=unrolled).updated({"channel_memory": near[None]})
            lumps = jnp.where(leg.signal.response.lags > near, leg.taps[:, 0], 0).sum()
            far = lumps * (leg.probabilities[0] * leg.bursts[0]).sum(1, keepdims=True)
        nodes = key_of(source, EMITTER), key_of(source, RECEIVER)

        def of_kind(kind: Array) -> Array:
            key = jax.random.fold_in(key_of(source, MOLECULES), kind)
            if structure.has_ring:
                return competing.absorbed(frame, hop, bursts[:, kind], key, *paths.numbers)
            return particles.arrive(frame, hop, bursts[:, kind], key, nodes, steps)

        return lax.map(of_kind, jnp.arange(bursts.shape[1])).swapaxes(0, 1)[before : before + len(sizes)], far

    return lambda number, leg, sent, source, **more: counts.counted(
        leg, sent, source, drawing, arrived=partial(arrived, number), **more
    )


def _round_the_ring(read: Callable[[Observed, Array], Array], observed: Observed, symbols: Array) -> Array:
    """A receiver with memory starts from the true past, and has settled by the symbols that count."""
    assert observed.sent is not None
    longer, sent, symbols = (
        jnp.concatenate([x[-_WARM_UP:], x, x[:_WARM_UP]]) for x in (observed.counts, observed.sent, symbols)
    )
    past = jnp.roll(observed.sent, _WARM_UP, 0)[::-1]
    return read(Observed(longer, observed.lots, sent, past), symbols)[_WARM_UP:-_WARM_UP]


def _by_frame(terms: Array, geometry: Geometry, trials: Array) -> Array:
    """Sums of `[slots, ..., lanes]`, as `[..., frames]`. The host leaves out frames that are to spare."""
    if not geometry.is_ring:
        return sum_over_slots(fusion_barrier(terms))
    blocks = jnp.concatenate(jnp.split(terms, geometry.slots // BLOCK), -1)
    places = jnp.arange(geometry.frames) * BLOCK + jnp.arange(BLOCK).reshape(-1, *[1] * (terms.ndim - 1))
    return sum_over_slots(fusion_barrier(jnp.where(places < trials, blocks, 0)))


def _batch(structure: Structure, settings: Trials, geometry: Geometry, job: Jobs) -> Tallies:
    setup, source, memory = job.carried.setup, Source(job.keys), geometry.memory
    detector, modulation, leg = (
        DETECTORS[structure.detector],
        MODULATIONS[structure.modulation],
        setup.last_leg,
    )
    drawing = counts.Drawing.of(
        structure, is_ring=geometry.is_ring, skips_background=not geometry.has_background
    )
    counted = on_the_taps(drawing)
    if settings.level == "particles":
        counted = _by_particles(structure.in_slots, settings.steps, job.carried, drawing)
    shape = geometry.slots, geometry.lanes
    if code := structure.words:
        symbols = fusion_barrier(words.drawn_words(code, shape, source.branch(SYMBOLS)))
    else:
        symbols = fusion_barrier(
            counts.drawn_symbols(setup.prior[None, :, None], shape, source.branch(SYMBOLS))
        )
    sent = words.slots_of(code, symbols) if code else symbols
    observed = transmitted(structure.in_slots, setup, sent, source, counted)

    def reading(read: Callable[[Observed, Array], Array], remembers: bool) -> Array:
        return (
            _round_the_ring(read, observed, symbols)
            if geometry.is_ring and remembers
            else read(observed, symbols)
        )

    decided = reading(lambda seen, _: words.read(structure, leg, seen, memory), detector.remembers)
    wrong, bits = decided != symbols, modulation.bits(structure.symbols).astype(np.int32)[None]
    wrong_bits = lax.population_count(
        by_symbol(jnp.asarray(bits), symbols) ^ by_symbol(jnp.asarray(bits), decided)
    )
    first = -1 if structure.average == "last" else 0
    terms = symbols > 0, wrong, wrong & (symbols > 0), wrong_bits  # stacked first, they would be scalar code
    events = jnp.stack([_by_frame(x[first:].astype(np.int32), geometry, job.trials) for x in terms])
    information = None
    if settings.information:
        in_each_slot = partial(
            Trellis(setup._replace(assumed=None).last_leg, memory).information,
            prior=setup.prior,
            matrix=setup.sent[-1],
        )
        information = _by_frame(reading(in_each_slot, True).astype(setup.prior.dtype), geometry, job.trials)
    return Tallies(events, information)


def batches_kernel(
    structure: Structure, settings: Trials, geometry: Geometry, jobs: Jobs, used: Array
) -> Tallies:
    """Only the first `used` jobs are done."""
    batch = jax.jit(partial(_batch, structure, settings, geometry))  # traced once for both uses
    if not on_a_cpu():
        return jax.vmap(batch)(jobs)

    def job(number: Array | int) -> Jobs:
        return jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, number, keepdims=False), jobs)

    def step(number: Array, found: Tallies) -> Tallies:
        return jax.tree.map(
            partial(lax.dynamic_update_index_in_dim, index=number, axis=0), found, batch(job(number))
        )

    blank = jax.tree.map(lambda x: jnp.zeros((len(jobs.keys), *x.shape), x.dtype), blank_like(batch, job(0)))
    return lax.fori_loop(0, used, step, blank)
