"""Monte Carlo frames through a link, with the model's thresholds, beside the formulas' values."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model import frame
from ...model.batch import Batch, per_symbol
from ...model.statistics.counter import Heard
from ...model.topology.hops import hop_of_kind, kind_of
from ...model.topology.route import arrivals_of, counter_of, entry_rates, follow, metrics_of
from . import counts, particles
from .intervals import Tally, estimate, tally
from .settings import SIMULATED_COLUMNS, Trials

Receivers = tuple[Array, Array, Array]  # the mean count without a burst and with one, and the threshold


def _frames_at_once(link: Batch, settings: Trials) -> int:
    """Depends on the settings alone, so a row draws the same numbers wherever it runs."""
    most = (
        (1 << 16) // link.slots if settings.level == "counts" else (1 << 15) // (link.slots * settings.steps)
    )
    batches = -(-settings.trials // max(most, 8))
    return -(-settings.trials // batches)


def _known_to_the_receiver(heard: Heard) -> Receivers:
    moments = heard.moments()
    return moments.mean0, moments.mean1, heard.decision.threshold


def _transmit(
    link: Batch, settings: Trials, receivers: Receivers, key: Array, frames: int
) -> tuple[Array, Array]:
    """The source's symbols and the destination's decisions, `[slots, frames]`."""
    shape, dtype = (link.slots, frames), link.beta.dtype
    symbol_key, relay_key, path_key, hop_key = jax.random.split(key, 4)
    symbols = jax.random.uniform(symbol_key, shape, dtype) < link.beta
    first = entry_rates(link)
    emitted = jax.random.uniform(relay_key, shape, dtype) < jnp.where(
        symbols, first.detect, first.false_alarm
    )
    counter = counter_of(link)

    def relay(emitted: Array, stage: tuple[Array, Receivers]) -> tuple[Array, None]:
        number, (mean0, mean1, threshold) = stage
        hop = hop_of_kind(link, kind_of(link, number))
        molecule_key, noise_key = jax.random.split(jax.random.fold_in(hop_key, number))
        bursts = counter.draw_bursts(jax.random.fold_in(noise_key, 1), emitted * per_symbol(hop.molecules))
        # A relay is one node: it listens on one hop and emits on the next from the same path.
        nodes = (jax.random.fold_in(path_key, number), jax.random.fold_in(path_key, number + 1))
        if settings.level == "counts":
            arrived = counts.arrive(link, hop, bursts, molecule_key, nodes)
        else:
            arrived = particles.arrive(link, hop, bursts, molecule_key, nodes, settings.steps)
        return counter.draw_count(
            link, noise_key, arrived, jnp.where(emitted, mean1, mean0)
        ) > threshold, None

    return symbols, lax.scan(relay, emitted, (jnp.arange(link.structure.hops), receivers))[0]


def simulate(link: Batch, settings: Trials, key_words: Array) -> dict[str, Array]:
    """For one link; its random key comes as two words."""
    arrivals = arrivals_of(link)
    last, receivers = follow(link, arrivals, link.structure.hops - 1, False, _known_to_the_receiver)
    frames = _frames_at_once(link, settings)
    key = jax.random.wrap_key_data(key_words, impl="threefry2x32")
    batches, reported = -(-settings.trials // frames), frame.reported(link)

    def add_batch(number: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        symbols, decisions = _transmit(link, settings, receivers, jax.random.fold_in(key, number), frames)
        counted = (number < batches - 1) | (jnp.arange(frames) < settings.trials - (batches - 1) * frames)
        kinds = (
            jnp.stack([symbols, ~symbols, jnp.ones_like(symbols)])
            & counted
            & (True if reported is None else reported)
        )
        batch = jnp.stack(tally((kinds & (symbols != decisions)).sum(1), kinds.sum(1), link.beta.dtype))
        # Kahan's sum, so that float32 keeps counting past 2**24.
        total, lost = sums
        new_total = total + (batch + lost)
        return new_total, (batch + lost) - (new_total - total)

    nothing = jnp.zeros((len(Tally._fields), 3), link.beta.dtype)
    miss, false_alarm, error = estimate(Tally(*lax.fori_loop(0, batches, add_batch, (nothing, nothing))[0])).T
    detect = 1 - miss[jnp.array([0, 2, 1])]
    simulated = jnp.concatenate([detect, false_alarm, error])[:, None]
    return metrics_of(link, arrivals, last) | dict(zip(SIMULATED_COLUMNS, simulated, strict=True))
