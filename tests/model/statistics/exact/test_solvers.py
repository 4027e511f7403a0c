"""Tables beside the transform: they agree, hard rows move on, and rows share their laws."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import convolution
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import paper
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paper import Link
from scipy import special, stats

import jaxmc
from jaxmc.engine import compiling
from jaxmc.link.link import flattened
from jaxmc.model.metrics.results import metrics
from jaxmc.model.pipeline.receiving import arrivals_of
from jaxmc.model.signal.bursts import BinomialBurst, PoissonBurst
from jaxmc.model.statistics.exact.room import LARGEST_SIZE
from jaxmc.model.statistics.exact.table import MARGIN, Table
from jaxmc.model.statistics.exact.tables import whole_frame
from jaxmc.model.statistics.exact.tables.convolving import Convolver, Step
from jaxmc.scheduling import solver_of

SPHERE = {"topology": "direct", "channel": "sphere", "distance": 5e-6, "diff_molecule": 8e-11, "slots": 4}
POISSON = SPHERE | {"statistics": "poisson", "slot_duration": 0.3}


@pytest.fixture
def tables(monkeypatch):
    """One entry for each law that is tabulated."""
    made, tabulate = [], whole_frame.tabulate

    def counted(*arguments):
        jax.debug.callback(lambda _: made.append(1), arguments[2])
        return tabulate(*arguments)

    monkeypatch.setattr(whole_frame, "tabulate", counted)
    monkeypatch.setenv("JAXMC_CACHE", "off")
    compiling._slot.cache_clear()
    yield made
    compiling._slot.cache_clear()


@partial(jax.jit, static_argnums=0)
def one_burst(law, size, p, depth):
    signal = SimpleNamespace(burst_law=law, probabilities=jnp.ones((1, 1, 2)))
    convolver, table = Convolver(signal, depth, jnp.array(32_000.0)), Table.empty(1, size.dtype, 1 << 15)
    step = Step((0, 0), (0, 0), (0, 1), size, p, jnp.array(1.0), jnp.array(0.0), jnp.array(False))
    start = convolver.start(table.pmf.at[0, 0, MARGIN].set(1), table.sums)
    return convolver.take(step, start, convolver.cutoffs()).pmf[0, 1, MARGIN:]


@given(st.floats(0, 20_000), st.floats(1e-9, 1), st.floats(5, 600))
def test_a_bursts_table_and_span_against_scipy(size, p, depth):
    with jax.enable_x64(True):
        for burst, name in ((PoissonBurst(), "poisson"), (BinomialBurst(), "binomial")):
            low, high = map(int, burst.span(*map(jnp.asarray, (size, p, depth))))
            counts = np.linspace(low, high, 64).round().astype(int)
            found = np.asarray(one_burst(burst, *map(jnp.asarray, (size, p, 700.0))))[counts]
            laws = [(1, stats.poisson(size * p))]
            if name == "binomial":
                laws = [(1 - size % 1, stats.binom(int(size), p)), (size % 1, stats.binom(int(size) + 1, p))]
            expected = sum(share * law.pmf(counts) for share, law in laws)
            np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-280)
            assert sum(share * (law.cdf(low - 1) + law.sf(high)) for share, law in laws) <= 2 * np.exp(-depth)


def test_everyday_links_never_compile_the_transform(solvers):
    found = paper.sweep(fixed=POISSON, grid={"molecules": np.geomspace(1, 10_000, 30)})
    assert solvers and not any(solvers) and 0 < found.p_error.min() < 1e-40


@pytest.mark.slow
def test_only_the_rows_that_need_it_go_on(solvers, monkeypatch):
    monkeypatch.setattr("jaxmc.engine.plan.outgrows_tables", lambda *_: False)
    sizes = [50, 3e6, 200]
    found = paper.sweep(fixed=POISSON | {"slot_duration": 0.05, "slots": 3}, grid={"molecules": sizes})
    assert solvers.count(True) == 1
    q = np.diff(0.5 * special.erfc(5e-6 / np.sqrt(4 * 8e-11 * 0.05 * np.arange(1, 4))), prepend=0)
    settings = {"statistics": "poisson", "noise_mean": 10, "beta": 0.5}
    for row in (0, 2):
        expected = convolution.error_rate(np.tile(q, (3, 1)), settings | {"molecules": sizes[row]})
        assert found.p_error[row] == pytest.approx(expected, rel=1e-9)
    # So many molecules separate every pattern, and the best threshold errs on the same few whatever the
    # noise.
    means = [np.sort([q[1 : slot + 1] @ bits for bits in np.ndindex(*[2] * slot)]) for slot in range(3)]
    least = [min((silent > x).mean() + (silent + q[0] <= x).mean() for x in silent) / 2 for silent in means]
    assert found.p_error[1] == pytest.approx(np.mean(least), rel=1e-9)


@pytest.mark.slow
def test_a_link_reaches_the_transform_under_every_transformation(x64):
    link = Link(**POISSON | {"slots": 2, "noise_mean": 1e6}, molecules=[20.0, 2e4], threshold=1e6 + 500.5)
    link = link.replace(noise_mean=[3.0, 1e6], threshold=[5.5, 1e6 + 500.5])
    q = np.asarray(jaxmc.arrival_probabilities(link))[0, 0]

    def alarms(size):
        above = stats.poisson.sf(link.threshold, link.noise_mean + np.array([[0], [1]]) * size * q[1])
        return (3 * above[0] + above[1]) / 4

    both = jax.vmap(jax.value_and_grad(lambda link: jaxmc.evaluate(link).p_false_alarm))
    values, slopes = jax.jit(both)(link)
    np.testing.assert_allclose(
        [jaxmc.evaluate(link).p_false_alarm, values], [alarms(link.molecules)] * 2, rtol=1e-8
    )
    np.testing.assert_allclose(
        slopes.molecules, (alarms(link.molecules + 1e-3) - alarms(link.molecules - 1e-3)) / 2e-3, rtol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fixed", "tolerance"),
    [
        ({"channel": "anchored", "topology": "chain", "statistics": "binomial", "detector": "fixed"}, 1e-7),
        ({"statistics": "binomial", "diff_destination": 2e-11}, 5e-4),
    ],
    ids=["at rest", "moving"],
)
def test_the_two_solvers_agree(fixed, tolerance, x64):
    links = convolution.random_links(40, seed=5, most=100)
    link = flattened(Link(**fixed, slots=3, **{name: links[name].to_numpy() for name in links}), (40,))
    errors = jax.jit(lambda link: metrics(link, arrivals_of(link))["p_error"])
    np.testing.assert_allclose(
        errors(link), errors(replace(link, solver=solver_of(link.structure, LARGEST_SIZE))), rtol=tolerance
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "axes",
    [
        {"noise_var": [3, 5, 8], "target_pf": [0.01, 0.1]},
        {"detector": ["per_slot", "fixed"], "noise_mean": [1, 4]},
    ],
    ids=["noise and target", "detector"],
)
def test_rows_with_one_law_tabulate_it_once_in_any_order(axes, tables):
    fixed = SPHERE | {"statistics": "binomial", "slot_duration": 0.3}
    found = paper.sweep(fixed=fixed, grid=axes | {"molecules": [40, 50, 60, 70]})
    assert len(tables) == 4
    row = found.iloc[-2]
    alone = paper.sweep(fixed=fixed | {name: row[name] for name in (*axes, "molecules")})
    assert alone.p_error[0] == pytest.approx(row.p_error, rel=1e-12)


@pytest.mark.slow
def test_links_with_one_law_keep_their_own_derivatives():
    """Both relays emit half the time, but β moves that chance at different rates."""
    relays = pd.DataFrame({"relay_pd": [0.75, 0.875], "relay_pf": [0.25, 0.125]})
    fixed = POISSON | {"topology": "last_hop", "threshold": 20.5}
    found = paper.sweep(cases=relays, fixed=fixed, gradients={"of": "p_error", "wrt": "beta"})
    nudged = paper.sweep(cases=relays, fixed=fixed, grid={"beta": [0.4999, 0.5001]}).p_error.to_numpy()
    np.testing.assert_allclose(found.d_p_error_d_beta, (nudged[1::2] - nudged[::2]) / 2e-4, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fixed", [{"diff_destination": 1e-10}, {"topology": "chain", "distance": 3e-6}], ids=["last hop", "chain"]
)
def test_a_capacity_from_patterns_is_the_best_rate(fixed):
    fixed = fixed | {"statistics": "binomial", "slots": 4}
    best = paper.sweep(task="capacity", fixed=fixed).iloc[0]
    rates = paper.sweep(fixed=fixed, grid={"beta": [best.beta_opt, *np.linspace(0.05, 0.95, 19)]}).rate
    assert rates[0] == pytest.approx(best.capacity, rel=1e-5) and rates.idxmax() == 0


@pytest.mark.slow
def test_the_best_prior_moves_as_its_derivative_says():
    fixed = SPHERE | {"statistics": "binomial", "slot_duration": 0.3}
    sizes = 80.4 + np.array([0, -0.2, 0.2])
    found = paper.sweep(
        task="capacity",
        fixed=fixed,
        grid={"molecules": sizes},
        gradients={"of": ["capacity", "beta_opt", "p_miss"], "wrt": "molecules"},
    )
    for name in ("capacity", "beta_opt", "p_miss"):
        assert found[f"d_{name}_d_molecules"][0] == pytest.approx(
            (found[name][2] - found[name][1]) / 0.4, rel=2e-3
        )


@pytest.mark.slow
def test_second_derivatives_follow_the_best_threshold(x64):
    link = Link(**SPHERE | {"slots": 2}, statistics="binomial", slot_duration=0.3)
    slope = jax.grad(lambda beta: jaxmc.evaluate(link.replace(beta=beta)).p_miss)
    assert jax.jacfwd(slope)(0.4) == pytest.approx(float(slope(0.4001) - slope(0.3999)) / 2e-4, rel=1e-5)


def test_of_thresholds_with_one_error_rate_the_lowest_is_taken():
    """Two like bursts are as likely with a 1 as with a 0, so the cost is level across their counts."""
    fixed = POISSON | {"slots": 1, "interferers": 3, "noise_mean": 0}
    found = paper.sweep(fixed=fixed, grid={"molecules": np.linspace(5000, 12_000, 12)})
    np.testing.assert_allclose(found[["p_miss", "p_false_alarm"]], [[1 / 8, 1 / 2]] * 12, rtol=1e-6)
