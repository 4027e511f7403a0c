"""Design by gradient. Expected values are from SciPy's SLSQP on an independent model."""

import numpy as np
import optax
import paper
import pytest
import scipy.optimize
import scipy_model
from paper import Link

import jaxmc
from jaxmc import InputError, InputWarning

pytestmark = pytest.mark.usefixtures("x64")
FASTEST = {"maximize": "throughput", "free": {"beta": [0.05, 0.95], "slot_duration": ["0.1 ms", "1 s"]}}
RELIABLE = FASTEST | {"subject_to": {"p_error": {"max": 0.1}}}


@pytest.mark.slow
def test_the_fastest_design():
    best = jaxmc.optimize(Link(), **FASTEST)
    assert best.converged and best.feasible and best.link.beta == best.beta_opt
    np.testing.assert_allclose(
        [best.throughput, best.beta_opt, best.slot_duration_opt], [616.37, 0.4107, 0.471e-3], rtol=1e-4
    )


@pytest.mark.slow
def test_a_limit_is_held_or_reported():
    with pytest.warns(InputWarning, match="1 of 2 rows have no design"):
        found = paper.sweep(
            optimize=RELIABLE | {"free": {"beta": [0.2, 0.8], "tau": ["0.1 ms", "1 s"]}},
            grid={"molecules": [60, 2]},
        )
    best = found.iloc[0]
    np.testing.assert_allclose(
        [best.throughput, best.beta_opt, best.slot_duration_opt], [547.72, 0.2778, 0.644e-3], rtol=2e-4
    )
    assert 0.1 - 1e-7 < best.p_error <= 0.1 < found.p_error[1]
    assert found.feasible.tolist() == found.converged.tolist() == [True, False]


@pytest.mark.slow
def test_rate_over_beta_is_the_capacity():
    grid = {"distance": [1e-6, 5e-6, 15e-6, 20e-6]}
    found = paper.sweep(grid=grid, optimize={"maximize": "rate", "free": {"beta": [0, 1]}})
    np.testing.assert_allclose(found.rate, paper.sweep(task="capacity", grid=grid).capacity, rtol=1e-7)
    assert found.converged.all()


@pytest.mark.slow
def test_spending_a_budget():
    found = paper.sweep(
        optimize={"maximize": "rate", "free": {"molecules": {"per_slot": True, "total": 600}}}
    ).iloc[0]
    bursts = found.filter(like="molecules_opt").to_numpy(float)
    assert found.rate == pytest.approx(0.6772, abs=5e-5) and found.converged
    assert 600 - 1e-3 < bursts.sum() <= 600 and (np.diff(bursts) > 0).all()
    assert bursts[[0, -1]].round().tolist() == [39, 91]


@pytest.mark.slow
def test_an_error_rate_of_1e_minus_60_on_a_chain():
    fixed = {"topology": "chain", "channel": "sphere", "decay_rate": 400}
    design = {"minimize": "p_error", "free": {"relay_position": [0.05, 0.95], "molecules": [1, 3000]}}
    found = paper.sweep(fixed=fixed | {"source_molecules": 1500}, optimize=design).iloc[0]

    def log_error(share):
        return np.log(
            scipy_model.evaluate(**fixed, source_molecules=1500, molecules=3000, relay_position=share)[
                "p_error"
            ]
        )

    expected = scipy.optimize.minimize_scalar(log_error, bounds=(0.05, 0.95), options={"xatol": 1e-9})
    assert found.p_error < 1e-60 and found.converged and found.molecules_opt == pytest.approx(3000)
    assert np.log(found.p_error) == pytest.approx(expected.fun, abs=1e-6)


@pytest.mark.slow
def test_an_objective_and_an_optimiser_of_ones_own():
    def worth(link):
        return jaxmc.evaluate(link).rate - 1e-3 * link.molecules

    best = jaxmc.optimize(Link(), maximize=worth, free={"molecules": [1, 1e4]}, optimizer=optax.adam(0.02))
    expected = scipy.optimize.minimize_scalar(
        lambda q: 1e-3 * q - scipy_model.evaluate(molecules=q)["rate"], bounds=(1, 1e3)
    )
    assert best.converged and best.objective == pytest.approx(-expected.fun, abs=1e-9)


@pytest.mark.slow
def test_an_optimiser_with_a_line_search_of_its_own():
    best = jaxmc.optimize(Link(), maximize="rate", free={"beta": [0, 1]}, optimizer=optax.lbfgs(), starts=1)
    assert best.converged and best.rate == pytest.approx(0.6567235814, abs=1e-9)


@pytest.mark.slow
def test_the_capacity_as_an_objective():
    fixed = {"channel": "sphere", "slots": 3}
    best = paper.sweep(fixed=fixed, optimize={"maximize": "capacity", "free": {"decay_rate": [0, 500]}}).iloc[
        0
    ]
    expected = scipy.optimize.minimize_scalar(
        lambda rate: -scipy_model.capacity(**fixed, decay_rate=rate), bounds=(0, 500)
    )
    assert best.converged and best.capacity == pytest.approx(-expected.fun, abs=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"minimize": "rate"}, "either maximize or minimize"),
        ({"maximize": "thruput"}, "'throughput'"),
        ({"free": {}}, "at least one"),
        ({"free": {"slots": [1, 9]}}, "whole number"),
        ({"free": {"beta": [0.9, 0.1]}}, "below the upper"),
        ({"free": {"beta": [0, 2]}}, "from 0 to 1"),
        ({"free": {"beta": 0.5}}, "needs bounds"),
        ({"free": {"beta": {"total": 1}}}, "slot by slot"),
        ({"free": {"relay_pf": [0, 1]}}, "above relay_pd"),
        ({"free": {"decay_rate": [0, 1]}}, "does not model decay"),
        ({"subject_to": {"p_error": {"most": 1}}}, "unknown key"),
        ({"subject_to": {"p_error": {"min": 0.2, "max": 0.1}}}, "must be below"),
        ({"maximize": "capacity"}, "already the best"),
        ({"optimizer": "adam"}, "not an optax"),
    ],
)
def test_bad_designs(changes, message):
    with pytest.raises(InputError, match=message):
        jaxmc.optimize(Link(), **FASTEST | changes)
    with pytest.raises(InputError, match=message):
        paper.sweep(optimize=FASTEST | changes)
