"""The one pipeline: fast paths beside their defaults, several emitters, statuses and what relays assume."""

from dataclasses import dataclass, replace

import convolution
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paper import Link
from scipy import stats

import jaxmc
from jaxmc import Channel, PerSlot
from jaxmc.link.link import flattened
from jaxmc.link.table import structure_in
from jaxmc.model.core.status import STATUS, Status
from jaxmc.model.core.transitions import TransitionMatrix
from jaxmc.model.detectors.legs import leg_of
from jaxmc.model.metrics.information import matrix_information, mutual_information
from jaxmc.model.metrics.results import metrics
from jaxmc.model.pipeline.receiving import Receivers, arrivals_of
from jaxmc.model.signal.sums import sums_of
from jaxmc.model.signal.taps import taps_of
from jaxmc.model.statistics.exact.tables.solver import TableSolver
from jaxmc.model.statistics.gaussian.solver import GaussianSolver
from jaxmc.model.statistics.solver import CountSolver
from jaxmc.numerics.randomness import Source
from jaxmc.scheduling import solver_of
from jaxmc.tasks.simulate import counts

SPHERE = {"channel": "sphere", "distance": 5e-6, "diff_molecule": 8e-11, "slot_duration": 0.3, "slots": 3}


@dataclass(frozen=True)
class WithoutFastPaths(CountSolver):
    inner: CountSolver

    def in_slot(self, *given):
        return self.inner.in_slot(*given)


@jax.jit
def results_of(link):
    return metrics(link, arrivals_of(link))


@pytest.mark.parametrize(
    ("plain", "changes"),
    [
        (GaussianSolver(), {"topology": "chain", "receiver_delay": 2e-3, "molecules": PerSlot([40, 90, 60])}),
        pytest.param(
            GaussianSolver(),
            SPHERE | {"average": "steady", "channel_memory": 5, "target_pf": 0.1},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            GaussianSolver(), SPHERE | {"detector": "fixed", "relay_pd": 0.7}, marks=pytest.mark.slow
        ),
        (TableSolver(), SPHERE | {"statistics": "poisson", "receiver_delay": 0.1, "relay_pd": 0.7}),
        pytest.param(
            TableSolver(),
            SPHERE | {"statistics": "binomial", "threshold": PerSlot([14, 15, 16.5])},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["chain", "stream", "fixed", "poisson", "binomial"],
)
def test_a_fast_path_gives_what_the_default_does(plain, changes, x64):
    frame = {"slots": 3} | changes
    link = flattened(Link(**{k: x for k, x in frame.items() if k != "slots" or "average" not in frame}), (1,))
    fast, default = results_of(link), results_of(replace(link, solver=WithoutFastPaths(plain)))
    assert 0.001 < fast["p_error"][0] < 0.45
    for name, value in fast.items():
        np.testing.assert_allclose(default[name], value, rtol=1e-9, err_msg=name)


@pytest.mark.slow
@given(st.lists(st.floats(0, 1), min_size=5, max_size=5))
def test_two_symbols_rates_are_their_matrix(numbers):
    with jax.enable_x64(True):
        beta, *ones = jnp.array(numbers)[:, None]
        first, second = (
            TransitionMatrix(jnp.stack([1 - jnp.stack(x), jnp.stack(x)], 1)[None])
            for x in (ones[:2], ones[2:])
        )
        both, rates = second.after(first), second.binary.after(first.binary)
        np.testing.assert_allclose(rates.entries, both.entries, atol=1e-15)
        bits = matrix_information(jnp.stack([1 - beta, beta]), both.entries)
        np.testing.assert_allclose(mutual_information(beta, rates), bits, atol=1e-14)


class TestSeveralEmitters:
    """The signals of two links, joined by hand, through every consumer."""

    LINKS = ({"molecules": 80, "beta": 0.5}, {"molecules": 50, "beta": 0.3, "distance": 7e-6})

    def receiver(self, statistics, form, **changes):
        links = [
            SPHERE | {"topology": "direct", "statistics": statistics} | changes | own for own in self.LINKS
        ]
        links = [flattened(Link(**link), (1,)) for link in links]
        each = [Receivers(link, (), each_slot=True) for link in links]
        wanted, other = (one.receiver(0, one.start, links[0].structure.lookback, False, True) for one in each)
        one, two = wanted.signal, other.signal
        first, second = form(one.response), form(two.response)
        stacked = jax.tree.map(lambda a, b: jnp.concatenate([a, b]) if a.ndim > 1 else a, first, second)
        both = replace(
            one,
            response=replace(one.response, arrivals=stacked),
            bursts=jnp.concatenate([one.bursts, two.bursts]),
            probabilities=jnp.concatenate([one.probabilities, two.probabilities]),
            copies=jnp.ones((2, 1)),
        )
        return links[0], wanted.with_signal(both)

    def bursts(self, slot):
        """Size, tap and probability, the own burst first."""
        taps = [jaxmc.arrival_probabilities(Link(**SPHERE | own))[0] for own in self.LINKS]
        pairs = zip(self.LINKS, np.asarray(taps), strict=True)
        return [(own["molecules"], q[lag], own["beta"]) for own, q in pairs for lag in range(slot + 1)]

    def moments(self, slot):
        size, q, sent = np.transpose(self.bursts(slot)[1:])
        return (sent * size * q).sum(), (
            sent * size * q * (1 - q) + sent * (1 - sent) * (size * q) ** 2
        ).sum()

    @pytest.mark.parametrize(
        ("statistics", "solver"),
        [
            ("binomial", solver_of(structure_in({"channel": "mobile", "statistics": "binomial"}))),
            ("poisson", solver_of(structure_in({"channel": "mobile", "statistics": "poisson"}))),
            ("binomial", WithoutFastPaths(TableSolver())),
            pytest.param(
                "poisson",
                solver_of(structure_in({"channel": "mobile", "statistics": "poisson"}), 4096),
                marks=pytest.mark.slow,
            ),
        ],
        ids=["binomial", "poisson", "slot by slot", "transform"],
    )
    def test_exact_solvers(self, statistics, solver, x64):
        def solved():
            link, receiver = self.receiver(statistics, taps_of, threshold=24.5)
            return solver.solve(link, receiver, link.detector).decision

        found, slots = (
            jax.jit(solved)(),
            [convolution.Slot(statistics, self.bursts(j), 10, 10, 1) for j in range(3)],
        )
        assert found.status == 0
        np.testing.assert_allclose(found.rates.miss[:, 0], [x.tail(1, 24.5, -1) for x in slots], rtol=1e-7)
        np.testing.assert_allclose(
            found.rates.false_alarm[:, 0], [x.tail(0, 24.5, 1) for x in slots], rtol=1e-7
        )

    @pytest.mark.parametrize(
        ("solver", "form"), [(GaussianSolver(), sums_of), (WithoutFastPaths(GaussianSolver()), taps_of)]
    )
    def test_gaussian_statistics(self, solver, form, x64):
        def solved():
            link, receiver = self.receiver("gaussian", form, threshold=24.5)
            return solver.solve(link, receiver, link.detector).decision.rates.false_alarm[:, 0]

        mean, variance = np.transpose([self.moments(slot) for slot in range(3)])
        expected = stats.norm.sf(24.5, mean + 10, np.sqrt(variance + 10 + mean + 10))
        np.testing.assert_allclose(jax.jit(solved)(), expected, rtol=1e-10)

    def test_the_simulator(self, x64):
        def drawn(lanes=40_000):
            link, receiver = self.receiver("binomial", taps_of, noise_mean=0, noise_var=0, counting_error=0)
            signal = receiver.signal.with_taps(taps_of(receiver.signal.response))
            leg = jax.tree.map(lambda x: x[..., 0], leg_of(signal, None, jnp.zeros((3, 1, 1, 1))))
            sent = jax.random.bernoulli(jax.random.key(0), 0.5, (3, lanes)).astype(np.int32).at[2].set(0)
            return counts.counted(
                leg, sent, Source(jnp.array([1, 2], np.uint32)), counts.Drawing.of(link.structure)
            )

        last, (mean, variance) = np.asarray(jax.jit(drawn)())[2, 0], self.moments(2)
        assert last.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / len(last)))
        assert last.var() == pytest.approx(variance, rel=0.04)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"channel": Channel(distribution=lambda t: 2 + t)}, Status.CHANNEL),
        ({"channel": Channel(presence=lambda t: 0.1 + 0 * t), "average": "steady"}, Status.STREAM),
        ({"molecules": 1e200}, Status.OVERFLOW),
        (SPHERE | {"statistics": "poisson", "molecules": 1e7}, Status.TOO_SMALL),
    ],
    ids=lambda given: getattr(given, "name", ""),
)
def test_the_stage_that_fails_says_so_itself(changes, status, x64):
    found = results_of(flattened(Link(**changes), (1,)))
    assert found.pop(STATUS) == status and np.isnan(list(found.values())).all()


@pytest.mark.slow
def test_what_each_scheme_assumes_of_a_relay_that_errs(x64):
    """On-off keying allows for its errors; two sizes decide as if it had none. Both hear its true ISI."""
    link = Link(
        **SPHERE | {"slots": 2}, statistics="poisson", relay_pd=0.7, relay_pf=0.2, beta=0.6, molecules=90
    )
    q, sent = np.asarray(jaxmc.arrival_probabilities(link))[0], 0.6 * 0.7 + 0.4 * 0.2
    slot = convolution.Slot("poisson", [(90, q[0], 1), (90, q[1], sent)], 10, 0, 0)
    errors = {}
    for modulation, weights in (("ook", (0.6 * 0.7 - 0.4 * 0.2, 0.4 * 0.8 - 0.6 * 0.3)), ("csk", (0.6, 0.4))):
        threshold = convolution.best_threshold([slot], [weights])
        detect, alarm = (slot.tail(symbol, threshold, 1) for symbol in (1, 0))
        expected = 0.6 * (1 - 0.7 * detect - 0.3 * alarm) + 0.4 * (0.2 * detect + 0.8 * alarm)
        errors[modulation] = jaxmc.evaluate(link.replace(modulation=modulation, average="last")).p_error
        assert errors[modulation] == pytest.approx(expected, rel=1e-9)
    assert errors["ook"] < errors["csk"] - 1e-4
