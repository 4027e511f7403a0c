"""The anchored and sphere channels, and a user's own."""

from itertools import pairwise

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import paper
import pytest
from paper import Link
from scipy import integrate, special, stats
from scipy_model import RATES, assert_matches

import jaxmc
from jaxmc import Channel, InputError, InputWarning
from jaxmc.model.channels import CHANNELS
from jaxmc.model.channels.anchored import physics as anchored

pytestmark = pytest.mark.usefixtures("x64")


def exact_arrivals(distance, flow, decay, tau):
    with mpmath.workdps(700):
        d, v, diffusion = map(mpmath.mpf, (distance, flow, 5e-10))
        u = mpmath.sqrt(v * v + 4 * diffusion * decay)

        def cdf(t):
            spread = mpmath.sqrt(2 * diffusion * t)
            return sum(
                mpmath.exp((v - s * u) * d / (2 * diffusion)) * mpmath.ncdf((s * u * t - d) / spread)
                for s in (1, -1)
            )

        totals = [0, *(cdf(mpmath.mpf(tau) * n) for n in range(1, 11))]
        return [float(b - a) for a, b in pairwise(totals)]


@pytest.mark.parametrize(
    ("distance", "flow", "decay", "tau"),
    [
        (1e-4, 5e-2, 0, 3e-4),
        (1e-4, 5e-2, 40, 3e-4),
        (1e-6, 5e-3, 0, 1e-3),
        (1e-5, -1e-2, 3, 1e-3),
        (1e-4, -5e-2, 0, 1e-3),
        (1e-6, 0, 0, 0.01),
        (1e-6, 0, 3000, 0.01),
        (1e-4, 1e-5, 0, 0.01),
        (1e-8, 1e-7, 1e-3, 10),
    ],
)
def test_anchored_at_high_peclet_numbers_and_in_both_tails(distance, flow, decay, tau):
    link = Link(channel="anchored", distance=distance, flow=flow, decay_rate=decay, slot_duration=tau)
    q = jaxmc.arrival_probabilities(link)
    np.testing.assert_allclose(q[0], exact_arrivals(distance, flow, decay, tau), rtol=1e-9, atol=1e-300)
    assert (q == q[0]).all()


def test_anchored_without_flow_is_mobile_at_rest():
    grid = {"distance": [1e-7, 1e-6, 1e-5]}
    at_rest = paper.sweep(grid=grid, fixed={"diff_relay": 0, "diff_destination": 0})
    assert_matches(paper.sweep(grid=grid, fixed={"channel": "anchored", "flow": 0}), at_rest)


@pytest.mark.parametrize("channel", ["anchored", "sphere"])
def test_the_density_integrates_to_the_arrivals(channel):
    link = Link(channel=channel, distance=4e-6, flow=-1e-4 * (channel == "anchored"), decay_rate=20)
    area = integrate.quad(lambda t: jaxmc.hitting_time_pdf(link, t), 0.02, 0.03, epsabs=0)[0]
    assert jaxmc.arrival_probabilities(link)[5, 2] == pytest.approx(area, rel=1e-10)


def as_mobile(t, age, distance, diff_molecule, diff_emitter, diff_receiver):
    return CHANNELS["mobile"].physics().density(t, locals())


def as_sphere(t, receiver_radius, distance, diff_molecule, decay_rate):
    return CHANNELS["sphere"].physics().density(t, locals() | {"reactivity": None})


@pytest.mark.parametrize(
    ("name", "density", "links"),
    [
        ("mobile", as_mobile, {"distance": [1e-7, 1e-6, 6e-6]}),
        (
            "anchored",
            anchored.density,
            {"distance": [1e-6, 1e-5, 1e-4], "flow": [-1e-4, 0.5, 5e-2], "decay_rate": [8, 0, 5]},
        ),
        ("sphere", as_sphere, {"distance": [1e-8, 1e-6, 6e-6], "decay_rate": [0, 20, 0]}),
    ],
)
@pytest.mark.slow
def test_a_built_in_density_as_a_users_channel(name, density, links):
    own = paper.sweep(paired=links, fixed={"channel": Channel(density=density)})
    assert_matches(own, paper.sweep(paired=links, fixed={"channel": name}))


def gamma(t, order=0.5, scale=0.01):
    return jnp.exp((order - 1) * jnp.log(t / scale) - t / scale - jax.scipy.special.gammaln(order)) / scale


def bump(t, centre=0.025, width=1e-5):
    return jnp.exp(-0.5 * ((t - centre) / width) ** 2) / width / jnp.sqrt(2 * jnp.pi)


def box(t, low=0.0033, high=0.02):
    return jnp.where((t >= low) & (t <= high), 1 / (high - low), 0)


@pytest.mark.parametrize(
    ("density", "parameters", "cdf"),
    [
        (gamma, {"order": [0.05, 0.5, 3]}, lambda t: special.gammainc([[0.05], [0.5], [3]], t / 0.01)),
        (
            bump,
            {"centre": [0.02537, 0.03, 1e-5], "width": [1e-6, 1e-5, 1e-7]},
            lambda t: stats.norm.cdf(t, [[0.02537], [0.03], [1e-5]], [[1e-6], [1e-5], [1e-7]]),
        ),
        (
            box,
            {"high": [0.02, 0.0471, 1]},
            lambda t: stats.uniform.cdf(t, 0.0033, np.array([[0.02], [0.0471], [1]]) - 0.0033),
        ),
    ],
    ids=["singular", "narrow", "stepped"],
)
def test_the_quadrature_copes(density, parameters, cdf):
    q = jaxmc.arrival_probabilities(Link(channel=Channel(density=density), **parameters))[:, 0]
    np.testing.assert_allclose(q, np.diff(cdf(0.01 * np.arange(1, 11)), prepend=0), rtol=1e-8, atol=1e-14)


def rough(t, wiggle=1e9, weight=1.0):
    return weight * (1 + jnp.sin(wiggle * t))


@pytest.mark.slow
def test_the_quadrature_says_when_it_fails():
    channel = Channel(density=rough)
    for changes in ({}, {"wiggle": 1, "weight": 50}, {"wiggle": 1, "weight": -1}):
        with pytest.raises(InputError, match="has not converged, or the density is negative"):
            jaxmc.evaluate(Link(channel=channel, **changes))
    with pytest.raises(InputError, match=r"row 1 \(wiggle = 1000000000.0\).*not converged"):
        paper.sweep(fixed={"channel": channel}, grid={"wiggle": [1, 1e9]})
    with pytest.warns(InputWarning, match="not converged"):
        assert np.isnan(jax.jit(lambda w: jaxmc.evaluate(Link(channel=channel, wiggle=w)).rate)(1e9))
        jax.effects_barrier()


@pytest.mark.slow
def test_own_parameters_get_sweeps_capacity_and_gradients():
    density = Channel(density=lambda t, speed=200.0: speed * jnp.exp(-speed * t), name="by_density")
    distribution = Channel(distribution=lambda t, speed=200.0: -jnp.expm1(-speed * t), name="by_distribution")
    speeds = [100 - 1e-3, 100, 100 + 1e-3]
    found = paper.sweep(
        grid={"channel": [density, distribution], "speed": speeds}, gradients={"of": "rate", "wrt": "speed"}
    )
    assert found.channel.tolist() == ["by_density"] * 3 + ["by_distribution"] * 3
    np.testing.assert_allclose(
        found[[*RATES, "d_rate_d_speed"]][:3], found[[*RATES, "d_rate_d_speed"]][3:], rtol=1e-9
    )
    assert found.d_rate_d_speed[1] == pytest.approx((found.rate[2] - found.rate[0]) / 2e-3, rel=1e-6)
    best = paper.sweep(task="capacity", fixed={"channel": distribution, "speed": 100})
    assert found.rate[1] < best.capacity[0] < found.rate[1] + 0.01
    assert jaxmc.hitting_time_pdf(Link(channel=distribution), 0.01) == pytest.approx(200 * np.exp(-2))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Channel(), "one function"),
        (lambda: Channel(density=lambda t, distanse: t), "needs a default.*'distance'"),
        (lambda: Channel(density=lambda t, beta=1: t), "uses for something else"),
        (lambda: paper.sweep(fixed={"channel": Channel(density=lambda t: np.exp(-t))}), "jax.numpy"),
        (
            lambda: paper.sweep(fixed={"channel": Channel(density=gamma), "decay_rate": 1}),
            "does not model decay",
        ),
        (
            lambda: paper.sweep(grid={"channel": ["mobile", "sphere"], "decay_rate": [0, 1]}),
            "mobile channel does not model decay",
        ),
        (
            lambda: paper.sweep(fixed={"channel": Channel(density=gamma)}, simulate={"level": "particles"}),
            "particles cannot",
        ),
    ],
)
def test_what_cannot_work_is_refused(action, message):
    with pytest.raises(InputError, match=message):
        action()
