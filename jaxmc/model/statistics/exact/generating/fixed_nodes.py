"""Between fixed nodes the bursts are independent, so their generating functions multiply."""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import entry, fold
from .....numerics.special import divide
from ....signal.bursts import Frequency, Tilt, log, mixture
from ....signal.received import Burst, ReceivedSignal, SlotSignal
from ....signal.taps import Taps
from .base import GeneratingFunction, Mixture, Transform, of_background, under_each_hypothesis


@dataclass(frozen=True)
class OnOffFrame(GeneratingFunction):
    """Its rows are slots."""

    signal: ReceivedSignal[Taps]

    def _if_sent(self, burst: Burst, tilt: Tilt, omega: Frequency | None) -> Transform:
        law, samples = self.signal.burst_law, burst.by_sample
        counted = partial(Transform.of, law, burst.sizes[0, 1], tilt=tilt, omega=omega)
        if samples is None or law.is_poisson:
            return counted(burst.tap)
        return lax.scan(
            lambda product, p: (product.times(counted(p)), None), counted(samples[0]), samples[1:]
        )[0]

    def _factor(self, emitter: Array, lag: Array, tilt: Tilt, omega: Frequency | None) -> Transform:
        burst = SlotSignal(self.signal, jnp.asarray(self.last)).burst(emitter, lag)
        cumulant, phasor = self._if_sent(burst, tilt, omega)
        probability = under_each_hypothesis(burst.probabilities[1], (emitter == 0) & (lag == 0))
        scale, silent, sent = mixture(probability, cumulant)
        if phasor is not None:
            share = divide(sent, silent + sent)
            phasor = lax.complex(1 - share + share * phasor.real, share * phasor.imag)
        return Transform(scale + log(silent + sent), phasor).power(burst.copies)

    def of_last_row(self, s: Array, omega: Frequency | None, is_far: Array) -> Transform:
        tilt, emitters = Tilt.of(s), self.signal.emitters
        first, last = SlotSignal(self.signal, jnp.asarray(self.last)).lags()
        return fold(
            Transform.times,
            lambda number: self._factor(number % emitters, first + number // emitters, tilt, omega),
            emitters * (last - first + 1),
            emitters * len(self.signal.response.lags),
            of_background(self.signal.background[0], tilt, omega),
        )

    def of_uniform_rows(self, s: Array, omega: Frequency | None, is_far: Array) -> Transform:
        tilt, emitters = Tilt.of(s), self.signal.emitters
        factor = partial(self._factor, tilt=tilt, omega=omega)
        lags, every = jnp.divmod(jnp.arange(self.rows * emitters), emitters)
        products = lax.associative_scan(Transform.times, jax.vmap(factor)(every, lags))
        whole_lags = jax.tree.map(lambda x: x[emitters - 1 :: emitters], products)
        return whole_lags.times(of_background(self.signal.background[0], tilt, omega))

    def greatest_tap(self) -> Array:
        taps = self.signal.response
        taps = taps if taps.by_sample is None else replace(taps, q=taps.by_sample.max(3))
        return jnp.stack([q.max((0, 1, 2)) for q in (taps.isi, taps.q)])


@dataclass(frozen=True)
class OneSlot(GeneratingFunction):
    """Under any scheme. Its rows are the pairs of neighbouring symbols, and `last` is a pair.

    Each other burst is a mixture over the alphabet. For two kinds of molecule the count is the difference of
    theirs, so the first kind's factors are taken at 1/z.
    """

    slot: SlotSignal
    known_taps: Array  # `[lags, links]`
    known_sizes: Array

    @property
    def _has_two_kinds(self) -> bool:
        return len(self.signal.background) == 2

    def _burst(self, number: Array) -> Burst:
        """The unknown ones, and then the known."""
        burst, beyond = self.slot.isi_burst(number), number - self.slot.isi_count()
        sizes = burst.sizes.sum(0)
        if not len(self.known_taps):
            return burst._replace(sizes=sizes)
        tap, size = (entry(known, jnp.maximum(beyond, 0)) for known in (self.known_taps, self.known_sizes))
        known = Burst(tap, size, burst.probabilities, None if burst.copies is None else jnp.ones_like(tap))
        return jax.tree.map(partial(jnp.where, beyond < 0), burst._replace(sizes=sizes), known)

    def of_last_row(self, s: Array, omega: Frequency | None, is_far: Array) -> Transform:
        law, own = self.signal.burst_law, self.slot.own
        signs = jnp.array([-1, 1] if self._has_two_kinds else [1] * own.sizes.shape[1], s.dtype)

        def signed(sign: Array) -> tuple[Tilt, Frequency | None]:
            return Tilt.of(sign * s), omega and omega._replace(sine=sign * omega.sine)

        def of_burst(number: Array) -> Transform:
            burst = self._burst(number)

            def add(symbol: Array, sums: Mixture) -> Mixture:
                factor = Transform.of(law, burst.sizes[symbol], burst.tap, *signed(signs[symbol]))
                return sums.plus(burst.probabilities[symbol], factor)

            sums = lax.fori_loop(0, len(signs), add, Mixture.empty(s.shape, s, omega), unroll=4)
            return sums.mean().power(burst.copies)

        size, sign = (lax.dynamic_slice_in_dim(x, self.last, 2) for x in (own.sizes.sum(0), signs))
        product = Transform.of(law, size[:, None], own.tap, *signed(sign[:, None, None]))
        for mean, sign in zip(self.signal.background, signs, strict=False):
            product = product.times(of_background(mean, *signed(sign)))
        known, every = len(self.known_taps), self.signal.emitters * len(self.signal.response.lags)
        return fold(Transform.times, of_burst, self.slot.isi_count() + known, every + known, product)

    def greatest_tap(self) -> Array:
        return jnp.stack([self.signal.response.q.max((0, 1, 2))] * 2)

    def least_dispersion(self, s: Array, count: Array) -> Array:
        """A small difference may hide any share of a burst."""
        return super().least_dispersion(*(jnp.abs(s), count + jnp.inf) if self._has_two_kinds else (s, count))
