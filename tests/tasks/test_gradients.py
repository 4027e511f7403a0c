"""Derivatives, against central differences."""

import jax
import numpy as np
import pandas as pd
import paper
import pytest
import scipy_model
from paper import Link
from scipy_model import EDGES, random_links

import jaxmc
from jaxmc import InputError, PerSlot

CHANNEL = ["distance", "slot_duration", "diff_relay", "diff_destination", "diff_molecule"]
DETECTOR = ["molecules", "noise_mean", "noise_var", "relay_pd", "relay_pf"]
CAPACITY = {
    "task": "capacity",
    "gradients": {"of": ["capacity", "beta_opt", "p_error"], "wrt": CHANNEL + DETECTOR},
}


def check(links, gradients, **study):
    """Compares elasticities, so that one absolute tolerance suits parameters of any size."""
    found = paper.sweep(cases=links, gradients=gradients, **study)
    for name in gradients["wrt"]:
        size = 1 - links[name] if name == "relay_pd" else links[name]
        moved = pd.concat(
            [links.assign(**{name: links[name] + step * 1e-3 * size}) for step in (-2, -1, 1, 2)]
        )
        results = paper.sweep(cases=moved, gradients=gradients, **study)
        for metric in gradients["of"]:
            difference = np.array([1, -8, 8, -1]) @ results[metric].to_numpy().reshape(4, -1) / 12e-3
            slope = found[f"d_{metric}_d_{name}"].to_numpy() * size.to_numpy()
            floor = (
                1e-7
                if metric == "beta_opt" or (study.get("task") == "capacity" and metric != "capacity")
                else 1e-10
            )
            np.testing.assert_allclose(
                slope, difference, rtol=1e-5, atol=floor, err_msg=f"{metric} by {name}"
            )
        assert any((found[f"d_{metric}_d_{name}"] != 0).any() for metric in gradients["of"])


def sound_links(count, seed):
    """Random links that carry information, and so lie away from the model's jumps."""
    links = random_links(4 * count, seed).assign(beta=lambda f: 0.35 + 0.3 * f.beta)
    return links[paper.sweep(cases=links).p_error.to_numpy() < 0.3][:count].reset_index(drop=True)


def test_evaluate():
    wrt = [*CHANNEL, *DETECTOR, "beta", "first_slot"]
    check(
        sound_links(40, 8).assign(first_slot=1.5),
        {"of": ["rate", "p_error", "p_detect", "throughput"], "wrt": wrt},
    )


@pytest.mark.slow
def test_capacity_and_the_best_beta():
    check(sound_links(20, 9).drop(columns="beta"), **CAPACITY)


@pytest.mark.slow
def test_through_a_target_false_alarm_rate():
    links = sound_links(20, 10).assign(target_pf=lambda f: np.sqrt(f.relay_pf))
    check(links, {"of": ["p_detect", "p_false_alarm", "rate"], "wrt": ["target_pf", "distance", "beta"]})


@pytest.mark.slow
def test_a_chain_in_a_flow():
    links = pd.DataFrame(
        {
            "flow": [2e-4, -3e-5],
            "decay_rate": [5.0, 9],
            "relay_position": [0.3, 0.6],
            "molecules": [90.0, 200],
        }
    )
    check(
        links,
        {"of": ["rate"], "wrt": list(links)},
        fixed={"topology": "chain", "relays": 2, "channel": "anchored", "distance": 6e-6},
    )


@pytest.mark.slow
def test_finite_at_every_edge():
    edges = pd.DataFrame([scipy_model.DEFAULTS | edge for edge in EDGES])[[*CHANNEL, *DETECTOR, "first_slot"]]
    found = paper.sweep(cases=edges, **CAPACITY)
    assert np.isfinite(found.to_numpy()).all() and found.d_capacity_d_distance.min() < 0


@pytest.mark.parametrize(
    ("fixed", "steps"),
    [
        ({"channel": "anchored", "flow": 0, "decay_rate": 0}, {"flow": 1e-9, "decay_rate": 1e-4}),
        ({"diff_relay": 0, "diff_destination": 0}, {"diff_relay": 1e-17, "diff_destination": 1e-17}),
    ],
)
@pytest.mark.slow
def test_right_where_a_square_root_is_zero(fixed, steps):
    found = paper.sweep(fixed=fixed, gradients={"of": "rate", "wrt": list(steps)})
    for name, step in steps.items():
        rates = [scipy_model.evaluate(**fixed | {name: n * step})["rate"] for n in range(3)]
        assert found[f"d_rate_d_{name}"][0] == pytest.approx(np.dot([-1.5, 2, -0.5], rates) / step, rel=1e-5)


@pytest.mark.slow
def test_one_column_for_each_slot():
    sizes = np.arange(30.0, 130, 10)
    found = paper.sweep(fixed={"molecules": PerSlot(sizes)}, gradients={"of": "rate", "wrt": "Q1"})
    for slot, nudge in enumerate(np.eye(10) * 1e-3):
        up, down = (scipy_model.evaluate(molecules=sizes + sign * nudge)["rate"] for sign in (1, -1))
        assert found[f"d_rate_d_molecules_{slot}"][0] == pytest.approx((up - down) / 2e-3, rel=1e-6)


@pytest.mark.slow
def test_reverse_mode_through_capacity(x64):
    slope = jax.jit(jax.vmap(jax.grad(lambda d: jaxmc.capacity(Link(distance=d)).capacity)))(
        np.array([2e-6, 15e-6, 1e-3])
    )
    for d, found in zip([2e-6, 15e-6], slope, strict=False):
        difference = (
            scipy_model.capacity(distance=d * 1.0001) - scipy_model.capacity(distance=d * 0.9999)
        ) / (2e-4 * d)
        assert found == pytest.approx(difference, rel=1e-5)
    assert slope[2] == 0


@pytest.mark.parametrize(
    ("wrt", "message"),
    [
        ("slots", "whole number"),
        ("relays", "whole number"),
        ("channel", "a choice"),
        ("threshold", "not set"),
        ("decay_rate", "does not model decay"),
    ],
)
def test_what_has_no_derivative(wrt, message):
    with pytest.raises(InputError, match=message):
        paper.sweep(gradients={"of": "rate", "wrt": wrt})


def test_grad_by_a_whole_number():
    with pytest.raises(InputError, match="whole number"):
        jax.grad(lambda k: jaxmc.evaluate(Link(slots=k)).rate)(10.0)
