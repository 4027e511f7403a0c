"""The simulator: against the formulas where they hold, and the known gap where they do not."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy_model

import jaxmc
from jaxmc import InputError, InputWarning, Link
from jaxmc.link.link import flattened
from jaxmc.model.topology.hops import distinct_hops
from jaxmc.tasks.simulate import counts, intervals, particles

pytestmark = pytest.mark.usefixtures("x64")
COUNTS = {"trials": 4000}
PARTICLES = {"level": "particles", "trials": 4000}


@pytest.mark.parametrize(
    ("changes", "steps"),
    [
        ({}, 1),
        ({}, 2),
        ({"flow": 0}, 2),
        ({"diff_destination": 4e-10, "distance": 3e-6}, 2),
        ({}, None),
        ({"channel": "anchored", "distance": 4e-6, "flow": 2e-4, "decay_rate": 30}, 1),
        ({"channel": "anchored", "flow": -1e-4}, 1),
        ({"channel": "sphere", "distance": 2e-6, "receiver_radius": 1e-6, "decay_rate": 20}, 1),
    ],
)
def test_mean_arrivals_are_the_arrival_probabilities(changes, steps):
    link, frames, keys = (
        flattened(Link(slots=4, **changes), (1,)),
        20_000,
        jax.random.split(jax.random.key(1), 3),
    )
    bursts = jax.numpy.zeros((4, frames)).at[1].set(21)
    hop = distinct_hops(link)[0]
    arrived = (
        counts.arrive(link, hop, bursts, keys[0], tuple(keys[1:]))
        if steps is None
        else particles.arrive(link, hop, bursts, keys[0], tuple(keys[1:]), steps)
    )
    p = scipy_model.DEFAULTS | changes | {"slots": 4}
    q = scipy_model.arrivals(p, p["distance"], p["diff_relay"], p["diff_destination"])[1, :3]
    assert not arrived[0].any() and arrived.sum(0).max() <= 21
    assert (np.abs(arrived[1:].mean(1) - 21 * q) < 4 * arrived[1:].std(1) / np.sqrt(frames)).all()


def test_counts_agree_with_the_formulas():
    found = jaxmc.sweep(simulate=COUNTS, grid={"molecules": [60, 600]})
    assert (found.sim_p_error_low < [0.053, 0.010]).all() and (found.sim_p_error_high > [0.053, 0.010]).all()
    assert found.p_error[0] == pytest.approx(0.0517811686)
    np.testing.assert_allclose(found.sim_p_detect, found.p_detect, atol=0.01)
    np.testing.assert_allclose(found.sim_p_false_alarm, found.p_false_alarm, atol=0.01)


def test_particles_show_the_gap_until_the_relay_is_still():
    found = jaxmc.sweep(simulate=PARTICLES, grid={"diff_relay": [1e-10, 1e-13]})
    assert (np.abs(found.sim_p_error - [0.143, 0.013]) < found.sim_p_error_high - found.sim_p_error_low).all()
    assert found.sim_p_error_low[0] > 2.5 * found.p_error[0]


@pytest.mark.parametrize("settings", [COUNTS, PARTICLES | {"steps": 1}], ids=["counts", "particles"])
@pytest.mark.slow
def test_a_chain_of_fixed_nodes_follows_the_formulas(settings):
    fixed = {
        "topology": "chain",
        "relays": 2,
        "channel": "sphere",
        "distance": "6 um",
        "molecules": 48,
        "source_molecules": 80,
        "slots": 3,
    }
    found = jaxmc.sweep(simulate=settings, fixed=fixed).iloc[0]
    assert found.p_error > 0.1 and found.sim_p_error == pytest.approx(found.p_error, abs=0.015)


def test_a_row_depends_on_the_seed_and_itself_alone():
    both = jaxmc.sweep(simulate=COUNTS, grid={"molecules": [30, 60]}).filter(like="sim_")
    alone = jaxmc.sweep(simulate=COUNTS, fixed={"molecules": 60}).filter(like="sim_")
    assert both.iloc[1].tolist() == alone.iloc[0].tolist()
    assert jaxmc.sweep(simulate=COUNTS | {"seed": 1}).sim_p_error[0] != alone.sim_p_error[0]
    assert jaxmc.sweep(simulate=COUNTS, cases=pd.DataFrame({"id": [1, 2]})).sim_p_error.nunique() == 2


@pytest.mark.parametrize("dependent", [True, False])
def test_intervals_cover_95_percent(dependent):
    rng = np.random.default_rng(0)
    chances = rng.binomial(10, 0.5, (4000, 300))
    events = rng.binomial(chances, rng.beta(0.1, 0.9, chances.shape) if dependent else 0.1)
    _, low, high = intervals.estimate(intervals.tally(events, chances, float))
    assert 0.935 < np.mean((low <= 0.1) & (high >= 0.1)) < 0.97


def test_a_rate_that_was_never_tried_is_unknown():
    with pytest.warns(InputWarning, match="sim_p_detect counts"):
        found = jaxmc.sweep(simulate=COUNTS, fixed={"beta": 0}).iloc[0]
    assert (found.sim_p_detect_low, found.sim_p_detect_high, found.sim_p_error) == (0, 1, 0)
    assert 0 < found.sim_p_error_high < 1e-3


def test_a_fractional_burst_is_refused():
    with pytest.raises(InputError, match=r"30\.5 cannot be simulated"):
        jaxmc.sweep(task="simulate", grid={"molecules": [30, 30.5]})
