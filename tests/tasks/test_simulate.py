"""The simulator: against the formulas where they hold, and the known gap where they do not."""

import _thread
import os
import signal
import time

import jax
import numpy as np
import pandas as pd
import paper
import pytest
import scipy_model
from paper import Link
from studies import study_in

import jaxmc
from jaxmc import InputError, InputWarning
from jaxmc.link.link import flattened
from jaxmc.tasks.simulate import campaign, intervals, particles

pytestmark = pytest.mark.usefixtures("x64")
COUNTS = {"trials": 4000}
PARTICLES = {"level": "particles", "trials": 4000}
QUIET = {"noise_mean": 0, "noise_var": 0, "counting_error": 0, "relay_pd": 1, "relay_pf": 0}
SPHERE = {"topology": "direct", "channel": "sphere", "distance": 5e-6, "diff_molecule": 8e-11}
SPHERE |= {"slot_duration": 0.2, "molecules": 200, "noise_mean": 1, "statistics": "poisson"}
STREAM = SPHERE | {"average": "steady", "channel_memory": 6}


def agrees(found, name="p_error", widths=1.0):
    """Within about four standard errors."""
    width = found[f"sim_{name}_high"] - found[f"sim_{name}_low"]
    return (np.abs(found[f"sim_{name}"] - found[name]) < widths * width).all()


@pytest.mark.slow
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
    hop = link.response().hop
    if steps is None:
        arrived = jaxmc.transmit(Link(slots=4, molecules=21, **QUIET, **changes), bursts.T > 0).T
    else:
        arrived = particles.arrive(link, hop, bursts, keys[0], tuple(keys[1:]), steps)
    p = scipy_model.DEFAULTS | changes | {"slots": 4}
    q = scipy_model.arrivals(p, p["distance"], p["diff_relay"], p["diff_destination"])[1, :3]
    assert not arrived[0].any() and arrived.sum(0).max() <= 21
    assert (np.abs(arrived[1:].mean(1) - 21 * q) < 4 * arrived[1:].std(1) / np.sqrt(frames)).all()


def test_counts_agree_with_the_formulas():
    found = paper.sweep(simulate=COUNTS, grid={"molecules": [60, 600]})
    assert (found.sim_p_error_low < [0.053, 0.010]).all() and (found.sim_p_error_high > [0.053, 0.010]).all()
    assert found.p_error[0] == pytest.approx(0.0517811686)
    np.testing.assert_allclose(found.sim_p_detect, found.p_detect, atol=0.01)
    np.testing.assert_allclose(found.sim_p_false_alarm, found.p_false_alarm, atol=0.01)


@pytest.mark.slow
def test_particles_show_the_gap_until_the_relay_is_still():
    found = paper.sweep(simulate=PARTICLES, grid={"diff_relay": [1e-10, 1e-13]})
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
    found = paper.sweep(simulate=settings, fixed=fixed).iloc[0]
    assert found.p_error > 0.1 and found.sim_p_error == pytest.approx(found.p_error, abs=0.015)


def test_a_row_depends_on_the_seed_and_itself_alone():
    both = paper.sweep(simulate=COUNTS, grid={"molecules": [30, 60]}).filter(like="sim_")
    alone = paper.sweep(simulate=COUNTS, fixed={"molecules": 60}).filter(like="sim_")
    assert both.iloc[1].tolist() == alone.iloc[0].tolist()
    assert paper.sweep(simulate=COUNTS | {"seed": 1}).sim_p_error[0] != alone.sim_p_error[0]
    assert paper.sweep(simulate=COUNTS, cases=pd.DataFrame({"id": [1, 2]})).sim_p_error.nunique() == 2


@pytest.mark.parametrize("dependent", [True, False])
def test_intervals_cover_95_percent(dependent):
    rng = np.random.default_rng(0)
    chances = rng.binomial(10, 0.5, (4000, 300))
    events = rng.binomial(chances, rng.beta(0.1, 0.9, chances.shape) if dependent else 0.1)
    _, low, high = intervals.estimate(intervals.tally(events, chances))
    assert 0.935 < np.mean((low <= 0.1) & (high >= 0.1)) < 0.97


def test_a_rate_that_was_never_tried_is_unknown():
    with pytest.warns(InputWarning, match="sim_p_detect counts"):
        found = paper.sweep(simulate=COUNTS, fixed={"beta": 0}).iloc[0]
    assert (found.sim_p_detect_low, found.sim_p_detect_high, found.sim_p_error) == (0, 1, 0)
    assert 0 < found.sim_p_error_high < 1e-3


def test_a_fractional_burst_is_refused():
    with pytest.raises(InputError, match=r"30\.5 cannot be simulated"):
        paper.sweep(task="simulate", grid={"molecules": [30, 30.5]})


@pytest.mark.slow
@pytest.mark.parametrize(
    "fixed",
    [
        SPHERE | {"slots": 30, "receiver_delay": 0.3, "pulse_duration": 0.25},
        SPHERE | {"average": "steady", "molecules": 900},
        pytest.param(SPHERE | {"slots": 700, "average": "last"}, id="fourier"),
        SPHERE | {"average": "steady", "statistics": "binomial", "receiver_delay": 0.25},
        SPHERE | {"channel": "passive", "flow": 0, "molecules": 900.5, "statistics": "binomial"},
        {"statistics": "poisson", "slots": 4},
        {"statistics": "binomial", "slots": 4, "diff_destination": 2e-10},
    ],
)
def test_counts_agree_with_the_exact_formulas(fixed):
    trials = 300_000 if fixed.get("average") == "steady" else 30_000
    found = paper.sweep(fixed=fixed, simulate={"trials": trials})
    assert all(agrees(found, name) for name in ("p_error", "p_detect", "p_false_alarm"))


@pytest.mark.parametrize(
    "fixed",
    [
        {"channel": "anchored", "flow": 2e-5, "slots": 4},
        pytest.param({"average": "steady", "channel_memory": 2}, marks=pytest.mark.slow),
        pytest.param({"channel": "passive", "flow": 0, "slots": 4, "molecules": 400}, marks=pytest.mark.slow),
        pytest.param({"reactivity": 1e-4, "slots": 3}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_particles_agree_on_a_delayed_pulsed_link(fixed):
    fixed = SPHERE | {"molecules": 40, "receiver_delay": 0.22, "pulse_duration": 0.15} | fixed
    trials = 12_000 if "average" in fixed else 4000
    found = paper.sweep(fixed=fixed, simulate={"level": "particles", "trials": trials, "steps": 1})
    assert all(agrees(found, name) for name in ("p_error", "p_detect", "p_false_alarm"))


def test_a_row_stops_soon_after_its_errors_or_at_its_trials():
    found = paper.sweep(
        fixed={k: v for k, v in STREAM.items() if k != "molecules"},
        grid={"molecules": [300, 600, 30_000]},
        simulate={"trials": 2_000_001, "errors": 5000},
    )
    errors = (found.sim_p_error * found.sim_symbols).round()
    assert errors[:2].between(5000, 5030).all() and agrees(found)
    assert found.sim_symbols[2] == 2_000_001 and errors[2] < 5000


@pytest.mark.slow
@pytest.mark.parametrize("errors", [None, 100])
@pytest.mark.parametrize("fixed", [STREAM, SPHERE], ids=["stream", "frames"])
def test_intervals_cover_the_exact_rate(fixed, errors):
    trials = (40_000 if fixed is STREAM else 4000) * (100 if errors else 1)
    ids = pd.DataFrame({"id": range(600)})
    found = paper.sweep(
        fixed=fixed | {"molecules": 600}, cases=ids, simulate={"trials": trials, "errors": errors}
    )
    assert 0.925 < found.p_error.between(found.sim_p_error_low, found.sim_p_error_high).mean() < 0.98


@pytest.mark.slow
def test_draws_depend_on_neither_cores_nor_devices_nor_other_rows(python):
    settings = {"trials": 400_000, "errors": 9000}
    alone = paper.sweep(fixed=STREAM, simulate=settings).sim_p_error[0]
    fixed = {name: value for name, value in STREAM.items() if name != "channel_memory"}
    script = f"""
import jaxmc
fixed = {fixed} | dict(receiver_radius=5e-6)
found = jaxmc.sweep(preset="paper", fixed=fixed, grid=dict(channel_memory=[300, 6]), simulate={settings})
print(float(found.sim_p_error[1]))
"""
    flags = f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count=3"
    assert float(python(script, XLA_FLAGS=flags)) == alone


def test_a_long_row_stops_on_ctrl_c(monkeypatch):
    calls, advance = [], campaign._Campaign._absorb

    def absorb(self, *arguments):
        calls.append(advance(self, *arguments))
        if len(calls) == 5:
            _thread.interrupt_main()

    monkeypatch.setattr(campaign._Campaign, "_absorb", absorb)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background has none
    with pytest.raises(KeyboardInterrupt):
        paper.sweep(fixed=STREAM, simulate={"trials": 10**10})
    signal.signal(signal.SIGINT, before)
    for _ in range(60):  # until the calls stop
        seen = len(calls)
        time.sleep(0.5)
        if len(calls) == seen:
            break
    assert len(calls) == seen


@pytest.mark.slow
def test_an_error_rate_near_one_in_ten_million():
    fixed = study_in("tube")["fixed"] | {"molecules": 81, "channel_memory": 4}
    found = paper.sweep(fixed=fixed, simulate={"trials": 10**9, "errors": 40})
    assert 5e-8 < found.p_error[0] < 2e-7 and agrees(found, widths=0.75)


@pytest.mark.parametrize(
    ("settings", "message"), [({"errors": 0}, "errors"), ({"information": "yes"}, "true or false")]
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        paper.sweep(simulate=settings)
