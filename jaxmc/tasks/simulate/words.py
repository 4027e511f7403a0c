"""A code's words through the on-off link that carries them. Words are `[words, lanes]`."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.codes import LARGEST, NEAREST, Code, decoders
from ...model.core.structure import Structure
from ...model.detectors import DETECTORS
from ...model.detectors.legs import Leg, Observed
from ...model.modulations import MODULATIONS
from ...numerics.randomness import Source
from .counts import expected
from .network_training import narrowed
from .training import PILOT_KEY, pilot_for
from .transmission import SYMBOLS, Setup, on_the_taps, transmitted

_FULL_PILOT = 64  # words; a larger code takes a shorter one


def drawn_words(code: Code, shape: tuple[int, int], source: Source) -> Array:
    return (source.uniform(shape, jnp.float32) * len(code.words)).astype(jnp.int32)


def slots_of(code: Code, words: Array) -> Array:
    """`[slots, lanes]`."""
    return jnp.asarray(code.table)[words].swapaxes(1, 2).reshape(-1, words.shape[1])


def _mean_counts(leg: Leg, bursts: Array, is_stream: bool) -> Array:
    """`[words or 1, slots]`, if every word has these bursts in its slots."""
    if is_stream:
        lags = leg.signal.response.lags[:, None]
        return (leg.taps * bursts[(jnp.arange(len(bursts)) - lags) % len(bursts)]).sum(0)[None]
    every = jnp.tile(bursts, leg.signal.slots // len(bursts))
    return expected(leg, every[:, None, None], False).reshape(-1, len(bursts))


def _means(code: Code, leg: Leg, is_stream: bool) -> Array:
    """`[words or 1, the code's words, slots]`, with all other words at their mean."""
    bursts, slot = code.table * leg.bursts[0, 0, 1], jnp.arange(code.length)
    usual = leg.signal.background[0] + _mean_counts(leg, bursts.mean(0), is_stream)
    for emitter in range(1, leg.signal.emitters):
        other = leg.of_emitter(emitter)
        burst = jnp.full(code.length, other.probabilities[0] @ other.bursts[0, 0])
        usual += leg.signal.copies[emitter] * _mean_counts(other, burst, is_stream)  # type: ignore[index]
    places = leg.ahead + slot[:, None] - slot
    emissions = jnp.arange(leg.taps.shape[1]).reshape(-1, 1, code.length) if leg.taps.shape[1] > 1 else 0
    within = jnp.where((places >= 0) & (places < len(leg.taps)), leg.taps[places[None], emissions], 0)
    return usual[:, None] + (within[:, None] * (bursts - bursts.mean(0))[:, None]).sum(-1)


def _likelihoods(code: Code, leg: Leg, is_stream: bool) -> decoders.Scores:
    """By the binomial law for receptors, the normal one in normal noise, and Poisson's otherwise."""
    means, signal = _means(code, leg, is_stream), leg.signal
    means = jnp.maximum(means, 1e-12 * means.max() + 1e-30)
    # Only differences between words count. Scores are taken against a usual count, or those would round away.
    usual = means.mean()
    if signal.receptors:
        (bound, free), (usually_bound, usually_free) = map(signal.receptors.occupancy, (means, usual))
        log_free = jnp.log(free / usually_free)
        return decoders.by_likelihood(
            signal.receptors.number * log_free, jnp.log(bound / usually_bound) - log_free
        )
    if signal.noise is None:
        return decoders.by_likelihood(usual - means, jnp.log(means / usual))
    variances = signal.noise.variance_beside(means) + means * signal.burst_law.is_random
    variances, means = jnp.maximum(variances, (1e-6 * means.max()) ** 2), means - usual
    scores = decoders.by_likelihood(
        -(means**2 / variances + jnp.log(variances)) / 2, means / variances, -0.5 / variances
    )
    return lambda word, counts: scores(word, counts - signal.noise_mean - usual)


def read(structure: Structure, leg: Leg, observed: Observed, memory: int = 0) -> Array:
    """The symbols that any link's receiver takes these counts for."""
    if not (code := structure.words):
        return DETECTORS[structure.detector].read(MODULATIONS[structure.modulation], leg, observed, memory)
    if code.decoder == NEAREST:
        scores = decoders.by_agreement(code, leg.thresholds[0, 0, 0])
    else:
        scores = (
            decoders.by_count if code.decoder == LARGEST else _likelihoods(code, leg, structure.is_steady)
        )
    counts = observed.counts.reshape(-1, code.length, observed.counts.shape[2])
    return decoders.decoded(code, scores, counts, observed.lots.uniform(counts.shape[::2], counts.dtype))


def _trained(structure: Structure, setup: Setup) -> Array:
    code, source, leg = structure.words, Source(jnp.asarray(PILOT_KEY)), setup.last_leg
    assert code is not None
    (slots, lanes), drawing = pilot_for(structure.in_slots, leg)
    shape = -(-slots // code.length), min(lanes, max(lanes * _FULL_PILOT // len(code.words), 8))
    sent = drawn_words(code, shape, source.branch(SYMBOLS))
    observed = transmitted(structure.in_slots, setup, slots_of(code, sent), source, on_the_taps(drawing))

    def wrong_bits(threshold: Array) -> Array:
        decided = read(structure, leg._replace(thresholds=threshold.reshape(1, 1, 1)), observed)
        return lax.population_count(decided ^ sent)[-1 if structure.average == "last" else 0 :].sum()[None]

    low, high = observed.counts.min()[None], observed.counts.max()[None]
    return narrowed(partial(lax.map, wrong_bits), low - (high - low) / 64, high)[0]


def trained_thresholds(structure: Structure, setup: Setup) -> Array:
    """For each point, the one with the fewest wrong bits on a pilot."""
    return lax.map(partial(_trained, structure), jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), setup))
